//! Fragments and slices against a naive model, with every instruction set.

mod fragments;
mod slices;

use bsi_core::bits::{Bitmap, SEGMENT_ROWS};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn config() -> ProptestConfig {
    ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() }
}

/// Segment sizes, including sizes at the boundaries of words and vectors.
fn sizes() -> impl Strategy<Value = usize> {
    prop_oneof![4 => 1..2000usize, 2 => prop::sample::select(&[63, 64, 65, 511, 512, 513]), 1 => Just(SEGMENT_ROWS)]
}

/// A set whose density and clustering force each of the forms in turn.
fn random_set(rng: &mut fastrand::Rng, rows: usize) -> Vec<bool> {
    let mut inside = false;
    let style = rng.u8(..6);
    let mut next = || match style {
        0 => false,
        1 => true,
        2 => rng.u8(..100) == 0,
        3 => rng.u8(..100) != 0,
        4 => rng.bool(),
        _ => {
            inside ^= rng.u16(..300) == 0;
            inside
        }
    };
    (0..rows).map(|_| next()).collect()
}

fn bitmap(set: &[bool]) -> Bitmap {
    let mut bitmap = Bitmap::none(set.len());
    (0..set.len()).filter(|&row| set[row]).for_each(|row| bitmap.insert(row));
    bitmap
}

fn rows_where(rows: usize, test: impl Fn(usize) -> bool) -> Bitmap {
    bitmap(&(0..rows).map(test).collect::<Vec<_>>())
}
