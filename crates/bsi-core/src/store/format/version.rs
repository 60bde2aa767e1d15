//! The versions of the format.

use serde::{Deserialize, Serialize};

use crate::Error;

/// A version of the storage format. An index keeps the version that it was built in. It is
/// serialized as the four bytes that follow the metapage's magic.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "[u8; 4]", try_from = "[u8; 4]")]
pub enum Format {
    One = 1,
    /// Adds the step of a segment's numbers, and the repeats of a term in a row.
    Two = 2,
}

impl Format {
    /// The format of a new index.
    pub const LATEST: Self = Self::Two;

    pub fn version(self) -> u32 {
        self as u32
    }
}

impl From<Format> for [u8; 4] {
    fn from(format: Format) -> Self {
        format.version().to_ne_bytes()
    }
}

impl TryFrom<[u8; 4]> for Format {
    type Error = Error;

    fn try_from(bytes: [u8; 4]) -> Result<Self, Error> {
        match u32::from_ne_bytes(bytes) {
            1 => Ok(Self::One),
            2 => Ok(Self::Two),
            version => Err(Error::Version(version)),
        }
    }
}
