//! Moving a slice between its stored order, which has a bit for each key that is present, and its
//! window, which has a bit for each possible key.
//!
//! These functions cannot be `kernel!`s, since the compiler does not turn the portable loops into
//! the `pdep` and `pext` instructions.

#![allow(unsafe_code)]

use std::iter::zip;

use crate::bits::Ones;

#[cfg(target_arch = "x86_64")]
use {
    crate::bits::simd::Level,
    std::arch::x86_64::{_pdep_u64, _pext_u64},
};

/// Spreads the leading bits of `packed` over the positions of the ones of `mask`.
pub fn deposit(target: &mut [u64], packed: &[u64], mask: &[u64]) {
    #[cfg(target_arch = "x86_64")]
    if Level::current() >= Level::Avx2 {
        #[target_feature(enable = "bmi2,popcnt")]
        fn bmi2(target: &mut [u64], packed: &[u64], mask: &[u64]) {
            deposit_with(target, packed, mask, |bits, mask| _pdep_u64(bits, mask));
        }
        // SAFETY: these levels are only chosen on a processor with BMI2 and POPCNT.
        return unsafe { bmi2(target, packed, mask) };
    }
    deposit_with(target, packed, mask, |bits, mask| {
        Ones::new(&[mask]).enumerate().fold(0, |word, (rank, at)| word | (bits >> rank & 1) << at)
    });
}

/// Packs the bits of `source` at the ones of `mask` into `packed`, which must be zero.
pub fn extract(packed: &mut [u64], source: &[u64], mask: &[u64]) {
    #[cfg(target_arch = "x86_64")]
    if Level::current() >= Level::Avx2 {
        #[target_feature(enable = "bmi2,popcnt")]
        fn bmi2(packed: &mut [u64], source: &[u64], mask: &[u64]) {
            extract_with(packed, source, mask, |word, mask| _pext_u64(word, mask));
        }
        // SAFETY: these levels are only chosen on a processor with BMI2 and POPCNT.
        return unsafe { bmi2(packed, source, mask) };
    }
    extract_with(packed, source, mask, |word, mask| {
        Ones::new(&[mask]).enumerate().fold(0, |bits, (rank, at)| bits | (word >> at & 1) << rank)
    });
}

#[inline(always)]
fn deposit_with(target: &mut [u64], packed: &[u64], mask: &[u64], pdep: impl Fn(u64, u64) -> u64) {
    let word = |index: usize| u128::from(packed.get(index).copied().unwrap_or(0));
    let mut at = 0;
    for (target, &mask) in zip(target, mask) {
        let bits = (word(at / 64 + 1) << 64 | word(at / 64)) >> (at % 64);
        *target = pdep(bits as u64, mask);
        at += mask.count_ones() as usize;
    }
}

#[inline(always)]
fn extract_with(packed: &mut [u64], source: &[u64], mask: &[u64], pext: impl Fn(u64, u64) -> u64) {
    let mut at = 0;
    // The bits so far of the word of `packed` that is being filled.
    let mut open = 0;
    for (&word, &mask) in zip(source, mask) {
        let bits = u128::from(open) | u128::from(pext(word, mask)) << (at % 64);
        let end = at + mask.count_ones() as usize;
        if let Some(word) = packed.get_mut(at / 64) {
            *word = bits as u64;
        }
        open = if end / 64 == at / 64 { bits as u64 } else { (bits >> 64) as u64 };
        at = end;
    }
    if let Some(word) = packed.get_mut(at / 64) {
        *word = open;
    }
}
