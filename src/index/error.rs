//! The errors of the core, as PostgreSQL reports them.

use bsi_core::Error;
use bsi_core::store::format::Format;
use pgrx::PgSqlErrorCode::*;

use crate::pg::catalog::relation::Relation;
use crate::pg::error::Report;
use crate::pg::storage::recovery;

/// Turns a failure of the core into an error that names the index.
pub trait OrRaiseOnIndex<T> {
    fn or_raise(self, index: Relation) -> T;
}

impl<T> OrRaiseOnIndex<T> for bsi_core::Result<T> {
    #[inline]
    fn or_raise(self, index: Relation) -> T {
        self.unwrap_or_else(|error| report(error, &index.name()).raise())
    }
}

#[cold]
fn report(error: Error, index: &str) -> Report {
    match error {
        Error::Overtaken(_) if recovery::may_have_replayed() => {
            Report::new(
                ERRCODE_T_R_SERIALIZATION_FAILURE,
                "canceling statement due to conflict with recovery",
            )
            .detail(format!(
                "A page of index \"{index}\" was reused while the statement needed it."
            ))
            .hint("Retry the statement. Raising work_mem, or turning on hot_standby_feedback, makes this rare.")
        }
        Error::Damaged(_) | Error::Overtaken(_) => {
            Report::new(ERRCODE_INDEX_CORRUPTED, format!("index \"{index}\" is damaged: {error}"))
                .hint("Please REINDEX it.")
        }
        Error::Version(version) => Report::new(
            ERRCODE_FEATURE_NOT_SUPPORTED,
            format!("index \"{index}\" has format version {version}"),
        )
        .detail(format!("This release of bsi reads format versions up to {}.", Format::LATEST.version()))
        .hint("Install the release that wrote the index, or REINDEX it."),
        Error::Full => Report::new(
            ERRCODE_PROGRAM_LIMIT_EXCEEDED,
            format!("index \"{index}\" has too many rows"),
        )
        .hint("Partition the table, or raise maintenance_work_mem and REINDEX."),
    }
}
