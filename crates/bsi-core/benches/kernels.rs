//! The kernels on one segment, with each instruction set.

use std::hint::black_box;
use std::time::Duration;

use bsi_core::bits::simd::Level;
use bsi_core::bits::{Bitmap, Fragment, SEGMENT_ROWS, kernels, words_for};
use criterion::Criterion;
use fastrand::Rng;

/// Random words, in which one bit in `2^rarity` is set.
fn words(rng: &mut Rng, rarity: u32) -> Vec<u64> {
    let mut word = || (0..rarity).fold(!0, |word, _| word & rng.u64(..));
    (0..words_for(SEGMENT_ROWS)).map(|_| word()).collect()
}

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(50))
        .measurement_time(Duration::from_millis(200))
        .sample_size(20)
        .nresamples(2000)
        .configure_from_args();
    let rng = &mut Rng::with_seed(1);
    let bitmap = |words: &[u64]| Bitmap::of(Fragment::Dense(words), SEGMENT_ROWS);
    let [mut a, mut b, c] = [1; 3].map(|rarity| bitmap(&words(rng, rarity)));
    let (a, b, c) = (a.words_mut(), b.words_mut(), c.words());
    let slices = [1; 16].map(|rarity| bitmap(&words(rng, rarity)));
    let slices = slices.each_ref().map(Bitmap::words);
    let masks = [0, 1, 3, 7].map(|rarity| (1 << rarity, words(rng, rarity)));
    let values: Vec<u64> = (0..SEGMENT_ROWS).map(|_| rng.u64(..)).collect();
    let mut gathered = Vec::with_capacity(SEGMENT_ROWS);

    Level::each(|level| {
        let mut run = |name: &str, kernel: &mut dyn FnMut()| {
            criterion.bench_function(&format!("{name}/{level:?}"), |b| b.iter(&mut *kernel));
        };
        run("and", &mut || kernels::and(a, c));
        run("full_add", &mut || kernels::full_add(a, b, c));
        run("count_and", &mut || _ = black_box(kernels::count_and(b, c)));
        run("count_ranges", &mut || _ = black_box(kernels::count_ranges(c)));
        run("extract_slice", &mut || kernels::extract_slice(a, &values, black_box(9)));
        for (one_in, mask) in &masks {
            run(&format!("gather_1_in_{one_in}"), &mut || {
                gathered.clear();
                kernels::gather(&mut gathered, &slices, mask, 0);
            });
        }
    });
    criterion.final_summary();
}
