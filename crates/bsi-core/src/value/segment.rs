//! Reading one stored segment. Its rows are its keys in ascending order.

use std::convert::Infallible;
use std::iter::zip;

use zerocopy::little_endian::{I64, U16};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::deposit::deposit;
use super::window::{self, KeyWindow, SPAN};
use super::{Entry, Error, Result};
use crate::bits::{Bitmap, Fragment};
use crate::slices::{Sliced, Slices, width};

/// The key form of a window whose keys are consecutive. Key forms 0 to 8 are lists, which store the
/// gap before each key in that many bytes.
pub const RANGE: u8 = 16;
/// The key form of a window with a bitmap of its keys.
pub const BITMAP: u8 = 17;

/// The first bytes of a stored segment.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub struct Header {
    pub count: U16,
    pub key_form: u8,
    /// How many of the low slices are stored as bits. The others are lists of rows.
    pub dense_slices: u8,
    pub first_key: I64,
    pub min: I64,
    pub max: I64,
}

const _: () = assert!(size_of::<Header>() == 28);

/// A segment of a value, borrowed from the value's bytes.
#[derive(Clone, Copy)]
pub struct StoredSegment<'a> {
    /// All the segment's bytes, header included.
    pub bytes: &'a [u8],
    pub count: usize,
    pub first_key: i64,
    pub min: i64,
    pub max: i64,
    pub key_form: u8,
    /// The gaps of a list, or the bitmap of a window. With `count`, `first_key` and `key_form`,
    /// they determine every key.
    pub key_bytes: &'a [u8],
    dense_slices: usize,
    /// The slices that are stored as bits, end to end.
    dense: &'a [u8],
    /// Where each listed slice ends in `listed_rows`.
    listed_ends: &'a [U16],
    listed_rows: &'a [U16],
}

const TRUNCATED: Error = Error::Malformed("a segment is cut short");

/// Splits `count` items off the front of `rest`.
fn take<'a, T: FromBytes + Immutable>(rest: &mut &'a [u8], count: usize) -> Result<&'a [T]> {
    let (items, after) = <[T]>::ref_from_prefix_with_elems(rest, count).or(Err(TRUNCATED))?;
    *rest = after;
    Ok(items)
}

fn require(sound: bool, otherwise: &'static str) -> Result<()> {
    sound.then_some(()).ok_or(Error::Malformed(otherwise))
}

impl<'a> StoredSegment<'a> {
    /// Splits the first segment off `rest`. Until it passes [`StoredSegment::check`], reading it may panic.
    pub fn take(rest: &mut &'a [u8]) -> Result<Self> {
        let start = *rest;
        let header = &take::<Header>(rest, 1)?[0];
        let count = header.count.get().into();
        let dense_slices = header.dense_slices.into();
        let (min, max) = (header.min.get(), header.max.get());
        let width = width(min.into(), max.into());
        require((1..=SPAN).contains(&count), "a segment has an impossible number of keys")?;
        require(min <= max && dense_slices <= width, "a segment has impossible bounds")?;
        let key_bytes = match header.key_form {
            gap @ 0..=8 => take(rest, (count - 1) * usize::from(gap))?,
            RANGE => &[],
            BITMAP => take(rest, SPAN / 8)?,
            _ => return Err(Error::Malformed("a segment has an unknown key form")),
        };
        let dense = take(rest, dense_slices * count.div_ceil(8))?;
        let listed_ends: &[U16] = take(rest, width - dense_slices)?;
        let listed_rows = take(rest, listed_ends.last().map_or(0, |end| end.get().into()))?;
        Ok(Self {
            bytes: &start[..start.len() - rest.len()],
            count,
            first_key: header.first_key.get(),
            min,
            max,
            key_form: header.key_form,
            key_bytes,
            dense_slices,
            dense,
            listed_ends,
            listed_rows,
        })
    }

