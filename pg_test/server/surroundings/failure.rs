//! An error as a client sees it.

use std::fmt;

use postgres::error::DbError;

/// The fields by name, beginning with the SQLSTATE and the message. One that is absent is empty.
pub struct Failure(Vec<(&'static str, String)>);

impl Failure {
    pub fn of(error: &DbError) -> Self {
        // Any plan may or may not use workers.
        let lines = error.where_().unwrap_or_default().lines();
        let context: Vec<_> = lines.filter(|&line| line != "parallel worker").collect();
        let context = context.join("\n");
        let fields = [
            ("SQLSTATE", Some(error.code().code())),
            ("message", Some(error.message())),
            ("detail", error.detail()),
            ("hint", error.hint()),
            ("context", Some(&context)),
            ("schema", error.schema()),
            ("table", error.table()),
            ("column", error.column()),
            ("datatype", error.datatype()),
            ("constraint", error.constraint()),
        ];
        Self(fields.map(|(name, value)| (name, value.unwrap_or_default().to_owned())).into())
    }

    pub fn state(&self) -> &str {
        &self.0[0].1
    }

    pub fn message(&self) -> &str {
        &self.0[1].1
    }

    /// The name of the first field in which two errors differ.
    pub fn first_difference(&self, other: &Self) -> Option<&'static str> {
        self.0.iter().zip(&other.0).find(|(a, b)| a != b).map(|((name, _), _)| *name)
    }

    /// A data exception, a subquery with too many rows, a domain's check, or `refuse_zero`.
    pub fn is_bad_value(&self) -> bool {
        self.state().starts_with("22") || matches!(self.state(), "21000" | "23514" | "PT402")
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let present = self.0.iter().filter(|(_, value)| !value.is_empty());
        let fields: Vec<_> = present.map(|(name, value)| format!("{name}: {value}")).collect();
        f.write_str(&fields.join("; "))
    }
}
