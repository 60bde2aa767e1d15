//! The kernels that turn values into slices and back, at every width and with every instruction set.

use bsi_core::bits::simd::Level;
use bsi_core::bits::{Ones, kernels};
use fastrand::Rng;

#[test]
fn values_survive_slicing_and_gathering() {
    let rng = &mut Rng::with_seed(1);
    for width in 0..=64 {
        let words = rng.usize(1..40);
        let value = |_| rng.u64(..).unbounded_shr(64 - width);
        let values: Vec<u64> = (0..words * 64).map(value).collect();
        for rarity in [0, 1, 4, 8] {
            let word = |_| (0..rarity).fold(!0, |word, _| word & rng.u64(..));
            let mask: Vec<u64> = (0..words).map(word).collect();
            let shifted = |row: usize| (-5i64).wrapping_add_unsigned(values[row]);
            let expected: Vec<i64> = Ones::new(&mask).map(shifted).collect();
            Level::each(|level| {
                let mut slices = vec![vec![0; words]; width as usize];
                for (bit, slice) in (0..).zip(&mut slices) {
                    kernels::extract_slice(slice, &values, bit);
                }
                let slices: Vec<&[u64]> = slices.iter().map(Vec::as_slice).collect();
                let mut gathered = Vec::new();
                kernels::gather(&mut gathered, &slices, &mask, -5);
                assert!(gathered == expected, "{width} slices at {level:?}");

                let mut again = vec![vec![!0; words]; width as usize];
                let mut targets: Vec<_> = again.iter_mut().map(Vec::as_mut_slice).collect();
                kernels::scatter(&mut targets, &gathered, &mask, -5);
                for (again, slice) in again.iter().zip(slices) {
                    assert!(again.iter().copied().eq(slice.iter().zip(&mask).map(|(s, m)| s & m)));
                }
            });
        }
    }
}
