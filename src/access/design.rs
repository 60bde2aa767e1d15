//! Choosing the schema of a new index, from its definition and a sample of its table.

#![allow(unsafe_code)]

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use bsi_core::schema::{self, Encoding, Schema};
use bsi_core::signature::{self, Scheme};
use bsi_core::store::format::{Cell, Row, Space};
use pgrx::PgSqlErrorCode::*;

use crate::column::{Class, Definition, ScaleSample};
use crate::index::{self, OrRaiseOnIndex, options};
use crate::pg::access::tuples::{Scope, Tuple, TupleSource};
use crate::pg::error::Report;
use crate::pg::types::datum;

/// How many heap pages are sampled, evenly spaced, and how many rows are kept at most.
const SAMPLE_PAGES: u64 = 1000;
const SAMPLE_ROWS: u64 = 30_000;
const SAMPLE_TERMS: usize = 1 << 20;

/// The schema for a new index: each column's encoding and scale.
pub fn choose(source: &TupleSource, definitions: &[Definition]) -> Schema {
    let [bins, pages_per_bit] = options::of_index(source.index);
    check(source, definitions);
    let mut schema = Schema::new(definitions.iter().map(exact).collect());
    // Without a sample, every column keeps its exact encoding.
    let has_signature = definitions.iter().any(|definition| definition.is_signature);
    let chooses_scales = bins.is_none()
        && pages_per_bit.is_none()
        && definitions.iter().any(Definition::lacks_scale);
    if chooses_scales || bins.is_some() || has_signature {
        let samples = sample(source, definitions, &schema);
        for (position, sample) in samples.into_iter().enumerate() {
            let encoding = &mut schema.columns[position].encoding;
            if definitions[position].is_signature {
                let ([bits, per_term], has_map) = options::of_signature(source.index, position);
                let roomy = signature::bits_for_rare_terms(&sample.terms, sample.distinct.len());
                let bits = bits.or(roomy.filter(|_| per_term.is_none()));
                let scheme = Scheme::choose(bits, per_term.map(|n| n as u8), &sample.terms);
                let parts = signature::map_parts(sample.terms.len(), sample.distinct.len());
                *encoding =
                    Encoding::Signature { scheme, map_parts: if has_map { parts } else { 0 } };
            } else if let (Encoding::Slices, Some(bins)) = (&encoding, bins) {
                if sample.numbers.is_empty() {
                    announce_no_bins(source, &definitions[position]);
                } else {
                    *encoding = Encoding::bins(sample.numbers, bins.into());
                }
            } else if chooses_scales && definitions[position].lacks_scale() {
                schema.columns[position].scale = sample.scales.choose();
            }
        }
    }
    Schema { pages_per_bit, ..schema }
}

/// Says that a column gets no bins. With no values to choose bounds from, as after TRUNCATE, every
/// value would fall into one bin.
fn announce_no_bins(source: &TupleSource, column: &Definition) {
    let index = source.index.name();
    let column = &column.name;
    Report::notice(format!("index \"{index}\" will store column \"{column}\" without bins"))
        .detail("No values were found to choose bins from.")
        .hint("REINDEX it once the table is loaded.")
        .send();
}

/// The encoding of a column that loses nothing.
fn exact(definition: &Definition) -> schema::ColumnSchema {
    let encoding = match definition.class {
        Class::Ordered(_) => Encoding::Slices,
        Class::Weights => Encoding::Weights,
        _ => Encoding::Terms,
    };
    schema::ColumnSchema { encoding, scale: definition.declared_scale() }
}

/// Refuses what the index could not honour, and options that make no sense together.
fn check(source: &TupleSource, definitions: &[Definition]) {
    let [bins, pages_per_bit] = options::of_index(source.index);
    let senseless = |message: String| Report::new(ERRCODE_INVALID_PARAMETER_VALUE, message);
    for (position, definition) in definitions.iter().enumerate() {
        let Definition { name, class, is_signature, collation, .. } = definition;
        if class.is_collatable() && !datum::is_deterministic(*collation) {
            let message =
                format!("bsi cannot index column \"{name}\" with a nondeterministic collation");
            Report::new(ERRCODE_FEATURE_NOT_SUPPORTED, message)
                .hint("Use a deterministic collation, or index an expression such as lower().")
                .raise();
        }
        if pages_per_bit.is_some() && !matches!(class, Class::Ordered(_) | Class::Category(_)) {
            let message = format!("option \"pages_per_bit\" cannot be used with column \"{name}\"");
            let why =
                "A page-level index takes scalar columns with their default operator classes.";
            senseless(message).detail(why).raise();
        }
        if *is_signature
            && let ([Some(bits), Some(per_term)], _) = options::of_signature(source.index, position)
            && per_term > bits
        {
            let text =
                format!("option \"bits_per_term\" of column \"{name}\" exceeds option \"bits\"");
            senseless(text).raise();
        }
    }
    if bins.is_some()
        && !definitions.iter().any(|definition| matches!(definition.class, Class::Ordered(_)))
    {
        senseless("option \"bins\" needs a column of an ordered type".into())
            .detail("Bins apply to numbers, dates and times.")
            .raise();
    }
}

/// What a sample of the table shows of one column.
#[derive(Clone, Default)]
struct Sample {
    numbers: Vec<i64>,
    scales: ScaleSample,
    /// How many terms each row has, unless it has none.
    terms: Vec<u32>,
    /// Hashes of the terms, up to [`SAMPLE_TERMS`] of them.
    distinct: HashSet<u64>,
}

/// Encodes some rows in the exact forms of their columns, and looks at the cells.
fn sample(source: &TupleSource, definitions: &[Definition], exact: &Schema) -> Vec<Sample> {
    let mut samples = vec![Sample::default(); definitions.len()];
    let blocks = u64::from(source.table.blocks());
    let pages = blocks.min(SAMPLE_PAGES);
    let mut row = Row::default();
    let hasher = RandomState::new();
    for page in 0..pages {
        let block = (page * blocks / pages) as u32;
        let mut room = SAMPLE_ROWS / pages;
        let add = |tid, tuple: &Tuple| {
            let Some(left) = room.checked_sub(1) else { return };
            room = left;
            // SAFETY: the source forms its tuples for the index that has these columns.
            unsafe { index::encode(exact, definitions, tid, tuple, &mut row) };
            for (position, column) in definitions.iter().enumerate().filter(|c| c.1.lacks_scale()) {
                // SAFETY: the index has this column.
                if let Some(value) = unsafe { tuple.get(position, column.class.value_type()) } {
                    samples[position].scales.add(value);
                }
            }
            let mut terms = vec![0; samples.len()];
            let count = |column: usize, cell| match cell {
                Cell::Number(number) => samples[column].numbers.push(number),
                Cell::Member(Space::Term | Space::Digest, term) => {
                    terms[column] += 1;
                    let distinct = &mut samples[column].distinct;
                    if definitions[column].is_signature && distinct.len() < SAMPLE_TERMS {
                        distinct.insert(hasher.hash_one(term));
                    }
                }
                Cell::Member(..) | Cell::Mapped(_) => {}
            };
            row.as_ref().for_each_cell(count).or_raise(source.index);
            for (sample, count) in samples.iter_mut().zip(terms) {
                sample.terms.extend((count > 0).then_some(count));
            }
        };
        // SAFETY: the samples hold only numbers.
        unsafe { source.scan(Scope::Blocks(block..block + 1), add) };
    }
    samples
}
