//! The keys of a run's dictionary.
//!
//! A key is a column number counted from one, a [`Space`] and a suffix. Column zero holds the entries
//! of the segments themselves, so that they sort first.

use std::rc::Rc;

use sha2::{Digest, Sha256};

/// The longest term that is stored as it is, which covers every lexeme. A longer one is stored as
/// its SHA-256 digest.
pub const MAX_TERM: usize = 2048;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Space {
    /// The suffix is a [`Mark`]; the value is locators.
    Mark = 0,
    /// The suffix is a segment's number; the value is a `NumberEntry`.
    Number = 1,
    /// The suffix is a term; the value is locators.
    Term = 2,
    /// The suffix is the digest of a long term; the value is locators.
    Digest = 3,
    /// The suffix is the number of a part of the block maps; the value is locators.
    Map = 4,
    /// The suffix is a bit's number, then the space and suffix of a term or a mark. The value is
    /// locators, of the rows in which that bit is set in how often it occurs after the first time.
    /// Format 1 has none.
    Repeat = 5,
}

/// Something that is true of a row's value and is not a term.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Mark {
    Null = 0,
    /// An array that has a NULL among its elements.
    NullElement = 1,
    /// A value that its other cells do not spell out, such as a float's -0. Format 1 has none.
    Unusual = 2,
    /// An array with repeated elements. It occurs once for each repetition. Format 1 has none.
    Repetition = 3,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(Rc<[u8]>);

impl Key {
    pub fn new(column: usize, space: Space, suffix: &[u8]) -> Self {
        Self([column as u8 + 1, space as u8].iter().chain(suffix).copied().collect())
    }

    pub fn segment(segment: u8) -> [u8; 2] {
        [0, segment]
    }

    pub fn number(column: usize, segment: u8) -> [u8; 3] {
        [column as u8 + 1, Space::Number as u8, segment]
    }

    pub fn mark(column: usize, mark: Mark) -> Self {
        Self::new(column, Space::Mark, &[mark as u8])
    }

    pub fn map(column: usize, part: u16) -> Self {
        Self::new(column, Space::Map, &part.to_be_bytes())
    }

    pub fn term(column: usize, term: &[u8]) -> Self {
        with_stored_term(term, |space, suffix| Self::new(column, space, suffix))
    }

    /// The range of keys that has all of a column's terms.
    pub fn terms(column: usize) -> (Self, Self) {
        (Self::new(column, Space::Term, &[]), Self::new(column, Space::Digest, &[]).prefix_end())
    }

    /// The term or mark that a key of [`Space::Repeat`] stands for, and how many occurrences of it
    /// the key adds to each of its rows.
    pub fn repeated(key: &[u8]) -> Option<(Self, u32)> {
        let [column, space, bit, original @ ..] = key else { return None };
        let count = 1_u32.checked_shl((*bit).into()).filter(|_| *space == Space::Repeat as u8)?;
        Some((Self([*column].iter().chain(original).copied().collect()), count))
    }

    /// The least key after all those that begin with this one.
    pub fn prefix_end(&self) -> Self {
        let last = self.0.iter().rposition(|&byte| byte != u8::MAX).expect("columns are few");
        Self(self.0[..last].iter().copied().chain([self.0[last] + 1]).collect())
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// The parts of a key that belongs to a column.
    pub fn split(key: &[u8]) -> Option<(usize, Space, &[u8])> {
        let ([column, space], suffix) = key.split_first_chunk()?;
        let spaces =
            [Space::Mark, Space::Number, Space::Term, Space::Digest, Space::Map, Space::Repeat];
        let column = usize::from(column.checked_sub(1)?);
        (column < super::MAX_COLUMNS).then_some((column, *spaces.get(usize::from(*space))?, suffix))
    }
}

/// Calls `f` with the space and suffix under which a term is stored.
#[inline]
pub(super) fn with_stored_term<T>(term: &[u8], f: impl FnOnce(Space, &[u8]) -> T) -> T {
    if term.len() <= MAX_TERM {
        f(Space::Term, term)
    } else {
        f(Space::Digest, &Sha256::digest(term))
    }
}

impl From<&[u8]> for Key {
    fn from(whole: &[u8]) -> Self {
        Self(whole.into())
    }
}
