//! Working space with a byte for each row, kept for each thread.

use std::cell::RefCell;

use zerocopy::IntoBytes;

use super::transpose;
use crate::bits::{Bitmap, words_for};

#[repr(align(64))]
struct ScratchBuffer([u64; 8192]);

thread_local! {
    /// The buffers of dropped scratch spaces. A count uses at most two: one for counters and one
    /// for edges.
    #[allow(clippy::vec_box, reason = "buffers move in and out without being copied")]
    static SPARE: RefCell<Vec<Box<ScratchBuffer>>> = const { RefCell::new(Vec::new()) };
}

/// A byte for any 16-bit row number.
pub struct Scratch(Option<Box<ScratchBuffer>>);

impl Scratch {
    /// Space whose first `bytes` bytes are zero.
    pub fn zeroed(bytes: usize) -> Self {
        let mut buffer =
            SPARE.with_borrow_mut(Vec::pop).unwrap_or_else(|| Box::new(ScratchBuffer([0; 8192])));
        buffer.0[..bytes.div_ceil(8)].fill(0);
        Self(Some(buffer))
    }

    #[inline]
    pub fn words(&mut self) -> &mut [u64; 8192] {
        &mut self.0.as_mut().expect("live scratch has a buffer").0
    }

    /// Transposes the bytes of the first `rows` rows, and returns the lowest `width` slices.
    pub fn slices(mut self, rows: usize, width: usize) -> Vec<Bitmap> {
        let mut slices: Vec<Bitmap> = (0..width).map(|_| Bitmap::stale(rows)).collect();
        let mut vectors: [&mut [[u64; 8]]; 8] = Default::default();
        for (vectors, slice) in vectors.iter_mut().zip(&mut slices) {
            *vectors = slice.words_mut().as_chunks_mut().0;
        }
        transpose::blocks(&self.words().as_bytes()[..padded(rows)], |at, planes| {
            for (slice, plane) in vectors.iter_mut().zip(planes) {
                if let Some(vector) = slice.get_mut(at) {
                    *vector = *plane;
                }
            }
        });
        slices.iter_mut().for_each(Bitmap::clear_padding);
        slices
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // A thread that is exiting has no spare list, and frees the buffer.
        let _ = SPARE.try_with(|spare| spare.borrow_mut().extend(self.0.take()));
    }
}

/// `rows`, rounded up to a multiple of 512.
pub fn padded(rows: usize) -> usize {
    words_for(rows) * 64
}
