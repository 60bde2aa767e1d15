//! The choice of method, from a model of what each costs.
//!
//! Costs are nanoseconds with AVX-512, fitted to the `counting` benchmark. Only their ratios matter.

use super::{Input, Query, Route, Routes, Strategy, edges};
use crate::bits::{Form, SEGMENT_ROWS, Shape};

/// Reaching the page of a stored fragment.
const LOOK: f32 = 150.0;

/// One simple operation on the dense bitmaps of a whole segment.
const PASS: f32 = 90.0;

/// The number and size of the inputs of one form.
#[derive(Default, Clone, Copy)]
struct Group {
    inputs: f32,
    rows: f32,
}

/// Some inputs, as far as the cost of counting them goes.
#[derive(Clone, Copy)]
struct Load {
    segment: f32,
    /// [`PASS`], for this segment.
    pass: f32,
    lists: Group,
    ranges: Group,
    dense: Group,
}

impl Load {
    fn of(shapes: impl Iterator<Item = Shape>, rows: usize) -> Self {
        let (segment, none) = (rows.max(1) as f32, Group::default());
        let pass = 10.0 + segment * ((PASS - 10.0) / SEGMENT_ROWS as f32);
        let mut load = Self { segment, pass, lists: none, ranges: none, dense: none };
        shapes.for_each(|shape| load.add(shape));
        load
    }

    fn add(&mut self, shape: Shape) {
        let group = match shape.form {
            Form::None | Form::All => return,
            Form::List => &mut self.lists,
            Form::Ranges => &mut self.ranges,
            Form::Dense => &mut self.dense,
        };
        group.inputs += 1.0;
        group.rows += f32::from(shape.count);
    }

    fn without(&self, part: &Self) -> Self {
        let less =
            |a: Group, b: Group| Group { inputs: a.inputs - b.inputs, rows: a.rows - b.rows };
        Self {
            lists: less(self.lists, part.lists),
            ranges: less(self.ranges, part.ranges),
            dense: less(self.dense, part.dense),
            ..*self
        }
    }

    fn inputs(&self) -> f32 {
        self.lists.inputs + self.ranges.inputs + self.dense.inputs
    }

    /// The mean count of a row.
    fn depth(&self) -> f32 {
        (self.lists.rows + self.ranges.rows + self.dense.rows) / self.segment
    }

    /// A guess at the number of ranges, which shapes do not give.
    fn range_count(&self) -> f32 {
        (self.ranges.rows / 16.0).min(self.ranges.inputs * 40.0)
    }

    /// Setting the bits of the sparse inputs in a bitmap.
    fn scatter(&self) -> f32 {
        self.lists.rows * 0.65 + self.range_count() * 6.0
    }

    fn list_route(&self) -> (Route, f32) {
        let Group { inputs, rows } = self.lists;
        let depth = (rows / self.segment).min(1.0);
        cheapest([
            (Route::Adder, (inputs * 3.0 - 2.0).max(0.0) * self.pass + rows * 0.65),
            (Route::Ripple, 2.0 * self.pass + rows * (0.9 + 8.0 * depth)),
            (Route::Counters, 14.0 * self.pass + inputs * 15.0 + rows * 0.45),
        ])
    }

    fn range_route(&self) -> (Route, f32) {
        let (Group { inputs, rows }, ranges) = (self.ranges, self.range_count());
        let depth = (rows / self.segment).min(2.0);
        let sweeps = (inputs / edges::CAPACITY as f32).max(1.0);
        cheapest([
            (Route::Adder, (inputs * 3.0 - 2.0).max(0.0) * self.pass + ranges * 6.0),
            (Route::Ripple, 2.0 * self.pass + (ranges * 6.0 + rows / 64.0) * (1.0 + 3.0 * depth)),
            (Route::Edges, sweeps * 80.0 * self.pass + ranges * 2.0),
        ])
    }

    /// The best routes, and the cost of counting by them and comparing.
    fn sum(&self) -> (Routes, f32) {
        let ((lists, list_cost), (ranges, range_cost)) = (self.list_route(), self.range_route());
        let dense_cost = (self.dense.inputs * 2.5 + 4.0) * self.pass;
        (Routes { lists, ranges }, list_cost + range_cost + dense_cost + self.inputs() * LOOK)
    }

