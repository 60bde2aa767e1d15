//! One set of rows within one segment, in the form that stores it best.

use zerocopy::{FromBytes, IntoBytes};

use super::{Bitmap, kernels, words_for};

/// A borrowed set of rows. It does not know the size of its segment; the [`Bitmap`] that it is
/// combined with does.
///
/// ```
/// use bsi_core::bits::{Bitmap, Form, Fragment, FragmentBuf};
///
/// // Consecutive rows are best stored as a range.
/// let mut rows = Bitmap::none(10_000);
/// rows.insert_range(100..900);
/// let mut buffer = FragmentBuf::default();
/// let fragment = buffer.pack(&rows);
/// assert!(matches!(fragment, Fragment::Ranges([[100, 899]])));
///
/// // A fragment is read back in place from its bytes.
/// let stored = Fragment::read(Form::Ranges, fragment.bytes(), 10_000).unwrap();
/// assert_eq!(Bitmap::of(stored, 10_000), rows);
/// ```
#[derive(Debug, Clone, Copy)]
pub enum Fragment<'a> {
    None,
    All,
    /// Row numbers, ascending.
    List(&'a [u16]),
    /// The first and last row of each range of consecutive rows, ascending.
    Ranges(&'a [[u16; 2]]),
    /// A bit for each row, in [`words_for`] words.
    Dense(&'a [u64]),
}

/// The variant of a [`Fragment`]. The numbers are part of the storage format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[repr(u8)]
pub enum Form {
    #[default]
    None = 0,
    All = 1,
    List = 2,
    Ranges = 3,
    Dense = 4,
}

/// What the dictionary knows about a fragment, before the fragment is read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Shape {
    pub form: Form,
    /// How many rows the fragment holds.
    pub count: u16,
}

impl Form {
    pub fn from_byte(byte: u8) -> Option<Self> {
        [Self::None, Self::All, Self::List, Self::Ranges, Self::Dense].get(byte as usize).copied()
    }

    /// The best form for a set of `count` rows that make up `ranges` ranges, in a segment of `rows`
    /// rows.
    ///
    /// Dense words are combined many times faster than the other forms. So a list is chosen only if
    /// it is at most half their size, and ranges only if they are at most an eighth.
    fn best(rows: usize, count: usize, ranges: usize) -> Self {
        let dense_bytes = words_for(rows) * 8;
        if count == 0 {
            Self::None
        } else if count == rows {
            Self::All
        } else if ranges * 4 < count && ranges * 4 * 8 <= dense_bytes {
            Self::Ranges
        } else if count * 2 * 2 <= dense_bytes {
            Self::List
        } else {
            Self::Dense
        }
    }
}

impl<'a> Fragment<'a> {
    /// Interprets stored bytes as a fragment of a segment of `rows` rows. `None` if they are
    /// misaligned, have the wrong length, or name a row outside the segment. The order of the rows
    /// is not checked.
    pub fn read(form: Form, bytes: &'a [u8], rows: usize) -> Option<Self> {
        let inside = |row: u16| usize::from(row) < rows;
        match form {
            Form::None => Some(Self::None),
            Form::All => Some(Self::All),
            Form::List => {
                let list = <[u16]>::ref_from_bytes(bytes).ok()?;
                inside(list.iter().fold(0, |most, row| most.max(*row))).then_some(Self::List(list))
            }
            Form::Ranges => {
                let ranges = <[[u16; 2]]>::ref_from_bytes(bytes).ok()?;
                let sound = ranges.iter().all(|&[first, last]| first <= last && inside(last));
                sound.then_some(Self::Ranges(ranges))
            }
            Form::Dense => {
                let words = <[u64]>::ref_from_bytes(bytes).ok()?;
                let sound = words.len() == words_for(rows)
                    && Ones::new(&words[rows / 64..]).all(|row| row < rows % 64);
                sound.then_some(Self::Dense(words))
            }
        }
    }

    /// The bytes that [`Fragment::read`] takes.
    pub fn bytes(self) -> &'a [u8] {
        match self {
            Self::None | Self::All => &[],
            Self::List(list) => list.as_bytes(),
            Self::Ranges(ranges) => ranges.as_bytes(),
            Self::Dense(words) => words.as_bytes(),
        }
    }

    /// The fragment's form and row count, in a segment of `rows` rows.
    pub fn shape(self, rows: usize) -> Shape {
        let (form, count) = match self {
            Self::None => (Form::None, 0),
            Self::All => (Form::All, rows),
            Self::List(list) => (Form::List, list.len()),
            Self::Ranges(ranges) => {
                (Form::Ranges, ranges.iter().map(|[a, b]| usize::from(b - a) + 1).sum())
            }
            Self::Dense(words) => (Form::Dense, kernels::count(words) as usize),
        };
        Shape { form, count: count as u16 }
    }

    /// Calls `f` with each row, ascending, in a segment of `rows` rows.
    #[inline]
    pub fn for_each(self, rows: usize, mut f: impl FnMut(usize)) {
        match self {
            Self::None => {}
            Self::All => (0..rows).for_each(f),
            Self::List(list) => list.iter().for_each(|&row| f(row.into())),
            Self::Ranges(ranges) => {
                ranges.iter().for_each(|&[a, b]| (a.into()..=b.into()).for_each(&mut f));
            }
            Self::Dense(words) => Ones::new(words).for_each(f),
        }
    }
}

