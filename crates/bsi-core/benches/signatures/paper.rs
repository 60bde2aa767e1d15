//! Tests the headline result of Kocberber and Can: with 300 bits, 10 per term, 20 terms a row and
//! ten million rows, a query that matches no row reads 0.535 of the blocks of 23 slices.

use bsi_core::bits::{Bitmap, SEGMENT_ROWS};
use bsi_core::signature::Scheme;
use fastrand::Rng;

const ROWS: usize = 10_000_000;
const TERMS_PER_ROW: usize = 20;
const VOCABULARY: u32 = 200_000;
const STEPS: usize = 23;
const QUERIES: usize = 3;

pub fn run(rng: &mut Rng) {
    let scheme = Scheme::try_from(vec![30; 10]).unwrap();
    let sizes = [256, 1024, SEGMENT_ROWS / 8];
    let (mut shares, mut false_rows) = ([0.0; 3], 0);
    for _ in 0..QUERIES {
        let signatures = signatures(rng, &scheme);
        let expected = signatures.iter().filter(|&&row| row == (1 << STEPS) - 1).count();
        for (share, bytes) in shares.iter_mut().zip(sizes) {
            let (read, left) = evaluate(&signatures, bytes * 8);
            assert_eq!(left, expected, "skipping blocks changed the candidates");
            *share += read as f64 / (STEPS * ROWS.div_ceil(bytes * 8) * QUERIES) as f64;
        }
        false_rows += expected;
    }
    println!("\n## The share of blocks that a query with no hits reads\n");
    println!("| Block, bytes | Measured | Independent bits | The paper's equation 18 |");
    println!("|--:|--:|--:|--:|");
    for (share, bytes) in shares.iter().zip(sizes) {
        let (exact, paper) = (independent(bytes * 8), equation_18(bytes * 8));
        println!("| {bytes} | {share:.3} | {exact:.3} | {paper:.3} |");
    }
    println!("\n{QUERIES} queries left {false_rows} false candidates in all.");
}

/// For each row, the bits of its signature that a new query reads, in the order of reading.
fn signatures(rng: &mut Rng, scheme: &Scheme) -> Vec<u32> {
    let mut query = Vec::new();
    while query.len() < STEPS {
        let absent = rng.u32(VOCABULARY..).to_le_bytes();
        scheme.positions(&absent, |bit| query.extend((!query.contains(&bit)).then_some(bit)));
    }
    let mut step_of = [0u32; 300];
    (0..STEPS).for_each(|step| step_of[usize::from(query[step])] = 1 << step);
    let mut terms = vec![0; VOCABULARY as usize];
    for (term, bits) in (0u32..).zip(&mut terms) {
        scheme.positions(&term.to_le_bytes(), |bit| *bits |= step_of[usize::from(bit)]);
    }
    let mut row = |_| (0..TERMS_PER_ROW).fold(0, |row, _| row | terms[rng.usize(..terms.len())]);
    (0..ROWS).map(&mut row).collect()
}

/// How many blocks are read, and how many candidates are left.
fn evaluate(signatures: &[u32], block_rows: usize) -> (usize, usize) {
    let (mut read, mut left) = (0, 0);
    for block in signatures.chunks(block_rows) {
        let values: Vec<u64> = block.iter().map(|&row| row.into()).collect();
        let (mut candidates, mut slice) = (Bitmap::all(block.len()), Bitmap::none(block.len()));
        for step in 0..STEPS as u32 {
            bsi_core::bits::kernels::extract_slice(slice.words_mut(), &values, step);
            candidates.and(&slice);
            read += 1;
            if candidates.is_empty() {
                break;
            }
        }
        left += candidates.count();
    }
    (read, left)
}

/// The chance that a row has the query's bit in each of `steps` slices: the paper's equation 5.
fn passing(steps: usize) -> f64 {
    (1.0 - (1.0 - 10.0 / 300.0f64).powi(TERMS_PER_ROW as i32)).powi(steps as i32)
}

/// The share of blocks that are read if rows pass independently. A block is read at a step unless
/// all of its rows have failed an earlier one.
fn independent(block_rows: usize) -> f64 {
    let read = |steps| 1.0 - (1.0 - passing(steps)).powi(block_rows as i32);
    (0..STEPS).map(read).sum::<f64>() / STEPS as f64
}

/// The paper's estimate of the share of blocks that are read. It uses the leading term of equation
/// 14 for the chance that a block has a candidate.
fn equation_18(block_rows: usize) -> f64 {
    let all = ROWS.div_ceil(block_rows) as f64;
    let (mut blocks, mut read) = (all, 0.0);
    for steps in 1..=STEPS {
        read += blocks;
        blocks *= 1.0 - (1.0 - 1.0 / blocks.max(1.0)).powf(ROWS as f64 * passing(steps));
    }
    read / (all * STEPS as f64)
}
