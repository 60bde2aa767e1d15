//! Many rows of a ranking at once: fetched in the order of the heap, and then sorted.

use bsi_core::eval::{Ranking, Sweep};
use bsi_core::store::format::Tid;
use hashbrown::HashSet;

use super::sorter::Sorter;
use crate::executor::Context;
use crate::query::spec::TopKSpec;

pub struct Bulk {
    sweep: Sweep,
    sorter: Sorter,
    /// How many rows the sort has kept, if it may have dropped others. The query's limit is only a
    /// hint, so the dropped rows may yet be wanted. They are then swept again.
    bound: Option<usize>,
    /// The rows that have been yielded from a bounded sort, which a second sweep must leave out.
    yielded: HashSet<Tid>,
}

impl Bulk {
    /// Fetches and sorts the rows of a sweep. `bound` is how many rows are likely to be enough.
    pub fn start(
        mut sweep: Sweep,
        bound: Option<usize>,
        ranking: &mut Ranking,
        spec: &TopKSpec,
        context: &mut Context,
    ) -> Self {
        sweep.want_only(bound);
        let sorter = sorter(&sweep, bound, spec, context);
        let mut bulk = Self { sweep, sorter, bound, yielded: HashSet::new() };
        let count = bulk.fill(ranking, spec, context);
        bulk.bound = bound.filter(|&bound| count >= bound);
        bulk
    }

    /// Puts the next row in the node's slot, if there is one.
    pub fn next(&mut self, ranking: &mut Ranking, spec: &TopKSpec, context: &mut Context) -> bool {
        // If a bounded sort has run out, sweep again without a bound.
        if self.bound.take_if(|&mut bound| bound == self.yielded.len()).is_some() {
            context.heap.row().clear();
            let unbounded = sorter(&self.sweep, None, spec, context);
            std::mem::replace(&mut self.sorter, unbounded).end();
            self.sweep.rewind(ranking);
            self.fill(ranking, spec, context);
        }
        let row = self.sorter.next(&mut context.heap);
        self.yielded.extend(row.filter(|_| self.bound.is_some()));
        row.is_some()
    }

    /// Sorts the rows of the sweep that the node is to yield, and counts them.
    fn fill(&mut self, ranking: &mut Ranking, spec: &TopKSpec, context: &mut Context) -> usize {
        let mut count = 0;
        while let Some(swept) = context.index.or_raise(self.sweep.next(ranking, &mut context.heap))
        {
            for (at, row) in swept.rows.iter().enumerate() {
                // The keys are computed only for rows that pass the filter, since they may raise an
                // error for others.
                let is_admitted = context.heap.fetch_first(&swept.rows[at..], spec.filter.recheck)
                    && context.accepts();
                if !is_admitted {
                    continue;
                }
                let name = self.sorter.name(row.tid, &context.heap);
                if !self.yielded.contains(&name) && self.sweep.admit(ranking, &swept, at) {
                    self.sorter.add(name, swept.keys(at), &mut context.heap);
                    count += 1;
                }
                context.reset_row();
            }
        }
        self.sorter.sort();
        count
    }

    pub fn end(self) {
        self.sorter.end();
    }
}

/// A sorter for a sweep. Rows that all tie in the index need none of the index's keys.
fn sorter(sweep: &Sweep, bound: Option<usize>, spec: &TopKSpec, context: &Context) -> Sorter {
    let ranked = if sweep.is_of_ties() { &[][..] } else { &spec.ranked };
    Sorter::new(ranked, &spec.sorted, bound, context)
}
