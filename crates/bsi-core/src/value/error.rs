//! What can go wrong in making or reading a value.

use super::MAX_KEYS;

/// A failure of an operation on values, worded as PostgreSQL words its errors.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("value for key {0} is out of range for type bigint")]
    Overflow(i64),
    #[error("dot product is out of range for type bigint")]
    DotOverflow,
    #[error("division by zero for key {0}")]
    DivisionByZero(i64),
    #[error("number at offset {0} is out of range for type bigint")]
    NumberOutOfRange(usize),
    #[error("key {0} is out of range for a 32-bit Roaring bitmap")]
    KeyOutOfRange(i64),
    #[error("percentile value {0} is not between 0 and 1")]
    Fraction(String),
    #[error("a bsi value cannot have more than {MAX_KEYS} keys")]
    TooManyKeys,
    /// The input exceeds a limit other than the number of keys. The message names the limit.
    #[error("{0}")]
    Limit(String),
    #[error("invalid input syntax for type bsi: expected {expected} at offset {offset}")]
    Syntax { expected: &'static str, offset: usize },
    #[error("key {0} appears more than once in a bsi value")]
    RepeatedKey(i64),
    #[error("invalid bsi value: {0}")]
    Malformed(&'static str),
    #[error("invalid Roaring bitmap: {0}")]
    Roaring(String),
    #[error("bsi value format version {0} is not supported")]
    Version(u8),
    /// An argument is invalid for the function. The message says why.
    #[error("{0}")]
    Argument(String),
}

pub type Result<T, E = Error> = std::result::Result<T, E>;
