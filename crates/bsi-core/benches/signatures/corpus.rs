//! Generated rows, and their signatures in slices.

use bsi_core::bits::{Bitmap, SEGMENT_ROWS};
use bsi_core::signature::{Scheme, worth_reading};
use fastrand::Rng;

/// No row has a term from this one up.
pub const VOCABULARY: u32 = 1_000_000;

/// The distinct terms of each row of a segment.
pub type Segment = Vec<Vec<u32>>;

/// The docs workload: 43 draws of 10,000 terms with a 70-30 skew.
pub fn even(rng: &mut Rng) -> Segment {
    segment(rng, |_| 43, |rng| (10_000.0 * rng.f64().powf(3.376)) as u32)
}

/// Like text: terms follow Zipf's law, and lengths are log-normal, with a median of 18 draws.
pub fn uneven(rng: &mut Rng) -> Segment {
    let normal = |rng: &mut Rng| (0..12).map(|_| rng.f64()).sum::<f64>() - 6.0;
    let length = |rng: &mut Rng| (18.0 * (0.9 * normal(rng)).exp()).ceil() as usize;
    segment(rng, length, |rng| f64::from(VOCABULARY).powf(rng.f64()) as u32)
}

fn segment(
    rng: &mut Rng,
    length: impl Fn(&mut Rng) -> usize,
    term: impl Fn(&mut Rng) -> u32,
) -> Segment {
    let mut row = |_| {
        let mut terms: Vec<u32> = (0..length(rng)).map(|_| term(rng)).collect();
        terms.sort_unstable();
        terms.dedup();
        terms
    };
    (0..SEGMENT_ROWS).map(&mut row).collect()
}

pub fn lengths(segment: &Segment) -> Vec<u32> {
    segment.iter().map(|row| row.len() as u32).collect()
}

pub fn holding(segment: &Segment, terms: &[u32]) -> Bitmap {
    let mut rows = Bitmap::none(segment.len());
    let holds = |row: &usize| terms.iter().all(|term| segment[*row].binary_search(term).is_ok());
    (0..segment.len()).filter(holds).for_each(|row| rows.insert(row));
    rows
}

/// Which bits a term sets.
pub enum Layout {
    Bands(Scheme),
    /// A term sets all its bits in one of several frames, each laid out by the scheme.
    Frames(u16, Scheme),
}

impl Layout {
    pub fn bits(&self) -> u16 {
        match self {
            Self::Bands(scheme) => scheme.bits(),
            Self::Frames(frames, scheme) => frames * scheme.bits(),
        }
    }

    fn positions(&self, term: u32, mut each: impl FnMut(u16)) {
        let (start, scheme) = match self {
            Self::Bands(scheme) => (0, scheme),
            Self::Frames(frames, scheme) => {
                (Rng::with_seed(term.into()).u16(..*frames) * scheme.bits(), scheme)
            }
        };
        scheme.positions(&term.to_le_bytes(), |bit| each(start + bit));
    }
}

/// What queries cost, for each segment.
#[derive(Default, Clone, Copy)]
pub struct Work {
    pub pages: f64,
    pub candidates: f64,
}

impl Work {
    pub fn microseconds(self) -> f64 {
        self.pages * 0.5 + self.candidates
    }
}

pub struct Signatures<'a> {
    layout: &'a Layout,
    slices: Vec<Bitmap>,
    densities: Vec<f64>,
}

impl<'a> Signatures<'a> {
    pub fn new(layout: &'a Layout, segment: &Segment) -> Self {
        let mut slices = vec![Bitmap::none(segment.len()); layout.bits().into()];
        for (row, terms) in segment.iter().enumerate() {
            for &term in terms {
                layout.positions(term, |bit| slices[usize::from(bit)].insert(row));
            }
        }
        let densities = slices.iter().map(|s| s.count() as f64 / segment.len() as f64).collect();
        Self { layout, slices, densities }
    }

    /// The candidates for holding all the terms, and how many pages were read.
    pub fn search(&self, terms: &[u32], sparsest_first: bool) -> (Bitmap, usize) {
        let mut bits: Vec<usize> = Vec::new();
        for &term in terms {
            self.layout.positions(term, |bit| {
                bits.extend((!bits.contains(&bit.into())).then_some(usize::from(bit)));
            });
        }
        let mut candidates = Bitmap::all(SEGMENT_ROWS);
        let mut pages = 0;
        if let Layout::Frames(_, frame) = self.layout {
            // A page holds a whole frame, of that many times fewer rows. One with no candidate is skipped.
            let width = usize::from(frame.bits());
            bits.sort_unstable();
            for bits in bits.chunk_by(|a, b| a / width == b / width) {
                let blocks = candidates.words().chunks(SEGMENT_ROWS.div_ceil(64 * width));
                pages += blocks.filter(|words| words.iter().any(|&word| word != 0)).count();
                bits.iter().for_each(|&bit| candidates.and(&self.slices[bit]));
            }
            return (candidates, pages);
        }
        if sparsest_first {
            bits.sort_by(|&a, &b| self.densities[a].total_cmp(&self.densities[b]));
        }
        for bit in bits {
            if worth_reading(candidates.count(), self.densities[bit]) {
                candidates.and(&self.slices[bit]);
                pages += 1;
            }
        }
        (candidates, pages)
    }
}
