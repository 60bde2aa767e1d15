//! An owned, dense set of rows within one segment.

use std::cell::RefCell;
use std::fmt;
use std::ops::Range;

use super::{Fragment, Ones, SEGMENT_ROWS, kernels, words_for};

/// Room for any 16-bit row number, so that a list needs no bounds checks.
#[repr(align(64))]
struct BitmapBuffer([u64; 1024]);

/// How many spare buffers a thread keeps: 2 MB.
const MAX_SPARE: usize = 256;

thread_local! {
    /// The buffers of dropped bitmaps. Thanks to them, a query allocates no bitmaps after its first
    /// segment.
    #[allow(clippy::vec_box, reason = "buffers move in and out without being copied")]
    static SPARE: RefCell<Vec<Box<BitmapBuffer>>> = const { RefCell::new(Vec::new()) };
}

/// A bit for each of the rows of a segment. Bits past the last row are always zero.
///
/// ```
/// use bsi_core::bits::{Bitmap, Fragment};
///
/// let mut rows = Bitmap::of(Fragment::Ranges(&[[2, 6]]), 100);
/// rows.and(Fragment::List(&[1, 3, 6, 50]));
/// assert_eq!(rows.iter().collect::<Vec<_>>(), [3, 6]);
/// ```
pub struct Bitmap {
    /// `None` only while the bitmap is being dropped.
    buffer: Option<Box<BitmapBuffer>>,
    rows: usize,
}

impl Bitmap {
    /// A bitmap with arbitrary contents, which the caller must overwrite.
    pub(crate) fn stale(rows: usize) -> Self {
        assert!(rows <= SEGMENT_ROWS);
        let buffer =
            SPARE.with_borrow_mut(Vec::pop).unwrap_or_else(|| Box::new(BitmapBuffer([0; 1024])));
        Self { buffer: Some(buffer), rows }
    }

    /// The empty set, in a segment of `rows` rows.
    pub fn none(rows: usize) -> Self {
        let mut bitmap = Self::stale(rows);
        bitmap.clear();
        bitmap
    }

    /// Every row of a segment of `rows` rows.
    pub fn all(rows: usize) -> Self {
        let mut bitmap = Self::stale(rows);
        bitmap.fill();
        bitmap
    }

    /// The rows of `fragment`, in a segment of `rows` rows.
    pub fn of(fragment: Fragment, rows: usize) -> Self {
        match fragment {
            Fragment::All => Self::all(rows),
            Fragment::Dense(words) => {
                let mut bitmap = Self::stale(rows);
                bitmap.words_mut().copy_from_slice(words);
                bitmap
            }
            sparse => {
                let mut bitmap = Self::none(rows);
                bitmap.or(sparse);
                bitmap
            }
        }
    }

    /// The rows of `mask` whose flag is 1. `flags` has a 0 or a 1 for each row of `mask`.
    pub fn from_rows(flags: &[i64], mask: &Self) -> Self {
        let mut bitmap = Self::stale(mask.rows);
        kernels::scatter(&mut [bitmap.words_mut()], flags, mask.words(), 0);
        bitmap
    }

    /// Fills `flags` with an entry for each row of `mask`: 1 if the row is in this bitmap, and
    /// otherwise 0.
    pub fn read(&self, mask: &Self, flags: &mut Vec<i64>) {
        flags.clear();
        kernels::gather(flags, &[self.words()], mask.words(), 0);
    }

    /// How many rows the segment has. For the size of the set, see [`Bitmap::count`].
    #[inline]
    pub fn rows(&self) -> usize {
        self.rows
    }

    #[inline]
    fn buffer(&self) -> &[u64; 1024] {
        &self.buffer.as_ref().expect("a live bitmap has a buffer").0
    }

    #[inline]
    fn buffer_mut(&mut self) -> &mut [u64; 1024] {
        &mut self.buffer.as_mut().expect("a live bitmap has a buffer").0
    }

    #[inline]
    pub fn words(&self) -> &[u64] {
        &self.buffer()[..words_for(self.rows)]
    }

    /// The words, for a kernel to write. The bits past the last row must stay zero.
    #[inline]
    pub fn words_mut(&mut self) -> &mut [u64] {
        let words = words_for(self.rows);
        &mut self.buffer_mut()[..words]
    }

    #[inline]
    pub fn contains(&self, row: usize) -> bool {
        self.words()[row / 64] >> (row % 64) & 1 != 0
    }

    #[inline]
    pub fn insert(&mut self, row: usize) {
        debug_assert!(row < self.rows);
        self.words_mut()[row / 64] |= 1 << (row % 64);
    }

    #[inline]
    pub fn remove(&mut self, row: usize) {
        self.words_mut()[row / 64] &= !(1 << (row % 64));
    }

