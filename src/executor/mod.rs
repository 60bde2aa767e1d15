//! Running the plan nodes.
//!
//! [`callbacks`] speaks to PostgreSQL's executor, [`context`] and [`heap`] wrap what a node uses of
//! it, and each node is a file of safe code on top.

mod aggregate;
mod callbacks;
mod context;
mod explain;
mod heap;
mod multiset;
mod parallel;
mod results;
mod scan;
mod ties;
mod top_k;

pub use callbacks::{methods, register};

use crate::query::recipe::NodeRecipe;
use context::Context;

/// One scan by a plan node. A rescan makes a new one.
trait Node {
    /// Puts the next row in the node's slot, if there is one.
    fn next(&mut self, context: &mut Context) -> bool;

    /// Releases what an abort would otherwise.
    fn end(&mut self) {}
}

fn start(recipe: &NodeRecipe, context: &mut Context) -> Box<dyn Node> {
    match recipe {
        NodeRecipe::Scan(recipe) => Box::new(scan::Scan::start(recipe, context)),
        NodeRecipe::TopK(recipe) => Box::new(top_k::TopK::start(recipe, context)),
        NodeRecipe::Aggregate(recipe) => Box::new(aggregate::Aggregate::start(recipe, context)),
        NodeRecipe::Multiset(recipe) => multiset::start(recipe, context),
    }
}
