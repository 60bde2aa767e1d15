//! The life of a plan node, which is the same for all four.

use bsi_core::codec;

use super::aggregate::Aggregate;
use super::parallel::Shared;
use super::scan::Scan;
use super::top_k::TopK;
use super::{Context, Node, explain, multiset};
use crate::pg::executor::{CustomNode, Explain, ScanState, Slot};
use crate::query::recipe::{NodeRecipe, Recipe};

pub struct Driver {
    recipe: Recipe,
    context: Context,
    scan: Option<Box<dyn Node>>,
}

fn start(recipe: &NodeRecipe, context: &mut Context) -> Box<dyn Node> {
    match recipe {
        NodeRecipe::Scan(recipe) => Box::new(Scan::start(recipe, context)),
        NodeRecipe::TopK(recipe) => Box::new(TopK::start(recipe, context)),
        NodeRecipe::Aggregate(recipe) => Box::new(Aggregate::start(recipe, context)),
        NodeRecipe::Multiset(recipe) => multiset::start(recipe, context),
    }
}

impl CustomNode for Driver {
    type Shared = Shared;

    fn begin(state: ScanState) -> Self {
        let payload = state.payload();
        let recipe: Recipe = codec::decode(&payload.bytes).expect("the planner wrote it");
        Self { context: Context::new(state, &recipe, &payload), recipe, scan: None }
    }

    fn next(&mut self) -> Option<Slot> {
        let Self { recipe, context, scan } = self;
        context.state.row.reset();
        if scan.get_or_insert_with(|| start(&recipe.node, context)).next(context) {
            return Some(context.state.project());
        }
        // WHERE CURRENT OF must find no row there.
        context.state.slot().clear();
        None
    }

    fn rescan(&mut self) {
        self.scan.take().iter_mut().for_each(|scan| scan.end());
        self.context.state.slot().clear();
    }

    fn end(&mut self) {
        self.scan.take().iter_mut().for_each(|scan| scan.end());
        self.context.end();
    }

    fn explain(&self, to: &Explain) {
        explain::show(&self.recipe, &self.context, to);
    }

    fn share(&mut self) -> Shared {
        Shared::new(&self.context.meta())
    }

    fn join(&mut self, shared: &'static Shared) {
        self.context.shared = Some(shared);
    }

    fn shut_down(&mut self) {
        self.context.leave_shared();
    }
}
