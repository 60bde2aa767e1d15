//! Evaluating scores within a segment.

use super::Segment;
use super::conditions::include;
use crate::bits::{Bitmap, Fragment};
use crate::count::WeightedSum;
use crate::expr::{BIGINT, Condition, Score, Stage};
use crate::slices::{Order, Sliced, SlicedSum, Slices, gcd};
use crate::{Result, count, schema};

/// How many scores of a sum are evaluated before the addition starts, to find their common step.
const FEW_SCORES: usize = 4;

/// A score's values for the rows of a mask. Outside the mask they mean nothing.
#[derive(Debug)]
pub struct Values {
    pub slices: Slices,
    /// The rows of the mask in which the score is NULL.
    pub nulls: Option<Bitmap>,
    /// The rows of the mask whose score the index does not know, and which so need a recheck.
    pub to_recheck: Option<Bitmap>,
}

impl Values {
    /// Values of which none is NULL or needs a recheck.
    pub(super) fn exact(slices: Slices) -> Self {
        Self { slices, nulls: None, to_recheck: None }
    }

    /// Takes over the NULLs of an operand and its rows that need a recheck, and returns its slices.
    fn absorb(&mut self, operand: Self) -> Slices {
        include(&mut self.nulls, operand.nulls);
        include(&mut self.to_recheck, operand.to_recheck);
        operand.slices
    }

    /// The rows of `mask` in which the score is not NULL.
    pub fn present(&self, mask: &Bitmap) -> Bitmap {
        self.nulls.as_ref().map_or_else(|| mask.clone(), |nulls| mask.difference(nulls))
    }

    /// Checks for overflow: a row whose value is outside `low..=high` needs a recheck, at which
    /// PostgreSQL raises its own error.
    fn check(mut self, (low, high): (i128, i128), mask: &Bitmap) -> Self {
        let (min, max) = self.slices.bounds();
        if low <= min && max <= high {
            return self;
        }
        let (slices, mut outside) = self.slices.narrow(low, high);
        self.slices = slices;
        if !outside.is_empty() {
            outside.and(&self.present(mask));
            include(&mut self.to_recheck, Some(outside));
        }
        self
    }
}

