//! Sets of rows within one segment.
//!
//! A [`Fragment`] is a borrowed set in whichever form it was stored; a [`Bitmap`] is an owned,
//! dense one that fragments are combined into.

#[macro_use]
pub mod simd;

#[cfg(target_arch = "x86_64")]
mod avx512;
mod bitmap;
mod fragment;
pub mod kernels;

pub use bitmap::Bitmap;
pub use fragment::{Form, Fragment, FragmentBuf, Ones, Shape};

thread_local! {
    static SPARE_NUMBERS: std::cell::RefCell<Vec<Vec<i64>>> = const { std::cell::RefCell::new(Vec::new()) };
}

/// Lends `f` an empty vector, for a number for each row. The few that are in use at once are kept, since
/// fresh memory of that size would cost more than the work that is done in it.
pub fn with_numbers<T>(f: impl FnOnce(&mut Vec<i64>) -> T) -> T {
    let mut numbers = SPARE_NUMBERS.with_borrow_mut(Vec::pop).unwrap_or_default();
    let result = f(&mut numbers);
    numbers.clear();
    SPARE_NUMBERS.with_borrow_mut(|spare| spare.push(numbers));
    result
}

/// The most rows in a segment: a dense fragment then fills one page, and a row number fits 16 bits.
pub const SEGMENT_ROWS: usize = 64_512;

/// Words in a dense set of `rows` rows: a whole number of 512-bit vectors.
pub const fn words_for(rows: usize) -> usize {
    rows.div_ceil(512) * 8
}
