//! What reading an index, and the heap tuples that it finds, is expected to cost.

use std::ops::{Add, Mul};

use bsi_core::bits::SEGMENT_ROWS;
use bsi_core::eval::Needs;
use bsi_core::store::run::RunReader;
use pgrx::pg_sys;

use super::table::{Table, TableIndex};
use crate::column::Class;
use crate::pg::datum::{Type, Typed};
use crate::pg::expr::{Expr, Shape};
use crate::query::{Binder, Read, Test, Translator};

/// In operator calls: reading and combining a fragment of a full segment, and a page of the tail.
const FRAGMENT_OPERATORS: f64 = 40.0;
const TAIL_PAGE_OPERATORS: f64 = 400.0;

/// The terms of a comparand whose value is not known yet.
const DEFAULT_TERMS: f64 = 10.0;

/// The share of a page that a term's fragment takes.
const TERM_PAGES: f64 = 0.25;

/// A cost, in the two parts of which parallel workers share only the second.
#[derive(Debug, Clone, Copy, Default)]
pub struct Cost {
    pub disk: f64,
    pub cpu: f64,
}

impl Cost {
    pub fn total(self) -> f64 {
        self.disk + self.cpu
    }

    pub fn operators(count: f64) -> Self {
        // SAFETY: a backend has one thread.
        Self::cpu(count * unsafe { pg_sys::cpu_operator_cost })
    }

    pub fn tuples(count: f64) -> Self {
        // SAFETY: a backend has one thread.
        Self::cpu(count * unsafe { pg_sys::cpu_tuple_cost })
    }

    pub fn cpu(cpu: f64) -> Self {
        Self { disk: 0.0, cpu }
    }

    fn pages(tablespace: pg_sys::Oid, random: f64, sequential: f64) -> Self {
        let (mut per_random, mut per_sequential) = (0.0, 0.0);
        // SAFETY: it only reads the catalog.
        unsafe {
            pg_sys::get_tablespace_page_costs(tablespace, &mut per_random, &mut per_sequential)
        };
        Self { disk: random * per_random + sequential * per_sequential, cpu: 0.0 }
    }
}

impl Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { disk: self.disk + other.disk, cpu: self.cpu + other.cpu }
    }
}

impl Mul<f64> for Cost {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self { disk: self.disk * factor, cpu: self.cpu * factor }
    }
}

impl Table {
    /// Fetching tuples in TID order, which is priced as a bitmap heap scan is.
    pub fn fetch_in_order(self, tuples: f64) -> Cost {
        self.pages_in_order(tuples) + Cost::tuples(1.5 * tuples)
    }

    fn pages_in_order(self, tuples: f64) -> Cost {
        let all = f64::from(self.info().pages).max(1.0);
        let pages = (2.0 * all * tuples / (2.0 * all + tuples)).min(all).ceil();
        let sequential = if pages >= 2.0 { (pages / all).sqrt() } else { 0.0 };
        Cost::pages(self.info().reltablespace, pages * (1.0 - sequential), pages * sequential)
    }

    /// Fetching tuples in a few sweeps, each in TID order. Pages are read again only if the cache
    /// cannot hold the table.
    pub fn fetch_in_sweeps(self, tuples: f64) -> Cost {
        let again = (self.pages_fetched(tuples) - f64::from(self.info().pages)).max(0.0);
        self.fetch_in_order(tuples) + Cost::pages(self.info().reltablespace, again, 0.0)
    }

    /// Fetching tuples in no order.
    pub fn fetch_at_random(self, tuples: f64) -> Cost {
        Cost::pages(self.info().reltablespace, self.pages_fetched(tuples), 0.0)
            + Cost::tuples(6.0 * tuples)
    }

    fn pages_fetched(self, tuples: f64) -> f64 {
        // SAFETY: it only computes.
        unsafe { pg_sys::index_pages_fetched(tuples, self.info().pages, 0.0, self.root) }
    }

    /// Testing those of some rows that are on pages that are not all-visible.
    pub fn check_visibility(self, rows: f64) -> Cost {
        (self.pages_in_order(rows) + Cost::tuples(0.5 * rows)) * (1.0 - self.info().allvisfrac)
    }

