//! The tables and indexes that the generator works on.

use super::columns::*;

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Exact,
    Signatures,
    Bins,
    Pages,
}

/// A table `t` of `id`, `payload` and `columns`. No index covers `payload`.
pub struct Shape {
    pub form: Form,
    pub(super) columns: &'static [&'static Column],
    /// What follows `USING bsi`, if not `id` and all the columns.
    index: Option<&'static str>,
    pub rows: i32,
    pub queries_per_stage: usize,
}

pub const WIDE: Shape = Shape {
    form: Form::Exact,
    columns: &[
        &N2, &N4, &N8, &RISING, &SHARE, &I2, &I4, &I8, &PRICE, &COST, &AMOUNT, &F4, &F8, &DAY,
        &CLOCK, &STAMP, &INSTANT, &TITLE, &CODE, &PADDED, &BODY, &KEY, &FEELING, &FLAG, &TAGS,
        &WORDS, &MOODS, &READINGS, &DOC, &VECTOR, &ATTRS,
    ],
    index: None,
    rows: 1500,
    queries_per_stage: 250,
};

/// Three segments.
pub const LONG: Shape = Shape {
    form: Form::Exact,
    columns: &[&N4, &RISING, &I8, &TITLE, &FLAG, &TAGS],
    index: None,
    rows: 135_000,
    queries_per_stage: 17,
};

pub const SIGNATURES: Shape = Shape {
    form: Form::Signatures,
    columns: &[&TAGS, &WORDS, &DOC, &BODY, &N4],
    index: Some(
        "(tags array_signature_ops, words array_signature_ops, doc tsvector_signature_ops,
          body text_signature_ops, n4)",
    ),
    rows: 3000,
    queries_per_stage: 40,
};

/// So few bits that most candidates are false.
pub const CROWDED_SIGNATURES: Shape = Shape {
    index: Some(
        "(tags array_signature_ops (bits = 8, bits_per_term = 1),
          words array_signature_ops (bits = 16, bits_per_term = 3),
          doc tsvector_signature_ops (bits = 16, bits_per_term = 2),
          body text_signature_ops (bits = 32, bits_per_term = 1), n4)",
    ),
    ..SIGNATURES
};

pub const BINS: Shape = Shape {
    form: Form::Bins,
    columns: &[&N4, &RISING, &I8, &PRICE, &AMOUNT, &F8, &DAY, &INSTANT, &TITLE, &TAGS],
    index: Some("(n4, rising, i8, price, amount, f8, day, instant, title, tags) WITH (bins = 7)"),
    rows: 3000,
    queries_per_stage: 40,
};

pub const PAGES: Shape = Shape {
    form: Form::Pages,
    columns: &[&N4, &RISING, &I8, &PRICE, &F8, &DAY, &TITLE, &KEY, &FEELING, &FLAG],
    index: Some(
        "(n4, rising, i8, price, f8, day, title, key, feeling, flag) WITH (pages_per_bit = 1)",
    ),
    rows: 3000,
    queries_per_stage: 40,
};

pub const BINNED_PAGES: Shape = Shape {
    index: Some(
        "(n4, rising, i8, price, f8, day, title, key, feeling, flag)
         WITH (pages_per_bit = 3, bins = 16)",
    ),
    ..PAGES
};

pub const ALL: [&Shape; 7] =
    [&WIDE, &LONG, &SIGNATURES, &CROWDED_SIGNATURES, &BINS, &PAGES, &BINNED_PAGES];

impl Shape {
    pub(super) fn create_table(&self) -> String {
        let columns = self.list(|column| format!("{} {}", column.name, column.declared));
        format!(
            "{TYPES}; CREATE TABLE t (id integer PRIMARY KEY, payload integer, {columns})
             WITH (fillfactor = 95)"
        )
    }

    pub(super) fn create_index(&self) -> String {
        let all = format!("(id, {})", self.list(|column| column.name.to_owned()));
        format!("CREATE INDEX t_bsi ON t USING bsi {}", self.index.unwrap_or(&all))
    }

    fn list(&self, describe: impl Fn(&Column) -> String) -> String {
        self.columns.iter().map(|column| describe(column)).collect::<Vec<_>>().join(", ")
    }
}
