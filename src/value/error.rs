//! Raising the errors of values, each with its SQLSTATE.

use bsi_core::value::Error;
use pgrx::PgSqlErrorCode::{self, *};

use crate::pg::error::Report;

/// Unwraps a result of [`bsi_core::value`], or raises its error in PostgreSQL.
pub trait RaiseValueError<T> {
    fn or_raise(self) -> T;
}

impl<T> RaiseValueError<T> for Result<T, Error> {
    #[inline]
    fn or_raise(self) -> T {
        self.unwrap_or_else(|error| raise_error(&error))
    }
}

#[cold]
fn raise_error(error: &Error) -> ! {
    let code = match error {
        Error::Overflow(_)
        | Error::DotOverflow
        | Error::NumberOutOfRange(_)
        | Error::KeyOutOfRange(_)
        | Error::Fraction(_) => ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE,
        Error::DivisionByZero(_) => ERRCODE_DIVISION_BY_ZERO,
        Error::TooManyKeys | Error::Limit(_) => ERRCODE_PROGRAM_LIMIT_EXCEEDED,
        Error::Syntax { .. } | Error::RepeatedKey(_) => ERRCODE_INVALID_TEXT_REPRESENTATION,
        Error::Malformed(_) | Error::Roaring(_) => ERRCODE_INVALID_BINARY_REPRESENTATION,
        Error::Argument(_) => ERRCODE_INVALID_PARAMETER_VALUE,
        Error::Version(_) => Report::new(ERRCODE_FEATURE_NOT_SUPPORTED, error.to_string())
            .hint("The value was written by a later release of bsi. Install that release.")
            .raise(),
    };
    raise(code, error.to_string())
}

/// Raises an ERROR that has no detail or hint.
#[cold]
pub fn raise(code: PgSqlErrorCode, message: impl Into<String>) -> ! {
    Report::new(code, message).raise()
}
