//! Sets of rows within one segment, and the vectorized loops that combine them.
//!
//! - `fragment`: [`Fragment`], a borrowed set in whichever form it was stored, and the choice of
//!   that form.
//! - `bitmap`: [`Bitmap`], an owned dense set that fragments are combined into.
//! - [`kernels`]: the inner loops, over 64-bit words.
//! - [`simd`]: compiling each kernel for several instruction sets, and choosing one at run time.
//! - `avx512`: hand-written versions of the two kernels that convert between slices and numbers.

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

/// Lends `f` an empty vector, meant to hold a number for each row of a segment. The vectors are
/// reused, because allocating fresh memory of that size would cost more than the work done in it.
pub fn with_numbers<T>(f: impl FnOnce(&mut Vec<i64>) -> T) -> T {
    let mut numbers = SPARE_NUMBERS.with_borrow_mut(Vec::pop).unwrap_or_default();
    let result = f(&mut numbers);
    numbers.clear();
    SPARE_NUMBERS.with_borrow_mut(|spare| spare.push(numbers));
    result
}

/// The most rows in a segment. A dense fragment of this size fills one page, and a row number fits
/// 16 bits.
pub const SEGMENT_ROWS: usize = 64_512;

/// How many words a dense set of `rows` rows has, rounded up to whole 512-bit vectors.
pub const fn words_for(rows: usize) -> usize {
    rows.div_ceil(512) * 8
}
