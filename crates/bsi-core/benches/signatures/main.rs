//! Measures the headline result and the refinements of Kocberber and Can's paper on signatures.
//! Prints Markdown tables.
//!
//! It counts pages and false candidates, and prices them at 0.5 and 1 microsecond.

mod corpus;
mod paper;

use bsi_core::signature::Scheme;
use corpus::{Layout, Segment, Signatures, VOCABULARY, Work};
use fastrand::Rng;

const QUERIES: usize = 1000;

fn main() {
    let rng = &mut Rng::with_seed(1);
    paper::run(rng);
    layouts("even rows", &corpus::even(rng), rng);
    layouts("uneven rows", &corpus::uneven(rng), rng);
    block_maps(rng);
}

fn equal_bands(bits: u16, count: u16) -> Scheme {
    Scheme::try_from((0..count).map(|band| (bits + band) / count).collect::<Vec<_>>()).unwrap()
}

/// The width of each band of a scheme, which is all that its serialized form holds.
fn bands_of(scheme: &Scheme) -> Vec<u16> {
    bsi_core::codec::decode(&bsi_core::codec::encode(scheme)).unwrap()
}

/// Compares signature layouts of equal size, on queries that match no row.
fn layouts(title: &str, segment: &Segment, rng: &mut Rng) {
    let lengths = corpus::lengths(segment);
    let mean = lengths.iter().map(|&terms| f64::from(terms)).sum::<f64>() / lengths.len() as f64;
    let chosen = Scheme::choose(None, None, &lengths);
    let (bits, per_term) = (chosen.bits(), u16::from(chosen.bits_per_term()));
    println!("\n## Layouts on {title}\n");
    println!("{mean:.1} terms a row, {bits} bits, in bands of {:?}.", bands_of(&chosen));
    println!("Each cell has pages + false candidates = microseconds, for a segment.\n");
    println!("| Layout | 1 term | 2 terms | 6 terms | 20 terms |\n|---|--:|--:|--:|--:|");

    let textbook = (f64::from(bits) / mean * std::f64::consts::LN_2).round() as u16;
    let third = |count| bands_of(&equal_bands(bits / 3, count));
    let thirds = Scheme::try_from([third(1), third(2), third(3)].concat()).unwrap();
    let frames = |count: u16| Layout::Frames(count, equal_bands(bits / count, per_term));
    let queries = [1, 2, 6, 20].map(|terms| {
        let mut query = |_| (0..terms).map(|_| rng.u32(VOCABULARY..)).collect();
        (0..QUERIES).map(&mut query).collect::<Vec<Vec<u32>>>()
    });
    for (name, layout, sparsest_first) in [
        ("half full, in term order", Layout::Bands(equal_bands(bits, textbook)), false),
        ("half full, sparsest first", Layout::Bands(equal_bands(bits, textbook)), true),
        ("equal bands, as many as chosen", Layout::Bands(equal_bands(bits, per_term)), true),
        ("the paper's thirds, of 1, 2 and 3 bits", Layout::Bands(thirds), true),
        ("chosen bands", Layout::Bands(chosen), true),
        ("20 frames", frames(20), true),
        ("4 frames", frames(4), true),
    ] {
        let signatures = Signatures::new(&layout, segment);
        for row in segment.iter().step_by(10_000) {
            let terms = &row[..row.len().min(3)];
            let (candidates, _) = signatures.search(terms, sparsest_first);
            assert!(corpus::holding(segment, terms).difference(&candidates).is_empty(), "{name}");
        }
        print!("| {name} |");
        for queries in &queries {
            let mut work = Work::default();
            for terms in queries {
                let (candidates, pages) = signatures.search(terms, sparsest_first);
                work.pages += pages as f64 / QUERIES as f64;
                work.candidates += candidates.count() as f64 / QUERIES as f64;
            }
            print!(" {:.1} + {:.1} = {:.1} |", work.pages, work.candidates, work.microseconds());
        }
        println!();
    }
}

/// The terms of a segment, as a Bloom filter: the paper's block maps without their dictionary.
struct BlockMap(Vec<bool>);

impl BlockMap {
    const BITS_PER_TERM: usize = 8;

    fn new(segment: &Segment) -> Self {
        let mut terms = segment.concat();
        terms.sort_unstable();
        terms.dedup();
        let mut map = Self(vec![false; terms.len() * Self::BITS_PER_TERM]);
        terms.iter().for_each(|&term| map.probes(term).into_iter().for_each(|at| map.0[at] = true));
        map
    }

    fn probes(&self, term: u32) -> [usize; 5] {
        let mut hashes = Rng::with_seed(term.into());
        [(); 5].map(|()| hashes.usize(..self.0.len()))
    }

    fn may_hold(&self, term: u32) -> bool {
        self.probes(term).iter().all(|&at| self.0[at])
    }
}

/// Block maps, against spending their space on a longer signature. The figures are for a segment,
/// so one stands for a table of any size.
fn block_maps(rng: &mut Rng) {
    let segment = corpus::uneven(rng);
    let (lengths, map) = (corpus::lengths(&segment), BlockMap::new(&segment));
    let plain = Scheme::choose(None, None, &lengths);
    let extra = (map.0.len() / segment.len()) as u16;
    let longer = Scheme::choose(Some(plain.bits() + extra), None, &lengths);
    let (plain, longer) = (Layout::Bands(plain), Layout::Bands(longer));
    let mut hits = vec![0u32; 2 * VOCABULARY as usize];
    segment.iter().flatten().for_each(|&term| hits[term as usize] += 1);
    let kinds = [100..10_000, VOCABULARY / 10..VOCABULARY, VOCABULARY..2 * VOCABULARY];
    let queries = kinds.map(|terms| [(); QUERIES].map(|()| rng.u32(terms.clone())));

    println!("\n## Block maps on uneven rows\n");
    println!("Microseconds for a segment, with one term, less the rechecks of true hits.\n");
    println!(
        "| Layout | Bits a row | Common term | Rare term | Absent term |\n|---|--:|--:|--:|--:|"
    );
    for (name, layout, map) in [
        ("chosen bands", &plain, None),
        ("chosen bands and a block map", &plain, Some(&map)),
        ("a longer signature", &longer, None),
    ] {
        let signatures = Signatures::new(layout, &segment);
        print!("| {name} | {} |", layout.bits() + map.map_or(0, |_| extra));
        for terms in &queries {
            let mut work = Work::default();
            for &term in terms {
                work.pages += f64::from(map.is_some());
                let mut found = 0;
                if map.is_none_or(|map| map.may_hold(term)) {
                    let (candidates, pages) = signatures.search(&[term], true);
                    (found, work.pages) = (candidates.count() as u32, work.pages + pages as f64);
                }
                work.candidates += f64::from(found.checked_sub(hits[term as usize]).expect(name));
            }
            print!(" {:.0} |", work.microseconds() / QUERIES as f64);
        }
        println!();
    }
}
