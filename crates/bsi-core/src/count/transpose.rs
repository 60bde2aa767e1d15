//! Transposing a byte for each row into eight slices.

#![allow(unsafe_code)]

/// The bytes of 512 rows.
type ByteBlock = [u8; 512];

/// For each bit of a byte, its slice over 512 rows.
pub type Planes = [[u64; 8]; 8];

/// Calls `each` with the index and the eight slices of every whole block of 512 bytes.
pub fn blocks(bytes: &[u8], mut each: impl FnMut(usize, &Planes)) {
    let blocks = bytes.as_chunks().0;
    #[cfg(target_arch = "x86_64")]
    {
        use crate::bits::simd::Level;
        use std::arch::is_x86_feature_detected as has;

        if Level::current() == Level::Avx512 && has!("gfni") && has!("avx512vbmi") {
            // SAFETY: the processor supports the current level, and the two further features.
            return unsafe { x86::avx512(blocks, each) };
        }
        if Level::current() >= Level::Avx2 {
            // SAFETY: the processor supports the current level and those below it.
            return unsafe { x86::avx2(blocks, each) };
        }
    }
    blocks.iter().enumerate().for_each(|(at, block)| each(at, &portable(block)));
}

fn portable(block: &ByteBlock) -> Planes {
    let mut planes = [[0; 8]; 8];
    for (at, rows) in block.as_chunks::<64>().0.iter().enumerate() {
        let eights = rows.as_chunks().0;
        let mut words: [u64; 8] = std::array::from_fn(|i| u64::from_le_bytes(eights[i]));
        // Each word is an 8 by 8 matrix of bits, and the eight words are one of bytes. Both are
        // transposed by swapping ever larger corners.
        for word in &mut words {
            for (shift, corner) in
                [(7, 0x00aa_00aa_00aa_00aa), (14, 0x0000_cccc_0000_cccc), (28, 0xf0f0_f0f0)]
            {
                let differ = (*word ^ *word >> shift) & corner;
                *word ^= differ | differ << shift;
            }
        }
        for (step, corner) in
            [(1, 0x00ff_00ff_00ff_00ff), (2, 0x0000_ffff_0000_ffff), (4, 0xffff_ffff)]
        {
            for pair in 0..4 {
                let low = pair / step * 2 * step + pair % step;
                let differ = (words[low] >> (8 * step) ^ words[low + step]) & corner;
                words[low] ^= differ << (8 * step);
                words[low + step] ^= differ;
            }
        }
        planes.iter_mut().zip(words).for_each(|(plane, word)| plane[at] = word);
    }
    planes
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use zerocopy::transmute;

    use super::{ByteBlock, Planes};

    /// Peels off the top bit of 32 bytes at a time, once for each slice.
    #[target_feature(enable = "avx2")]
    pub fn avx2(blocks: &[ByteBlock], mut each: impl FnMut(usize, &Planes)) {
        for (at, block) in blocks.iter().enumerate() {
            let mut planes = [[0u32; 16]; 8];
            for (half_word, rows) in block.as_chunks::<32>().0.iter().enumerate() {
                // SAFETY: the load reads exactly these 32 bytes.
                let mut bytes = unsafe { _mm256_loadu_si256(rows.as_ptr().cast()) };
                for plane in planes.iter_mut().rev() {
                    plane[half_word] = _mm256_movemask_epi8(bytes) as u32;
                    bytes = _mm256_add_epi8(bytes, bytes);
                }
            }
            each(at, &transmute!(planes));
        }
    }

    /// Transposes in three steps: the bits in each word, the bytes in each vector, and the words of
    /// eight vectors. The simpler way, one mask instruction for each word of output, is limited by
    /// its stores.
    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi,gfni")]
    pub fn avx512(blocks: &[ByteBlock], mut each: impl FnMut(usize, &Planes)) {
        let indexes = |index: fn(usize) -> usize| {
            let bytes: [u8; 64] = std::array::from_fn(|i| index(i) as u8);
            // SAFETY: the load reads exactly these 64 bytes.
            unsafe { _mm512_loadu_si512(bytes.as_ptr().cast()) }
        };
        let (reversed, across) = (indexes(|i| i ^ 7), indexes(|i| i % 8 * 8 + i / 8));
        let identity = _mm512_set1_epi64(0x8040_2010_0804_0201_u64 as i64);
        let even = _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14);
        let odd = _mm512_setr_epi64(1, 3, 5, 7, 9, 11, 13, 15);
        for (at, block) in blocks.iter().enumerate() {
            let mut vectors = [identity; 8];
            for (vector, rows) in vectors.iter_mut().zip(block.as_chunks::<64>().0) {
                // SAFETY: the load reads exactly these 64 bytes.
                let bytes = unsafe { _mm512_loadu_si512(rows.as_ptr().cast()) };
                // The affine instruction takes the rows of its matrix last first.
                let matrices = _mm512_shuffle_epi8(bytes, reversed);
                let bits = _mm512_gf2p8affine_epi64_epi8::<0>(identity, matrices);
                *vector = _mm512_permutexvar_epi8(across, bits);
            }
            for _ in 0..3 {
                let before = vectors;
                for (i, &[a, b]) in before.as_chunks().0.iter().enumerate() {
                    vectors[i] = _mm512_permutex2var_epi64(a, even, b);
                    vectors[i + 4] = _mm512_permutex2var_epi64(a, odd, b);
                }
            }
            // SAFETY: both types are 512 bytes, for which any value is valid.
            each(at, &unsafe { std::mem::transmute::<[__m512i; 8], Planes>(vectors) });
        }
    }
}
