//! The errors that the tests expect.

use postgres::error::SqlState;

pub const CANCELED: SqlState = SqlState::QUERY_CANCELED;
pub const CORRUPTED: SqlState = SqlState::INDEX_CORRUPTED;
pub const DENIED: SqlState = SqlState::INSUFFICIENT_PRIVILEGE;
pub const INVALID_PARAMETER: SqlState = SqlState::INVALID_PARAMETER_VALUE;
pub const NOT_SUPPORTED: SqlState = SqlState::FEATURE_NOT_SUPPORTED;
pub const OUT_OF_RANGE: SqlState = SqlState::NUMERIC_VALUE_OUT_OF_RANGE;
pub const RETRY: SqlState = SqlState::T_R_SERIALIZATION_FAILURE;
pub const TOO_LARGE: SqlState = SqlState::PROGRAM_LIMIT_EXCEEDED;