    /// Checks that the keys are valid and that no slice has a row outside the segment. Returns the
    /// number of the window that the last key is in.
    pub fn check(&self) -> Result<i64> {
        let spare_bits = self.count.next_multiple_of(8) - self.count;
        let mut last_bytes = self.dense.chunks(self.count.div_ceil(8)).flat_map(<[u8]>::last);
        let slices_fit = last_bytes.all(|byte| byte.leading_zeros() as usize >= spare_bits)
            && self.listed_ends.is_sorted()
            && self.listed_rows.iter().all(|row| usize::from(row.get()) < self.count);
        require(slices_fit, "a slice has rows that are not in its segment")?;

        let first_row = window::row(self.first_key);
        let last_key = match self.key_form {
            RANGE => (first_row + self.count <= SPAN).then_some(self.first_key),
            BITMAP => {
                let keys = self.key_bitmap();
                let sound = keys.count() == self.count && keys.iter().next() == Some(first_row);
                sound.then_some(self.first_key)
            }
            _ => {
                let gaps = sum_of_numbers(self.key_bytes, self.key_form.into());
                i64::try_from(i128::from(self.first_key) + self.count as i128 - 1 + gaps).ok()
            }
        };
        last_key.map(window::number).ok_or(Error::Malformed("a segment has impossible keys"))
    }

    /// Whether this is one window, rather than a list of keys.
    pub fn is_window(&self) -> bool {
        self.key_form >= RANGE
    }

    pub fn has_the_keys_of(&self, other: &Self) -> bool {
        (self.count, self.first_key, self.key_form, self.key_bytes)
            == (other.count, other.first_key, other.key_form, other.key_bytes)
    }

    /// Calls `f` with the gap before each key of a list but the first: how many keys are skipped.
    #[inline(always)]
    fn for_each_gap(&self, mut f: impl FnMut(u64)) {
        #[inline(always)]
        fn of_size<const SIZE: usize>(bytes: &[u8], mut f: impl FnMut(u64)) {
            for gap in bytes.as_chunks::<SIZE>().0 {
                let mut word = [0; 8];
                word[..SIZE].copy_from_slice(gap);
                f(u64::from_le_bytes(word));
            }
        }
        match self.key_form {
            0 => (1..self.count).for_each(|_| f(0)),
            1 => of_size::<1>(self.key_bytes, f),
            2 => of_size::<2>(self.key_bytes, f),
            3 => of_size::<3>(self.key_bytes, f),
            4 => of_size::<4>(self.key_bytes, f),
            5 => of_size::<5>(self.key_bytes, f),
            6 => of_size::<6>(self.key_bytes, f),
            7 => of_size::<7>(self.key_bytes, f),
            _ => of_size::<8>(self.key_bytes, f),
        }
    }

    /// The keys of a segment that is a window, with a bit for each possible key.
    fn key_bitmap(&self) -> Bitmap {
        let mut keys = load(self.key_bytes, SPAN);
        if self.key_form == RANGE {
            let first = window::row(self.first_key);
            keys.insert_range(first..first + self.count);
        }
        keys
    }

    /// Decodes the keys, in ascending order.
    pub fn keys(&self) -> Vec<i64> {
        let mut keys = Vec::with_capacity(self.count);
        match self.key_form {
            RANGE => keys.extend((0..self.count as i64).map(|row| self.first_key + row)),
            BITMAP => {
                let number = window::number(self.first_key);
                keys.extend(self.key_bitmap().iter().map(|row| window::key(number, row)));
            }
            _ => {
                keys.resize(self.count, self.first_key);
                let mut key = self.first_key;
                let mut places = keys[1..].iter_mut();
                self.for_each_gap(|gap| {
                    key = key.wrapping_add_unsigned(gap) + 1;
                    places.next().into_iter().for_each(|place| *place = key);
                });
            }
        }
        keys
    }

    /// Decodes one slice, whether it is stored as bits or as a list of rows.
    fn slice(&self, bit: usize) -> Bitmap {
        let Some(listed) = bit.checked_sub(self.dense_slices) else {
            let size = self.count.div_ceil(8);
            return load(&self.dense[bit * size..][..size], self.count);
        };
        let start = self.listed_ends[..listed].last().map_or(0, |end| end.get());
        let rows = &self.listed_rows[start.into()..self.listed_ends[listed].get().into()];
        let mut slice = Bitmap::none(self.count);
        rows.iter().for_each(|row| slice.insert(row.get().into()));
        slice
    }