impl Segment<'_> {
    /// Evaluates a score for the rows of `mask`.
    pub fn score(&self, score: &Score, mask: &Bitmap) -> Result<Values> {
        match score {
            Score::Column(column) => {
                let nulls = self.null_rows(*column, mask)?;
                Ok(Values { slices: self.numbers(*column)?.load()?, nulls, to_recheck: None })
            }
            Score::Sum(sum) => {
                let zero = self.constant(0);
                sum.stages.iter().try_fold(zero, |so_far, stage| self.stage(so_far, stage, mask))
            }
            Score::Dot { column, weights } => self.dot(*column, weights, mask),
            Score::First(order, scores) => {
                let null = Values { nulls: Some(mask.clone()), ..self.constant(0) };
                let mut each = scores.iter().map(|score| self.score(score, mask));
                let head = each.next().unwrap_or(Ok(null))?;
                each.try_fold(head, |so_far, next| Ok(first(*order, so_far, next?)))
            }
            Score::Product(both) => {
                let mut product = self.score(&both[0], mask)?;
                let other = product.absorb(self.score(&both[1], mask)?);
                match product.slices.product(&other) {
                    Some(slices) => product.slices = slices,
                    None => product.to_recheck = Some(mask.clone()),
                }
                Ok(product.check(BIGINT, mask))
            }
            Score::Half(whole) => {
                let mut values = self.score(whole, mask)?;
                let present = values.present(mask);
                let (slices, odd) = values.slices.halve();
                include(&mut values.to_recheck, odd.map(|odd| odd.intersection(&present)));
                Ok(Values { slices, ..values })
            }
            Score::Choice(arms) => self.choice(arms, mask),
            Score::Memoized(memo) => self.memoized(memo, mask),
            Score::Similarity(similarity) => Ok(self.overlaps(similarity, mask)?.values(mask)),
        }
    }

    fn constant(&self, value: i128) -> Values {
        Values::exact(Slices::constant(self.rows(), value))
    }

    /// Evaluates a CASE. Each arm's score is evaluated only for the rows that take the arm.
    fn choice(&self, arms: &[(Condition, Score)], mask: &Bitmap) -> Result<Values> {
        let mut result = self.constant(0);
        let mut slices = None::<Slices>;
        // The rows that no arm has taken yet.
        let mut open = mask.clone();
        for (condition, score) in arms {
            let candidates = self.condition(condition, &open)?;
            open.and_not(&candidates.rows);
            let taken = candidates.into_sure(&mut result.to_recheck);
            if !taken.is_empty() {
                let arm = result.absorb(self.score(score, &taken)?);
                slices = Some(match slices {
                    Some(so_far) => so_far.replace(&taken, &arm),
                    None => arm,
                });
            }
            if open.is_empty() {
                break;
            }
        }
        include(&mut result.nulls, Some(open).filter(|open| !open.is_empty()));
        Ok(Values { slices: slices.unwrap_or(result.slices), ..result })
    }

    /// Adds one stage of a sum to the total `so_far`, and checks the result for overflow.
    fn stage(&self, so_far: Values, stage: &Stage, mask: &Bitmap) -> Result<Values> {
        let mut result = Values { slices: Slices::constant(self.rows(), 0), ..so_far };

        // Evaluate the first few scores up front. If all addends are multiples of some step, the
        // sum can count in that step and needs fewer slices.
        let (first, rest) = stage.scores.split_at(stage.scores.len().min(FEW_SCORES));
        let mut addends = vec![(1, so_far.slices)];
        for (weight, score) in first {
            addends.push((*weight, result.absorb(self.score(score, mask)?)));
        }
        let weights =
            stage.counts.iter().map(|count| count.0).chain(rest.iter().map(|score| score.0));
        let steps = addends.iter().map(|(weight, slices)| weight.unsigned_abs() * slices.grain());
        let mut step = 0;
        for other in steps.chain(weights.map(i128::unsigned_abs)) {
            step = if step == 1 { break } else { gcd(step, other) };
        }
        let mut total = SlicedSum::in_steps(self.rows(), step);
        addends.into_iter().for_each(|(weight, slices)| total.add_owned(weight, slices));
        total.add_constant(stage.constant);

        // Add the weighted conditions. Terms of equal weight are counted together, by whichever
        // method suits their fragments.
        let mut terms = Vec::new();
        for (weight, condition) in &stage.counts {
            if let Condition::Has(key) = condition {
                terms.push((*weight, key));
            } else {
                self.reader.pages.check_interrupts();
                let candidates = self.condition(condition, mask)?;
                total.add_fragment(*weight, (&candidates.rows).into());
                include(&mut result.to_recheck, candidates.to_recheck);
            }
        }
        terms.sort_by_key(|term| term.0);
        for alike in terms.chunk_by(|a, b| a.0 == b.0) {
            total.add_owned(alike[0].0, count::count(&self.inputs(alike.iter().map(|t| t.1))?)?);
        }

        // Add the remaining scores one at a time, so that only one is in memory.
        for (weight, score) in rest {
            self.reader.pages.check_interrupts();
            total.add_owned(*weight, result.absorb(self.score(score, mask)?));
        }

        // Add the rows whose sum is NULL for some other reason than a NULL addend.
        for condition in &stage.nulls {
            if self.share(condition)? > 0.0 {
                let candidates = self.condition(condition, mask)?;
                include(&mut result.nulls, Some(candidates.rows));
                include(&mut result.to_recheck, candidates.to_recheck);
            }
        }
        Ok(Values { slices: total.finish(), ..result }.check(stage.range, mask))
    }

    /// Evaluates a dot product, as in section 7.2 of Rinfret et al. Each slice of each key's values
    /// is shifted and added once for every bit of the key's weight. A slice that is stored as a
    /// list is instead added row by row.
    fn dot(&self, column: usize, weights: &[(i64, i64)], mask: &Bitmap) -> Result<Values> {
        let mut total = SlicedSum::in_steps(self.rows(), 1);
        let mut to_recheck = None;
        let mut lists = WeightedSum::new(self.rows());
        for &(key, weight) in weights {
            let (from, to) = schema::weight_bits(column, key);
            let bits = self.range(&from, &to)?;
            bits.iter().for_each(|(_, locator)| self.prefetch(locator));
            for (bit, locator) in bits.iter() {
                let product = schema::weight_of_bit(bit) * i128::from(weight);
                // A product that overflows 64 bits by itself is left to a recheck, which keeps the
                // total within 128 bits.
                self.with_fragment(*locator, |fragment| match fragment {
                    Fragment::List(list) if lists.try_add(product, list) => {}
                    _ if i64::try_from(product).is_ok() => total.add_fragment(product, fragment),
                    _ => include(&mut to_recheck, Some(mask.intersection(fragment))),
                })?;
            }
        }
        total.add_owned(1, lists.finish());
        let values = Values { slices: total.finish(), nulls: None, to_recheck };
        Ok(values.check(BIGINT, mask))
    }
}

/// Evaluates LEAST or GREATEST of two scores. As in SQL, a NULL on one side yields the other side's
/// value.
fn first(order: Order, mut a: Values, mut b: Values) -> Values {
    if let Some(nulls) = &a.nulls {
        a.slices = a.slices.replace(nulls, &b.slices);
    }
    if let Some(nulls) = &b.nulls {
        b.slices = b.slices.replace(nulls, &a.slices);
    }
    let slices = match order {
        Order::Ascending => a.slices.least(&b.slices),
        Order::Descending => a.slices.greatest(&b.slices),
    };
    include(&mut a.to_recheck, b.to_recheck);
    Values { slices, nulls: a.nulls.zip(b.nulls).map(|(a, b)| a.intersection(&b)), ..a }
}
