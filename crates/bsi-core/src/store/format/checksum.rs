//! A checksum cheap enough to verify on every read.

use std::iter::zip;

use xxhash_rust::xxh3::xxh3_64_with_seed;
use zerocopy::{IntoBytes, transmute};

type Lanes = [u64; 8];

/// Fletcher's two running sums in eight 64-bit lanes, hashed.
///
/// This runs at the speed of a copy, where a general hash of a dense fragment would cost more than
/// the operation that reads it.
pub fn checksum(bytes: &[u8]) -> u64 {
    let (blocks, rest) = bytes.as_chunks();
    let mut last = [0; 64];
    last[..rest.len()].copy_from_slice(rest);
    let mut sums = [Lanes::default(); 2];
    add_blocks(&mut sums, blocks, &last);
    xxh3_64_with_seed(sums.as_bytes(), bytes.len() as u64)
}

kernel! {
    /// Adds each block of 64 bytes, and then `last`, to the two running sums.
    fn add_blocks(sums: &mut [Lanes; 2], blocks: &[[u8; 64]], last: &[u8; 64]) {
        let add = |to: &mut Lanes, from: Lanes| zip(to, from).for_each(|(t, f)| *t = t.wrapping_add(f));
        let [mut first, mut second] = *sums;
        for block in blocks {
            add(&mut first, transmute!(*block));
            add(&mut second, first);
        }
        add(&mut first, transmute!(*last));
        add(&mut second, first);
        *sums = [first, second];
    }
}