impl<'a> From<&'a Bitmap> for Fragment<'a> {
    fn from(bitmap: &'a Bitmap) -> Self {
        Self::Dense(bitmap.words())
    }
}

/// Iterates over the positions of the set bits in a sequence of words, in ascending order.
pub struct Ones<'a> {
    rest: std::slice::Iter<'a, u64>,
    word: u64,
    /// The position just past `word`.
    end: usize,
}

impl<'a> Ones<'a> {
    #[inline]
    pub fn new(words: &'a [u64]) -> Self {
        Self { rest: words.iter(), word: 0, end: 0 }
    }
}

impl Iterator for Ones<'_> {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        while self.word == 0 {
            self.word = *self.rest.next()?;
            self.end += 64;
        }
        let bit = self.word.trailing_zeros() as usize;
        self.word &= self.word - 1;
        Some(self.end - 64 + bit)
    }
}

/// Reusable space in which a set of rows is put into its best form.
#[derive(Default)]
pub struct FragmentBuf {
    list: Vec<u16>,
    ranges: Vec<[u16; 2]>,
    dense: Option<Bitmap>,
}

impl FragmentBuf {
    /// The best form of an ascending list of distinct rows.
    pub fn pack_list<'a>(&'a mut self, list: &'a [u16], rows: usize) -> Fragment<'a> {
        let ranges = 1 + list.windows(2).filter(|pair| pair[0] + 1 != pair[1]).count();
        match Form::best(rows, list.len(), ranges) {
            Form::None => Fragment::None,
            Form::All => Fragment::All,
            Form::List => Fragment::List(list),
            Form::Ranges => self.pack_ranges(list.iter().copied()),
            Form::Dense => (&*self.dense.insert(Bitmap::of(Fragment::List(list), rows))).into(),
        }
    }

    /// The best form of a bitmap.
    pub fn pack<'a>(&'a mut self, bitmap: &'a Bitmap) -> Fragment<'a> {
        let ranges = kernels::count_ranges(bitmap.words()) as usize;
        let rows = bitmap.iter().map(|row| row as u16);
        match Form::best(bitmap.rows(), bitmap.count(), ranges) {
            Form::None => Fragment::None,
            Form::All => Fragment::All,
            Form::List => {
                self.list.clear();
                self.list.extend(rows);
                Fragment::List(&self.list)
            }
            Form::Ranges => self.pack_ranges(rows),
            Form::Dense => bitmap.into(),
        }
    }

    /// The best form of one slice of a column's numbers. A query usually reads all of a column's
    /// slices, so a list must be far smaller than dense words to make up for being slower to read.
    pub fn pack_slice<'a>(&'a mut self, slice: &'a Bitmap) -> Fragment<'a> {
        match self.pack(slice) {
            Fragment::List(list) if list.len() > slice.rows() / 128 => slice.into(),
            packed => packed,
        }
    }

    fn pack_ranges(&mut self, rows: impl Iterator<Item = u16>) -> Fragment<'_> {
        self.ranges.clear();
        for row in rows {
            match self.ranges.last_mut() {
                Some([_, last]) if *last + 1 == row => *last = row,
                _ => self.ranges.push([row, row]),
            }
        }
        Fragment::Ranges(&self.ranges)
    }
}
