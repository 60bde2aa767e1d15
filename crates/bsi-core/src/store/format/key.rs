//! The keys of a run's dictionary.
//!
//! A key is a column number counted from one, a [`Space`] and a suffix. Column zero holds the
//! entries of the segments themselves, so that those sort first. The functions here take columns
//! counted from zero.

use std::rc::Rc;

use sha2::{Digest, Sha256};

/// The longest term that is stored as it is, which covers every lexeme. A longer one is stored as
/// its SHA-256 digest.
pub const MAX_TERM: usize = 2048;

/// The second byte of a key, which says what its suffix and its value are.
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
    /// The suffix is a bit number, followed by the space and suffix of a term or a mark. The value
    /// is locators. Count how often the term or mark occurs in a row after the first time: the
    /// fragments hold the rows in which that count has the bit set. Format 1 has no such keys.
    Repeat = 5,
}

/// A fact about a row's value that is not a term. Like a term, it has a fragment in each segment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Mark {
    Null = 0,
    /// An array that has a NULL among its elements.
    NullElement = 1,
    /// A value that cannot be decoded exactly from its other cells, such as a float's -0. Format 1
    /// does not have this mark.
    Unusual = 2,
    /// An array with repeated elements. The mark occurs once for each element that repeats an
    /// earlier one. Format 1 does not have this mark.
    Repetition = 3,
}

/// A key of a run's dictionary. Keys sort by their bytes, and are cheap to clone.
///
/// ```
/// use bsi_core::store::format::{Key, Mark, Space};
///
/// let red = Key::term(0, b"red");
/// assert_eq!(Key::split(red.bytes()), Some((0, Space::Term, &b"red"[..])));
///
/// // A column's keys sort together, with its marks before its terms.
/// assert!(Key::mark(0, Mark::Null) < red && red < Key::mark(1, Mark::Null));
/// assert!((red.clone()..red.prefix_end()).contains(&Key::term(0, b"reddish")));
/// ```
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(Rc<[u8]>);

impl Key {
    pub fn new(column: usize, space: Space, suffix: &[u8]) -> Self {
        Self([column as u8 + 1, space as u8].iter().chain(suffix).copied().collect())
    }

    /// The key of a segment's own entry.
    pub fn segment(segment: u8) -> [u8; 2] {
        [0, segment]
    }

    /// The key of a column's numbers in one segment.
    pub fn number(column: usize, segment: u8) -> [u8; 3] {
        [column as u8 + 1, Space::Number as u8, segment]
    }

    pub fn mark(column: usize, mark: Mark) -> Self {
        Self::new(column, Space::Mark, &[mark as u8])
    }

    /// The key of one part of a column's block maps.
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

    /// For a key of [`Space::Repeat`], returns the key of the term or mark that is repeated, and
    /// how many occurrences the repeat key adds to each of its rows. `None` for any other key.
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

    /// Splits a key into its column, space and suffix. `None` for a segment's key or a malformed
    /// one.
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
