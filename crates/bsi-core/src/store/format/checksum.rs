//! A checksum cheap enough to verify on every read.

use xxhash_rust::xxh3::xxh3_64_with_seed;
use zerocopy::IntoBytes;

kernel! {
    /// Fletcher's two running sums in eight 64-bit lanes, hashed.
    ///
    /// This runs at the speed of a copy, where a general hash of a dense fragment would cost more
    /// than the operation that reads it.
    pub fn checksum(bytes: &[u8]) -> u64 {
        let mut sums = [[0u64; 8]; 2];
        let mut add = |block: &[u8; 64]| {
            for (lane, word) in block.as_chunks().0.iter().enumerate() {
                sums[0][lane] = sums[0][lane].wrapping_add(u64::from_ne_bytes(*word));
                sums[1][lane] = sums[1][lane].wrapping_add(sums[0][lane]);
            }
        };
        let (blocks, rest) = bytes.as_chunks();
        blocks.iter().for_each(&mut add);
        let mut last = [0; 64];
        last[..rest.len()].copy_from_slice(rest);
        add(&last);
        xxh3_64_with_seed(sums.as_bytes(), bytes.len() as u64)
    }
}
