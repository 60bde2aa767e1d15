//! Converting slices to numbers and back with AVX-512, whose mask registers are bitmaps of 64 rows.
//!
//! Eight slices hold the same bits as one byte for each row. These kernels convert between the two
//! layouts 64 rows at a time, and compress or expand the bytes of the chosen rows in one
//! instruction.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::iter::zip;

/// How many words of each slice are processed together, so that their bytes stay in the first-level
/// cache.
const BLOCK: usize = 32;

/// A byte for each row of a block, with padding so that a whole vector can be accessed at any row.
type Plane = [u8; BLOCK * 64 + 64];

/// Appends the value of each row of `mask`: the AVX-512 version of [`super::kernels::gather`].
#[target_feature(enable = "popcnt,avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi2")]
pub fn gather(values: &mut Vec<i64>, slices: &[&[u64]], mask: &[u64], base: i64) {
    let mut planes = [[0; BLOCK * 64 + 64]; 8];
    for (start, mask) in zip((0..).step_by(BLOCK), mask.chunks(BLOCK)) {
        let rows = mask.iter().map(|word| word.count_ones() as usize).sum();
        if rows == 0 {
            continue;
        }

        // Turn each eight slices into one byte of each chosen row.
        for (plane, slices) in zip(&mut planes, slices.chunks(8)) {
            let mut words = [&[0; BLOCK][..mask.len()]; 8];
            zip(&mut words, slices)
                .for_each(|(words, slice)| *words = &slice[start..][..mask.len()]);
            to_bytes(plane, words, mask);
        }

        // Join each row's bytes into a number.
        match slices.len().div_ceil(8) {
            0 => widen::<0>(values, &planes, rows, base),
            1 => widen::<1>(values, &planes, rows, base),
            2 => widen::<2>(values, &planes, rows, base),
            3 => widen::<3>(values, &planes, rows, base),
            4 => widen::<4>(values, &planes, rows, base),
            5 | 6 => widen::<6>(values, &planes, rows, base),
            _ => widen::<8>(values, &planes, rows, base),
        }
    }
}

/// Fills `plane` with a byte for each row of `mask`, whose bits come from the eight slices.
#[inline]
#[target_feature(enable = "popcnt,avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi2")]
fn to_bytes(plane: &mut Plane, slices: [&[u64]; 8], mask: &[u64]) {
    let mut at = 0;
    for (word, &wanted) in mask.iter().enumerate() {
        let mut bytes = _mm512_setzero_si512();
        for (bit, slice) in slices.iter().enumerate() {
            bytes = _mm512_mask_add_epi8(bytes, slice[word], bytes, _mm512_set1_epi8(1 << bit));
        }
        let packed = _mm512_maskz_compress_epi8(wanted, bytes);
        // SAFETY: the range is of 64 bytes.
        unsafe { _mm512_storeu_si512(plane[at..at + 64].as_mut_ptr().cast(), packed) };
        at += wanted.count_ones() as usize;
    }
}

/// Appends `rows` numbers. Each is `base` plus the number whose bytes are in the first `PLANES`
/// planes.
#[inline]
#[target_feature(enable = "popcnt,avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi2")]
fn widen<const PLANES: usize>(values: &mut Vec<i64>, planes: &[Plane; 8], rows: usize, base: i64) {
    let end = values.len() + rows;
    values.reserve(rows + 8);
    let room = &mut values.spare_capacity_mut()[..rows.next_multiple_of(8)];
    for (at, room) in zip((0..).step_by(8), room.chunks_exact_mut(8)) {
        let mut sum = _mm512_set1_epi64(base);
        for (shift, plane) in zip((0..).step_by(8), &planes[..PLANES]) {
            let bytes = i64::from_le_bytes(*plane[at..].first_chunk().expect("a plane has room"));
            let wide = _mm512_cvtepu8_epi64(_mm_cvtsi64_si128(bytes));
            sum = _mm512_add_epi64(sum, _mm512_sllv_epi64(wide, _mm512_set1_epi64(shift)));
        }
        // SAFETY: there is room for eight values.
        unsafe { _mm512_storeu_si512(room.as_mut_ptr().cast(), sum) };
    }
    // SAFETY: the loop has written every value before `end`.
    unsafe { values.set_len(end) };
}

/// Slices a value for each row of `mask`: the AVX-512 version of [`super::kernels::scatter`].
#[target_feature(enable = "popcnt,avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi2")]
pub fn scatter(slices: &mut [&mut [u64]], mut values: &[i64], mask: &[u64], base: i64) {
    let mut plane: Plane = [0; BLOCK * 64 + 64];
    for (start, mask) in zip((0..).step_by(BLOCK), mask.chunks(BLOCK)) {
        let rows: usize = mask.iter().map(|word| word.count_ones() as usize).sum();
        let block = values.split_off(..rows).expect("there is a value for each row");
        for (shift, slices) in zip((0..).step_by(8), slices.chunks_mut(8)) {
            // Take one byte of each value, and spread its bits over eight slices.
            zip(&mut plane, block)
                .for_each(|(byte, v)| *byte = (v.wrapping_sub(base) >> shift) as u8);
            let mut at = 0;
            for (word, &wanted) in zip(start.., mask) {
                // SAFETY: the range is of 64 bytes.
                let packed = unsafe { _mm512_loadu_si512(plane[at..at + 64].as_ptr().cast()) };
                let bytes = _mm512_maskz_expand_epi8(wanted, packed);
                for (bit, slice) in slices.iter_mut().enumerate() {
                    slice[word] = _mm512_test_epi8_mask(bytes, _mm512_set1_epi8(1 << bit));
                }
                at += wanted.count_ones() as usize;
            }
        }
    }
}
