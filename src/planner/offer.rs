//! Making the path of a node.

use bsi_core::codec;

use super::cost::PathCost;
use super::index::RelIndex;
use crate::pg::expr::Expr;
use crate::pg::planner::{CustomScan, Path, Payload, Placement, Rel, RestrictInfo};
use crate::query::Translator;
use crate::query::recipe::{NodeRecipe, Recipe, Source};
use crate::settings::FORCE_PUSHDOWN;

/// The expressions of a node that is being planned.
#[derive(Default)]
pub struct Offer {
    pub sources: Vec<Expr>,
    shown: Vec<(String, Vec<(Source, String)>)>,
    /// Clauses of the table that the node checks on each tuple.
    pub residual: Vec<RestrictInfo>,
    /// The columns of the node's tuples, if those are not the table's, and conditions on them.
    pub columns: Vec<Expr>,
    pub having: Vec<Expr>,
    pub children: Vec<Path>,
}

impl Offer {
    pub fn source(&mut self, expr: Expr) -> Source {
        self.sources.push(expr);
        self.sources.len() - 1
    }

    /// Has EXPLAIN show a source under a label, after any others with that label.
    pub fn show(&mut self, label: &str, source: Source, suffix: &str) {
        if self.shown.last().is_none_or(|(last, _)| last != label) {
            self.shown.push((label.into(), Vec::new()));
        }
        self.shown.last_mut().expect("there is a label").1.push((source, suffix.into()));
    }

    pub fn finish(
        self,
        index: &RelIndex,
        translator: &Translator,
        node: NodeRecipe,
        mut at: Placement,
    ) -> Path {
        if FORCE_PUSHDOWN.get() {
            (at.startup_cost, at.total_cost) = (0.0, 0.0);
        }
        let parallel_safe = index.gate().in_worker(at.parent)
            && self.children.iter().all(|child| child.info().parallel_safe);
        let scan = CustomScan {
            name: node.name(),
            is_one_scan: !matches!(node, NodeRecipe::Multiset(_)),
            payload: Payload {
                bytes: codec::encode(&Recipe {
                    index: index.opt.info().indexoid.into(),
                    node,
                    shown: self.shown,
                }),
                arguments: translator.arguments.clone(),
                sources: self.sources,
                table: index.rel.info().relid,
            },
            residual: self.residual,
            columns: self.columns,
            having: self.having,
            children: self.children,
        };
        scan.into_path(at, parallel_safe)
    }
}

/// A place among the paths of `parent`, with the cost of computing its columns added.
pub fn placement(parent: Rel, rows: f64, cost: PathCost) -> Placement {
    let target = parent.target();
    let startup_cost = cost.startup + target.cost().startup;
    Placement {
        parent,
        target,
        order: Vec::new(),
        rows,
        startup_cost,
        total_cost: startup_cost + cost.run + target.cost().per_tuple * rows,
        workers: 0,
    }
}

/// Adds a path to a grouped relation, with the number of rows that its other paths expect. Of two
/// paths that disagree, an outer query would prefer the one with fewer rows to the cheaper one.
pub fn add_rival_path(grouped: Rel, path: Path) {
    if let Some(other) = grouped.paths().first() {
        path.set_rows(other.info().rows);
    }
    grouped.add_path(path);
}