    /// The value that an argument will have, if it is known.
    fn value_of(self, argument: Expr) -> Option<Option<Typed<'static>>> {
        let Shape::Const(value) = self.estimate(argument).shape() else { return None };
        // SAFETY: a constant is of its type, and lasts as long as the planning.
        Some(value.map(|datum| unsafe { Typed::new(datum, Type::of(argument.type_id())) }))
    }
}

impl TableIndex<'_> {
    pub fn segments(&self) -> f64 {
        self.meta.runs.iter().map(|run| f64::from(run.segments)).sum()
    }

    /// One pass over the index for everything that has been translated.
    pub fn pass(&self, translator: &Translator) -> Cost {
        let (segments, all_pages) = (self.segments(), f64::from(self.info.pages));
        let rows: f64 = self.meta.runs.iter().map(|run| f64::from(run.rows)).sum();
        let full_segments = rows / SEGMENT_ROWS as f64;

        let (mut lookups, mut pages) = (0.0, 0.0);
        for read in &translator.reads {
            let terms = self.terms(translator, read);
            lookups += terms.unwrap_or(1.0);
            pages += terms.map_or_else(|| self.slices(read.column), |terms| terms * TERM_PAGES);
        }
        let tail = self.meta.tail.pages() as f64;
        let lookups = (lookups + 1.0) * self.meta.runs.len() as f64;
        let random = 1.0 + lookups.min(all_pages.sqrt());
        let sequential = (lookups + pages * full_segments).min(all_pages) + tail;
        let fragments = lookups + pages * (full_segments + segments / 8.0);
        Cost::pages(self.info.reltablespace, random, sequential)
            + Cost::operators(fragments * FRAGMENT_OPERATORS + (tail - 0.5) * TAIL_PAGE_OPERATORS)
    }

    /// How many slices a column has, going by one segment of the largest run.
    fn slices(&self, column: usize) -> f64 {
        *self.slices[column].get_or_init(|| {
            let Some(&run) = self.meta.runs.iter().max_by_key(|run| run.rows) else { return 0.0 };
            let entry = RunReader { pages: &*self.index.pages, run }.number_entry(column, 0);
            self.index.or_raise(entry).map_or(1.0, |entry| entry.slices.len() as f64)
        })
    }

    /// How many terms a read looks up; `None` if it reads the slices of a number.
    fn terms(&self, translator: &Translator, read: &Read) -> Option<f64> {
        let column = self.index.column(read.column);
        if matches!(column.class(), Class::Ordered(_)) {
            return None;
        }
        let Some(comparand) = read.comparand.map(|at| translator.arguments[at]) else {
            return Some(1.0);
        };
        let terms = match (Type::of(comparand.type_id()), comparand.shape()) {
            (_, Shape::Const(_)) => {
                let value = self.table.value_of(comparand).flatten();
                return Some(value.map_or(0, |value| column.count_fragments(value)) as f64);
            }
            (Type::Scalar(_), _) if column.class() != Class::Trigrams => 1.0,
            _ => DEFAULT_TERMS,
        };
        Some(terms * column.fragments_per_term() as f64)
    }

    /// The share of the index's rows that meet a test or may, as measured on a few of its segments.
    /// This needs the values of all arguments from `first_argument` on.
    pub fn sample(
        &self,
        translator: &Translator,
        test: &Test,
        first_argument: usize,
    ) -> Option<f64> {
        // What is measured would show in EXPLAIN, and would count rows that are hidden.
        if self.table.is_guarded() {
            return None;
        }
        let values = translator.arguments[first_argument..]
            .iter()
            .map(|&argument| self.table.value_of(argument));
        let values = values.collect::<Option<Vec<_>>>()?;
        let condition = Binder::new(self.index, &|at| values[at - first_argument]).condition(test);
        self.index.or_raise(self.index.view(Needs::of(&condition)).estimate(&condition))
    }

    /// Whether any column that has been read is a lossy one.
    pub fn is_lossy(&self, translator: &Translator) -> bool {
        translator.reads.iter().any(|read| !self.index.column(read.column).is_exact())
    }
}
