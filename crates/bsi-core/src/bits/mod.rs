//! Sets of rows within one segment.
//!
//! A [`Fragment`] is a borrowed set in whichever form it was stored; a [`Bitmap`] is an owned,
//! dense one that fragments are combined into.

#[macro_use]
pub mod simd;

mod bitmap;
mod fragment;
pub mod kernels;

pub use bitmap::Bitmap;
pub use fragment::{Form, Fragment, FragmentBuf, Ones, Shape};

/// The most rows in a segment: a dense fragment then fills one page, and a row number fits 16 bits.
pub const SEGMENT_ROWS: usize = 64_512;

/// Words in a dense set of `rows` rows: a whole number of 512-bit vectors.
pub const fn words_for(rows: usize) -> usize {
    rows.div_ceil(512) * 8
}