    /// Decodes all the slices, and passes each through `place`, which returns a bitmap of `rows`
    /// rows.
    fn slices_with(&self, rows: usize, place: impl Fn(Bitmap) -> Bitmap) -> Slices {
        let (min, max) = self.bounds();
        let slices = (0..width(min, max)).map(|bit| place(self.slice(bit)));
        Slices::new(rows, min, max, slices.collect())
    }

    pub fn slices(&self) -> Slices {
        self.slices_with(self.count, |slice| slice)
    }

    pub fn all_rows(&self) -> Bitmap {
        Bitmap::all(self.count)
    }

    pub fn values(&self) -> Vec<i64> {
        self.slices().values(&self.all_rows())
    }

    pub fn entries(&self) -> Vec<Entry> {
        zip(self.keys(), self.values()).collect()
    }

    /// The entries at the given rows.
    pub fn select(&self, rows: &Bitmap) -> Vec<Entry> {
        if rows.is_empty() {
            return Vec::new();
        }
        let keys = self.keys();
        zip(rows.iter().map(|row| keys[row]), self.slices().values(rows)).collect()
    }

    pub fn get(&self, key: i64) -> Option<i64> {
        let row = if self.is_window() {
            let mut keys = self.key_bitmap();
            let inside = window::number(key) == window::number(self.first_key);
            (inside && keys.contains(window::row(key))).then(|| {
                keys.remove_range(window::row(key)..SPAN);
                keys.count()
            })
        } else {
            self.keys().binary_search(&key).ok()
        };
        row.map(|row| self.slices().get(row) as i64)
    }

    /// Spreads the slices of a segment that is a window, so that each key is at its offset in the
    /// window.
    pub fn window(&self) -> KeyWindow {
        let keys = self.key_bitmap();
        let values = self.slices_with(SPAN, |packed| {
            if self.count == SPAN {
                return packed;
            }
            let mut slice = Bitmap::none(SPAN);
            deposit(slice.words_mut(), packed.words(), keys.words());
            slice
        });
        KeyWindow { keys, values }
    }
}

impl Sliced for StoredSegment<'_> {
    type Error = Infallible;

    fn bounds(&self) -> (i128, i128) {
        (self.min.into(), self.max.into())
    }

    fn with_slice(&self, bit: usize, f: &mut dyn FnMut(Fragment)) -> Result<(), Infallible> {
        f((&self.slice(bit)).into());
        Ok(())
    }
}

kernel! {
    /// Adds up little-endian numbers of `size` bytes each. It sums each byte position separately,
    /// which vectorizes for any size.
    fn sum_of_numbers(bytes: &[u8], size: usize) -> i128 {
        if size == 0 {
            return 0;
        }
        let mut sums = [0u32; 128];
        let sums = &mut sums[..16 * size];
        let mut rows = bytes.chunks_exact(sums.len());
        for row in &mut rows {
            for (sums, bytes) in zip(sums.as_chunks_mut::<16>().0, row.as_chunks::<16>().0) {
                *sums = std::array::from_fn(|lane| sums[lane] + u32::from(bytes[lane]));
            }
        }
        zip(&mut *sums, rows.remainder()).for_each(|(sum, &byte)| *sum += u32::from(byte));
        let of_byte = |byte| (0..16).map(|number| sums[number * size + byte]).sum::<u32>();
        (0..size).rev().fold(0, |total, byte| (total << 8) + i128::from(of_byte(byte)))
    }
}

/// Copies stored bits, which have no alignment, into a bitmap.
fn load(bytes: &[u8], rows: usize) -> Bitmap {
    let mut bitmap = Bitmap::none(rows);
    let words = bitmap.words_mut();
    words.as_mut_bytes()[..bytes.len()].copy_from_slice(bytes);
    words.iter_mut().for_each(|word| *word = u64::from_le(*word));
    bitmap
}
