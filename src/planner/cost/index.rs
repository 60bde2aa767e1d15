//! The costs of reading the index.

use bsi_core::bits::SEGMENT_ROWS;
use bsi_core::eval::{Needs, View};
use bsi_core::store::format::NumberEntry;

use super::Cost;
use crate::column::Class;
use crate::pg::planner::IndexPath;
use crate::pg::types::datum::Type;
use crate::planner::builder::PathBuilder;
use crate::planner::index::RelIndex;
use crate::query::{ColumnRead, Translator, UnboundCondition};

/// In operator calls: reading and combining a fragment of a full segment, a page of the tail, and
/// putting a row in a bitmap scan's bitmap.
const FRAGMENT: f64 = 40.0;
const TAIL_PAGE: f64 = 400.0;
const BITMAP_ROW: f64 = 2.0;

/// In operator calls: reading a term of a column whose values are wanted, and each of its rows.
const TERM: f64 = 80.0;
const TERM_ROW: f64 = 0.02;

/// In operator calls: going through the rows of the terms on one page.
const ELEMENT_PAGE: f64 = 500.0;

/// What a fragment costs in a segment of few rows, as a share of [`FRAGMENT`].
const SMALL_FRAGMENT: f64 = 0.125;

/// The terms of a comparand whose value is not known yet.
const DEFAULT_TERMS: f64 = 10.0;

/// The share of a page that a term's fragment takes.
const TERM_PAGES: f64 = 0.25;

/// One pass over the index for everything that has been translated.
pub fn pass(PathBuilder { index, translator, .. }: &PathBuilder) -> Cost {
    let rows: f64 = index.meta.runs.iter().map(|run| f64::from(run.rows)).sum();
    let full_segments = rows / SEGMENT_ROWS as f64;

    let (mut lookups, mut pages) = (0.0, 0.0);
    for read in &translator.reads {
        let terms = terms(index, translator, read);
        lookups += terms.unwrap_or(1.0);
        pages += terms.map_or_else(|| slices(index, read.column), |terms| terms * TERM_PAGES);
    }
    let all_pages = f64::from(index.opt.info().pages);
    let tail = index.meta.tail.pages() as f64;
    let lookups = (lookups + 1.0) * index.meta.runs.len() as f64;
    let random = 1.0 + lookups.min(all_pages.sqrt());
    let sequential = (lookups + pages * full_segments).min(all_pages) + tail;
    let fragments = lookups + pages * (full_segments + index.segments() * SMALL_FRAGMENT);
    Cost::pages(index.opt.info().reltablespace, random, sequential)
        + Cost::operators(fragments * FRAGMENT + (tail - 0.5) * TAIL_PAGE)
}

/// How many slices a column has, going by one segment of the largest run.
fn slices(index: &RelIndex, column: usize) -> f64 {
    *index.slices[column].get_or_init(|| {
        sample_numbers(index, column, false).map_or(1.0, |entry| entry.slices.len() as f64)
    })
}

fn sample_numbers(index: &RelIndex, column: usize, is_last: bool) -> Option<NumberEntry> {
    let view = View::of(index.index.pages.clone(), index.meta.clone(), Needs::default(), 0);
    index.index.or_raise(view.sample_numbers(column, is_last))
}

/// About how far apart a column's least and greatest values are, going by the ends of the largest run.
pub fn span(index: &RelIndex, column: usize) -> Option<f64> {
    // The estimate would show in EXPLAIN, and the values may be those of hidden rows.
    if index.safety().may_have_hidden_rows() {
        return None;
    }
    let decoder = index.index.column(column).decoder();
    let ends = [false, true].map(|is_last| sample_numbers(index, column, is_last));
    let numbers = ends.iter().flatten().flat_map(|entry| [entry.min, entry.max]);
    let values = numbers.map(|number| decoder.magnitude(number));
    Some((values.clone().fold(f64::MIN, f64::max) - values.fold(f64::MAX, f64::min)).max(0.0))
}

/// How many distinct values a column has in some of its rows.
pub fn distinct(index: &RelIndex, column: usize, rows: f64) -> f64 {
    index.rel.planner().distinct([index.opt.column(column)], rows)
}

/// Reading which value each row has. Every term of a column is read, however few rows are selected.
pub fn read_values(index: &RelIndex, column: usize) -> Cost {
    if matches!(index.index.column(column).class(), Class::Ordered(_)) {
        return Cost::default();
    }
    let all = index.rel.info().tuples.max(1.0);
    let statistics = index.rel.distinct_in_all(index.opt.column(column));
    Cost::operators(TERM * all.min(index.segments().max(1.0) * statistics) + TERM_ROW * all)
}

/// Reading every term of a column that has many in each row. Most of an index is such terms, and one
/// segment's lie scattered among the others'.
pub fn read_elements(index: &RelIndex) -> Cost {
    let pages = f64::from(index.opt.info().pages);
    Cost::pages(index.opt.info().reltablespace, pages / 2.0, pages / 2.0)
        + Cost::operators(ELEMENT_PAGE * pages)
}

/// How many terms a read looks up; `None` if it reads the slices of a number.
fn terms(index: &RelIndex, translator: &Translator, read: &ColumnRead) -> Option<f64> {
    let column = index.index.column(read.column);
    if matches!(column.class(), Class::Ordered(_)) {
        return None;
    }
    let Some(comparand) = read.comparand.map(|at| translator.arguments[at].0) else {
        return Some(1.0);
    };
    let terms = match (Type::of(comparand.type_id()), comparand.constant_value()) {
        (_, Some(value)) => return Some(value.map_or(0, |v| column.count_fragments(v)) as f64),
        (Type::Scalar(_), _) if column.class() != Class::Trigrams => 1.0,
        _ => DEFAULT_TERMS,
    };
    Some(terms * column.fragments_per_term() as f64)
}

/// The cost of building the bitmap of an ordinary bitmap scan, and the selectivity from which the
/// planner costs the heap scan.
pub fn bitmap_scan(path: &IndexPath) -> (f64, f64) {
    let table = path.rel.info();
    let tuples = table.tuples.max(1.0);
    let selectivity = path.rel.selectivity(&path.clauses, Some(path.index));
    if path.index.info().hypothetical {
        return (Cost::operators(tuples * selectivity).total(), selectivity);
    }
    RelIndex::with(path.rel, path.index, |index| {
        index.is_parameterized = true;
        let mut builder = PathBuilder::new(index);
        let conditions =
            path.clauses.iter().filter_map(|it| builder.translator.condition(it.expr()).ok());
        let condition = UnboundCondition::And(conditions.collect());
        let share = builder.candidates(&condition, selectivity);
        let pass = pass(&builder);
        if index.index.schema.pages_per_bit.is_none() {
            return ((pass + Cost::operators(BITMAP_ROW * tuples * share)).total(), share);
        }
        // The planner expects a page for each tuple. Report one tuple for each page, and charge for
        // rechecking the others here.
        let recheck = Cost::tuples(1.0) + Cost::cpu(table.baserestrictcost.per_tuple);
        let pages = share * f64::from(table.pages);
        let one_a_page = (2.0 * pages / (2.0 - share) / tuples).min(1.0);
        ((pass + recheck * (tuples * share)).total(), one_a_page)
    })
}
