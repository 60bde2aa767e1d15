//! Generated fragments, and queries over them that count how often a fragment is read.

use std::cell::Cell;

use bsi_core::Result;
use bsi_core::bits::{Bitmap, Form, Fragment, FragmentBuf, Shape};
use bsi_core::count::Inputs;
use fastrand::Rng;
use zerocopy::IntoBytes;

/// A fragment in the form in which it would be stored.
pub struct Stored {
    shape: Shape,
    /// The bytes, after padding that aligns them as a page does.
    words: Vec<u64>,
    start: usize,
    length: usize,
}

impl Stored {
    pub fn new(set: &Bitmap) -> Self {
        let mut buffer = FragmentBuf::default();
        let fragment = buffer.pack(set);
        let length = fragment.bytes().len();
        let mut words = vec![0u64; length / 8 + 9];
        let start = words.as_bytes().as_ptr().align_offset(64);
        words.as_mut_bytes()[start..][..length].copy_from_slice(fragment.bytes());
        Self { shape: fragment.shape(set.rows()), words, start, length }
    }
}

pub struct Query<'a> {
    rows: usize,
    stored: Vec<&'a Stored>,
    shapes: Vec<Shape>,
    pub looks: Cell<usize>,
}

impl<'a> Query<'a> {
    /// `n` distinct fragments of a pool.
    pub fn draw(rng: &mut Rng, pool: &'a [Stored], n: usize, rows: usize) -> Self {
        let mut stored = rng.choose_multiple(pool, n);
        rng.shuffle(&mut stored);
        let shapes = stored.iter().map(|stored| stored.shape).collect();
        Self { rows, stored, shapes, looks: Cell::new(0) }
    }

    /// Checks a fragment's bytes as the index does. The baselines may keep several at once.
    pub fn look(&self, index: usize) -> Fragment<'a> {
        let Stored { shape, words, start, length } = self.stored[index];
        self.looks
            .set(self.looks.get() + usize::from(!matches!(shape.form, Form::None | Form::All)));
        Fragment::read(shape.form, &words.as_bytes()[*start..][..*length], self.rows).unwrap()
    }

    /// The numbers of the inputs, smallest first.
    pub fn ascending(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.shapes.len()).collect();
        order.sort_unstable_by_key(|&index| self.shapes[index].count);
        order
    }
}

impl Inputs for Query<'_> {
    fn rows(&self) -> usize {
        self.rows
    }

    fn shapes(&self) -> &[Shape] {
        &self.shapes
    }

    fn with_fragment(&self, index: usize, f: &mut dyn FnMut(Fragment)) -> Result<()> {
        f(self.look(index));
        Ok(())
    }
}

/// A number between two others, uniform in its logarithm.
pub fn log_uniform(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low * (high / low).powf(rng.f64())
}

/// The number of failures before a success of the given chance.
fn gap(rng: &mut Rng, chance: f64) -> usize {
    ((1.0 - rng.f64()).ln() / (1.0 - chance.min(0.999)).ln()) as usize
}

/// A set that holds each row with the same probability.
pub fn scattered(rng: &mut Rng, rows: usize, density: f64) -> Bitmap {
    let mut set = Bitmap::none(rows);
    let mut row = gap(rng, density);
    while row < rows {
        set.insert(row);
        row += 1 + gap(rng, density);
    }
    set
}

/// A set made of ranges of the given mean length.
pub fn clustered(rng: &mut Rng, rows: usize, density: f64, length: f64) -> Bitmap {
    let mut set = Bitmap::none(rows);
    let mut row = 0;
    while row < rows {
        let start = rows.min(row + gap(rng, density / (1.0 - density) / length));
        row = rows.min(start + 1 + gap(rng, 1.0 / length));
        set.insert_range(start..row);
    }
    set
}

/// A kind of input, and how to make one for a segment of so many rows.
pub type Family = (&'static str, fn(&mut Rng, usize) -> Bitmap);

pub const FAMILIES: [Family; 7] = [
    ("rare", |rng, rows| between(rng, rows, 0.000_1, 0.002)),
    ("sparse", |rng, rows| between(rng, rows, 0.002, 0.03)),
    ("dense", |rng, rows| between(rng, rows, 0.05, 0.6)),
    ("clustered", |rng, rows| {
        let (density, length) = (log_uniform(rng, 0.01, 0.4), log_uniform(rng, 100.0, 1000.0));
        clustered(rng, rows, density, length)
    }),
    ("skewed", |rng, rows| between(rng, rows, 0.000_05, 0.5)),
    // A query term of the docs workload: a row draws 43 of 10,000 terms with a 70-30 skew.
    ("docs", |rng, rows| {
        let term = (10_000.0 * rng.f64().powf(1.5)).floor();
        let below = |term: f64| (term / 10_000.0).powf(1.0 / 3.376);
        scattered(rng, rows, 1.0 - (1.0 - below(term + 1.0) + below(term)).powi(43))
    }),
    // Words of text: some are common, and long rows hold many, so that inputs are correlated.
    ("text", |rng, rows| {
        let density = log_uniform(rng, 0.000_2, 0.2);
        let (mut set, mut long) = (scattered(rng, rows, density), Bitmap::none(rows));
        let chance = (density * 20.0).min(0.9);
        (0..rows).step_by(61).filter(|_| rng.f64() < chance).for_each(|row| long.insert(row));
        set.or(&long);
        set
    }),
];

fn between(rng: &mut Rng, rows: usize, low: f64, high: f64) -> Bitmap {
    let density = log_uniform(rng, low, high);
    scattered(rng, rows, density)
}
