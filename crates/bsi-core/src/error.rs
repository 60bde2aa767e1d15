//! What can go wrong in reading or writing an index.

/// A failure of an index operation. The caller knows which index, and says so.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// Stored bytes break the format.
    #[error("{0}")]
    Damaged(String),
    /// A page no longer belongs to the run or tail that led to it. A standby meets this when replay
    /// overtakes a query; on a primary it is damage.
    #[error("block {0} belongs to another part of the index")]
    Overtaken(u32),
    /// The index was written by a later release.
    #[error("format version {0} is not supported")]
    Version(u32),
    /// The run directory has no room for another run.
    #[error("the run directory is full")]
    Full,
}

impl Error {
    #[cold]
    pub fn damaged(what: impl Into<String>) -> Self {
        Self::Damaged(what.into())
    }

    #[cold]
    pub fn past_the_end(block: u32) -> Self {
        Self::damaged(format!("block {block} is past the end"))
    }
}

pub type Result<T, E = Error> = std::result::Result<T, E>;
