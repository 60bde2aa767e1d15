//! What can go wrong in reading or writing an index.

/// A failure of an index operation. The caller adds the name of the index to the message.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// Stored bytes break the format.
    #[error("{0}")]
    Damaged(String),
    /// A page has been reused since the reader learned of it from a run or the tail. On a standby
    /// this happens when WAL replay overtakes a query. On a primary it means damage.
    #[error("block {0} belongs to another part of the index")]
    Overtaken(u32),
    /// The index was written by a later release.
    #[error("format version {0} is not supported")]
    Version(u32),
    /// The metapage's list of runs has no room for another.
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
