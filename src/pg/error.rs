//! Raising errors.

use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::panic::ErrorReport;

/// An error in PostgreSQL's message style, being put together.
#[must_use]
pub struct Report(ErrorReport);

impl Report {
    #[track_caller]
    pub fn new(code: PgSqlErrorCode, message: impl Into<String>) -> Self {
        Self(ErrorReport::new(code, message.into(), "bsi"))
    }

    pub fn detail(self, detail: impl Into<String>) -> Self {
        Self(self.0.set_detail(detail.into()))
    }

    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self(self.0.set_hint(hint.into()))
    }

    #[cold]
    pub fn raise(self) -> ! {
        std::panic::panic_any(self.0)
    }
}