    #[inline]
    pub fn iter(&self) -> Ones<'_> {
        Ones::new(self.words())
    }

    /// How many rows are in the set.
    pub fn count(&self) -> usize {
        kernels::count(self.words()) as usize
    }

    pub fn is_empty(&self) -> bool {
        !kernels::any(self.words())
    }

    pub fn clear(&mut self) {
        self.words_mut().fill(0);
    }

    pub fn fill(&mut self) {
        self.words_mut().fill(!0);
        self.clear_padding();
    }

    pub fn insert_range(&mut self, rows: Range<usize>) {
        self.edit_range(rows, |word, bits| *word |= bits);
    }

    pub fn remove_range(&mut self, rows: Range<usize>) {
        self.edit_range(rows, |word, bits| *word &= !bits);
    }

    pub fn not(&mut self) {
        kernels::not(self.words_mut());
        self.clear_padding();
    }

    pub fn or<'a>(&mut self, other: impl Into<Fragment<'a>>) {
        match other.into() {
            Fragment::All => self.fill(),
            Fragment::Dense(words) => kernels::or(self.words_mut(), words),
            sparse => self.edit(sparse, |word, bits| *word |= bits),
        }
    }

    pub fn xor<'a>(&mut self, other: impl Into<Fragment<'a>>) {
        match other.into() {
            Fragment::All => self.not(),
            Fragment::Dense(words) => kernels::xor(self.words_mut(), words),
            sparse => self.edit(sparse, |word, bits| *word ^= bits),
        }
    }

    pub fn and_not<'a>(&mut self, other: impl Into<Fragment<'a>>) {
        match other.into() {
            Fragment::All => self.clear(),
            Fragment::Dense(words) => kernels::and_not(self.words_mut(), words),
            sparse => self.edit(sparse, |word, bits| *word &= !bits),
        }
    }

    pub fn and<'a>(&mut self, other: impl Into<Fragment<'a>>) {
        match other.into() {
            Fragment::None => self.clear(),
            Fragment::All => {}
            Fragment::Dense(words) => kernels::and(self.words_mut(), words),
            sparse => self.and(&Self::of(sparse, self.rows)),
        }
    }

    /// The size of the intersection with `other`.
    pub fn count_and<'a>(&self, other: impl Into<Fragment<'a>>) -> usize {
        match other.into() {
            Fragment::None => 0,
            Fragment::All => self.count(),
            Fragment::Dense(words) => kernels::count_and(self.words(), words) as usize,
            Fragment::List(list) => kernels::count_listed(self.buffer(), list) as usize,
            ranges => self.count_and(&Self::of(ranges, self.rows)),
        }
    }

    /// The rows that are also in `other`.
    pub fn intersection<'a>(&self, other: impl Into<Fragment<'a>>) -> Self {
        let other = other.into();
        if let Fragment::Dense(words) = other
            && words.len() == self.words().len()
        {
            let mut both = Self::stale(self.rows);
            kernels::set_and(both.words_mut(), self.words(), words);
            return both;
        }
        let mut both = Self::of(other, self.rows);
        both.and(self);
        both
    }

    /// The rows that are not in `other`.
    pub fn difference<'a>(&self, other: impl Into<Fragment<'a>>) -> Self {
        let mut rest = self.clone();
        rest.and_not(other);
        rest
    }

    /// Calls `f` with each word that a list or ranges touch, and with the fragment's bits in that
    /// word.
    #[inline]
    fn edit(&mut self, sparse: Fragment, f: impl Fn(&mut u64, u64) + Copy) {
        match sparse {
            Fragment::List(list) => {
                let words = self.buffer_mut();
                let mut apply = |row: u16| f(&mut words[usize::from(row / 64)], 1 << (row % 64));
                // Neighbours in a list often share a word, and each would wait for the store of the one
                // before. Taking the quarters of the list in turn keeps four stores going at once.
                let (quarters, rest) = list.split_at(list.len() / 4 * 4);
                let (front, back) = quarters.split_at(quarters.len() / 2);
                let (a, b) = front.split_at(front.len() / 2);
                let (c, d) = back.split_at(back.len() / 2);
                for ((&a, &b), (&c, &d)) in a.iter().zip(b).zip(c.iter().zip(d)) {
                    [a, b, c, d].into_iter().for_each(&mut apply);
                }
                rest.iter().copied().for_each(apply);
            }
            Fragment::Ranges(ranges) => {
                for &[first, last] in ranges {
                    self.edit_range(first.into()..usize::from(last) + 1, f);
                }
            }
            _ => {}
        }
    }

    /// Calls `f` with each word that a range of rows touches, and with the range's bits in that
    /// word.
    #[inline]
    fn edit_range(&mut self, rows: Range<usize>, f: impl Fn(&mut u64, u64)) {
        if rows.is_empty() {
            return;
        }
        let last = rows.end - 1;
        let (head, foot) = (!0 << (rows.start % 64), !0 >> (63 - last % 64));
        match &mut self.words_mut()[rows.start / 64..=last / 64] {
            [] => {}
            [only] => f(only, head & foot),
            [first, middle @ .., last] => {
                f(first, head);
                middle.iter_mut().for_each(|word| f(word, !0));
                f(last, foot);
            }
        }
    }

    /// Clears the bits past the last row. A transposition can set them from a damaged fragment.
    pub(crate) fn clear_padding(&mut self) {
        self.remove_range(self.rows..words_for(self.rows) * 64);
    }
}

impl Drop for Bitmap {
    fn drop(&mut self) {
        // A thread that is exiting has no spare list, and frees the buffer.
        let _ = SPARE.try_with(|spare| {
            let mut spare = spare.borrow_mut();
            if spare.len() < MAX_SPARE {
                spare.extend(self.buffer.take());
            }
        });
    }
}

impl Clone for Bitmap {
    fn clone(&self) -> Self {
        Self::of(self.into(), self.rows)
    }
}

impl PartialEq for Bitmap {
    fn eq(&self, other: &Self) -> bool {
        self.rows == other.rows && self.words() == other.words()
    }
}

impl Eq for Bitmap {}

impl fmt::Debug for Bitmap {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}
