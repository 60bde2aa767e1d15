//! What the nodes are expected to cost. Every number is in this module.

mod groups;
mod heap;
mod index;
mod rows;

use std::ops::{Add, Mul};

pub use groups::Aggregating;
pub use index::bitmap_scan;
use pgrx::pg_sys::Oid;
pub use rows::{decode, multiset, scan, top_k};

use super::refusal::{Refusal, Result};
use crate::pg::catalog;
use crate::pg::planner::{Path, Rel, cpu_operator_cost, cpu_tuple_cost};
use crate::settings::FORCE_PUSHDOWN;

/// A cost in two parts. Parallel workers share the CPU's, and not the disk's.
#[derive(Debug, Clone, Copy, Default)]
pub struct Cost {
    pub disk: f64,
    pub cpu: f64,
}

/// The cost of a path before its first row, and from then on.
#[derive(Debug, Clone, Copy)]
pub struct PathCost {
    pub startup: f64,
    pub run: f64,
}

/// How many processes a leader and its workers amount to, as PostgreSQL reckons it.
pub fn processes(workers: i32) -> f64 {
    let workers = f64::from(workers);
    workers + (1.0 - 0.3 * workers).max(0.0)
}

/// Refuses if a table has a path that is cheaper than the least that a node reads: the metapage, and a
/// page each for the segments and a term. A lookup by key then spends no time planning the nodes.
pub fn check_beatable(table: Rel) -> Result<()> {
    let least = Cost::pages(table.info().reltablespace, 3.0, 0.0).total();
    let is_rival = |path: &Path| path.info().param_info.is_null() && !path.is_disabled();
    let rival = Path::cheapest(table.paths().into_iter().filter(is_rival));
    let rival = rival.map_or(least, |path| path.info().total_cost);
    Refusal::Costlier { own: least, rival }.unless(rival >= least || FORCE_PUSHDOWN.get())
}

impl Cost {
    pub fn total(self) -> f64 {
        self.disk + self.cpu
    }

    /// The total if so many workers help.
    fn shared(self, workers: i32) -> f64 {
        self.disk + self.cpu / processes(workers)
    }

    fn operators(count: f64) -> Self {
        Self::cpu(count * cpu_operator_cost())
    }

    fn tuples(count: f64) -> Self {
        Self::cpu(count * cpu_tuple_cost())
    }

    fn cpu(cpu: f64) -> Self {
        Self { disk: 0.0, cpu }
    }

    fn pages(tablespace: Oid, random: f64, sequential: f64) -> Self {
        let (per_random, per_sequential) = catalog::page_costs(tablespace);
        Self { disk: random * per_random + sequential * per_sequential, cpu: 0.0 }
    }

    /// A path with this start-up cost, and `run` after the first row.
    fn then(self, run: Self) -> PathCost {
        PathCost { startup: self.total(), run: run.total() }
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