    /// The cost of Looped, if it keeps up so many bitmaps.
    fn looped(&self, bitmaps: usize) -> f32 {
        let each = self.scatter() + self.dense.inputs * self.pass;
        each * bitmaps as f32 + 2.0 * bitmaps as f32 * self.pass + self.inputs() * LOOK
    }

    /// The share of rows that at least `count` of the inputs hold, if they are independent: the
    /// Chernoff bound for a binomial, with Stirling's factor.
    fn share_reaching(&self, count: usize) -> f32 {
        let (n, k, mean) = (self.inputs(), count as f32, self.depth());
        if k <= mean {
            return 1.0;
        }
        let misses = if k < n { (n - k) * ((n - mean) / (n - k)).ln() } else { 0.0 };
        (k * (mean / k).ln() + misses).exp() / (1.0 + 6.0 * k * (n - k) / n).sqrt()
    }
}

fn cheapest<T: Copy, const N: usize>(options: [(T, f32); N]) -> (T, f32) {
    options.into_iter().fold(options[0], |best, next| if next.1 < best.1 { next } else { best })
}

fn shapes(inputs: &[Input]) -> impl Iterator<Item = Shape> {
    inputs.iter().map(|input| input.shape)
}

pub fn routes(shapes: impl Iterator<Item = Shape>, rows: usize) -> Routes {
    Load::of(shapes, rows).sum().0
}

/// The cost of listing candidates and looking them up in the `rest`, each in about `lookups` of them.
fn search_cost(candidates: f32, lookups: f32, rest: &Load) -> f32 {
    let dense_share = rest.dense.inputs / rest.inputs();
    let lookup = 9.0 - 7.0 * dense_share;
    let looks =
        if candidates < 1.0 { candidates * lookups } else { rest.inputs().min(lookups * 4.0) };
    candidates.min(1.0) * 5.0 * rest.pass + candidates * (10.0 + lookups * lookup) + looks * LOOK
}

/// In how many of the `rest` a candidate with no miss to spare is looked up.
fn lookups(rest: &Load) -> f32 {
    rest.inputs().min(1.3 / (1.0 - rest.depth() / rest.inputs()).max(0.01))
}

/// Whether to look up so many candidates in the remaining inputs, rather than count those too.
pub fn worth_searching(candidates: usize, rest: &[Input], rows: usize) -> bool {
    let next = Load::of(shapes(&rest[..rest.len().min(16)]), rows);
    search_cost(candidates as f32, lookups(&next), &next) < next.sum().1 + 10.0 * next.pass
}

pub fn strategy(query: &Query) -> Strategy {
    let Query { order, threshold, mask, .. } = query;
    let (spare, rows) = (order.len() - threshold, mask.rows());
    let bitmaps = (spare + 1).min(*threshold);
    let wanted = mask.count() as f32;

    let all = Load::of(shapes(order), rows);
    let (routes, sum_cost) = all.sum();
    // A row of the mask is looked up until it has missed too many inputs.
    let mask_lookups = all.inputs().min((spare + 1) as f32 * lookups(&all));
    let mut best = cheapest([
        (Strategy::Sum(routes), sum_cost),
        (Strategy::Looped, all.looped(bitmaps)),
        (Strategy::Prune { routes, first: 0 }, search_cost(wanted, mask_lookups, &all)),
    ]);

    // No row is ruled out until more inputs are counted than it may miss.
    let (mut counted, mut first) = (Load::of(shapes(&order[..0]), rows), 0);
    let mut goal = spare + 1;
    while goal < order.len() {
        shapes(&order[first..goal]).for_each(|shape| counted.add(shape));
        first = goal;
        goal += 1 + (first - spare) / 8 + first / 64;
        let candidates = wanted * counted.share_reaching(first - spare);
        if candidates > 1000.0 {
            continue;
        }
        let rest = all.without(&counted);
        let (routes, cost) = counted.sum();
        let search = search_cost(candidates, lookups(&rest), &rest);
        best = cheapest([best, (Strategy::Prune { routes, first }, cost + search)]);
        if candidates < 0.5 {
            best = cheapest([best, (Strategy::Looped, counted.looped(bitmaps))]);
            break;
        }
    }
    best.0
}
