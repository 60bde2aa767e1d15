//! Evaluating conditions within a segment.
//!
//! A condition is evaluated under a mask of the rows that still matter. A conjunction narrows the
//! mask with each conjunct, and reads nothing more once the mask is empty. Kocberber and Can call
//! this incremental evaluation.

use super::{Match, Segment};
use crate::bits::{Bitmap, SEGMENT_ROWS, with_numbers};
use crate::expr::{Comparison, Condition, Numbers, Score};
use crate::signature::MapProbe;
use crate::slices::Sliced;
use crate::store::format::{Key, Mark, Tid};
use crate::{Result, count, schema, signature};

/// The most terms of a conjunction that are looked up in a block map.
const MAX_PROBES: usize = 4;

/// The rows that meet a condition, together with the rows that may meet it.
#[derive(Debug)]
pub struct Candidates {
    pub rows: Bitmap,
    /// The subset of `rows` that needs a recheck against the heap tuple.
    pub to_recheck: Option<Bitmap>,
}

impl Candidates {
    /// Candidates of which none needs a recheck.
    pub(super) fn sure(rows: Bitmap) -> Self {
        Self { rows, to_recheck: None }
    }

    /// Candidates that all need a recheck.
    fn recheck_all(rows: Bitmap) -> Self {
        Self { to_recheck: Some(rows.clone()), rows }
    }

    /// The union of `rows` and `to_recheck`, of which `to_recheck` needs a recheck.
    fn with_recheck(mut rows: Bitmap, to_recheck: Option<Bitmap>) -> Self {
        to_recheck.as_ref().inspect(|to_recheck| rows.or(*to_recheck));
        Self { rows, to_recheck }
    }

    /// Returns the rows that are sure to match, and adds the other candidates to `all_to_recheck`.
    pub(super) fn into_sure(mut self, all_to_recheck: &mut Option<Bitmap>) -> Bitmap {
        self.to_recheck.iter().for_each(|to_recheck| self.rows.and_not(to_recheck));
        include(all_to_recheck, self.to_recheck);
        self.rows
    }

    /// One of the candidates, whose TID the caller has looked up.
    #[inline]
    pub(super) fn matched(&self, row: usize, tid: Tid) -> Match {
        Match { tid, needs_recheck: self.to_recheck.as_ref().is_some_and(|set| set.contains(row)) }
    }
}

/// Adds the rows of `more` to `set`. `None` stands for an empty set, which saves a bitmap in the
/// usual case.
pub(super) fn include(set: &mut Option<Bitmap>, more: Option<Bitmap>) {
    match (set.as_mut(), more) {
        (Some(set), Some(more)) => set.or(&more),
        (None, more) => *set = more,
        (_, None) => {}
    }
}

impl Segment<'_> {
    /// Evaluates a condition for the rows of `mask`.
    pub fn condition(&self, condition: &Condition, mask: &Bitmap) -> Result<Candidates> {
        Ok(match condition {
            Condition::Constant(true) => Candidates::sure(mask.clone()),
            Condition::Constant(false) => Candidates::sure(Bitmap::none(self.rows())),
            Condition::Has(key) => Candidates::sure(self.with_key(key, |f| mask.intersection(f))?),
            Condition::HasAny(from, to) => Candidates::sure(self.has_any(from, to, mask)?),
            Condition::Between { column, low, high } => {
                let rows = self.numbers(*column)?.between((*low).into(), (*high).into(), mask)?;
                Candidates::sure(self.without_nulls(*column, rows)?)
            }
            Condition::SomeBetween { column, low, high } => {
                let key = |number: &i64| Key::term(*column, &schema::sortable(*number));
                Candidates::recheck_all(self.has_any(&key(low), &key(high).prefix_end(), mask)?)
            }
            Condition::OneOf { column, numbers } => {
                Candidates::sure(self.without_nulls(*column, self.one_of(*column, numbers, mask)?)?)
            }
            Condition::Signature { bits, probes } => {
                Candidates::recheck_all(self.signature(bits, probes, mask)?)
            }
            Condition::Lossy(inner) => Candidates::recheck_all(self.condition(inner, mask)?.rows),
            Condition::And(parts) => self.conjunction(parts, mask)?,
            Condition::Then(parts) => self.in_order(parts, mask)?,
            Condition::Or(parts) => self.disjunction(parts, mask)?,
            Condition::Not(inner) => {
                let Candidates { rows, to_recheck } = self.condition(inner, mask)?;
                Candidates::with_recheck(mask.difference(&rows), to_recheck)
            }
            Condition::Compare(comparison) => self.compare(comparison, mask)?,
            Condition::IsNull(score) => {
                let values = self.score(score, mask)?;
                let nulls = values.nulls.unwrap_or_else(|| Bitmap::none(self.rows()));
                Candidates::with_recheck(nulls, values.to_recheck)
            }
        })
    }

    fn without_nulls(&self, column: usize, mut rows: Bitmap) -> Result<Bitmap> {
        self.with_key(&Key::mark(column, Mark::Null), |nulls| rows.and_not(nulls))?;
        Ok(rows)
    }

    /// The rows of `mask` that have any key in `from..to`.
    fn has_any(&self, from: &Key, to: &Key, mask: &Bitmap) -> Result<Bitmap> {
        let mut rows = Bitmap::none(self.rows());
        for (_, locator) in self.range(from, to)?.iter() {
            self.with_fragment(*locator, |fragment| rows.or(fragment))?;
        }
        rows.and(mask);
        Ok(rows)
    }

    /// The rows of `mask` whose number is in `set`. The caller must remove the rows that are NULL.
    fn one_of(&self, column: usize, set: &Numbers, mask: &Bitmap) -> Result<Bitmap> {
        let numbers = self.numbers(column)?;
        let (min, max) = numbers.bounds();
        let wanted = set.between(min, max);
        match wanted {
            [] => Ok(Bitmap::none(self.rows())),
            [only] => numbers.equal((*only).into(), mask),
            // Consecutive numbers are one range.
            [first, .., last] if u128::from(last.abs_diff(*first)) < wanted.len() as u128 => {
                numbers.between((*first).into(), (*last).into(), mask)
            }
            // Search the slices for each of a few numbers. A pass over a slice costs about as much as
            // testing fifty rows.
            _ if wanted.len() * numbers.width() * 50 < mask.count() => {
                let slices = numbers.load()?;
                let mut rows = Bitmap::none(self.rows());
                for &number in wanted {
                    let Ok(equal) = slices.equal(number.into(), mask);
                    rows.or(&equal);
                }
                Ok(rows)
            }
            // Decode each row's number, and look it up in the set.
            _ => with_numbers(|values| {
                numbers.load()?.read(mask, values);
                set.test(values);
                Ok(Bitmap::from_rows(values, mask))
            }),
        }
    }

    /// The rows of `mask` that may have all the bits of a signature. It reads the sparsest bits
    /// first, and stops when rechecking the remaining rows is cheaper than reading another
    /// fragment.
    fn signature(
        &self,
        bits: &[Key],
        probes: &[(usize, MapProbe)],
        mask: &Bitmap,
    ) -> Result<Bitmap> {
        // Rule out the whole segment if its block map lacks a term. Only a few terms are probed: a
        // probe costs as much as a fragment, and a query of many terms is selective anyway.
        for &(column, probe) in probes.iter().take(MAX_PROBES) {
            let part =
                self.reader.bitmap(self.locator(&Key::map(column, probe.part))?, SEGMENT_ROWS)?;
            if !probe.bits().all(|bit| part.contains(bit)) {
                return Ok(Bitmap::none(self.rows()));
            }
        }

        // Intersect the fragments of the bits, sparsest first.
        let mut locators = bits.iter().map(|bit| self.locator(bit)).collect::<Result<Vec<_>>>()?;
        locators.sort_unstable_by_key(|locator| locator.shape().count);
        let mut rows = mask.clone();
        for locator in locators {
            let density = f64::from(locator.shape().count) / self.rows() as f64;
            if !signature::worth_reading(rows.count(), density) {
                break;
            }
            self.with_fragment(locator, |fragment| rows.and(fragment))?;
        }
        Ok(rows)
    }

    /// Evaluates an AND, starting with the conjunct that is expected to match the fewest rows.
    fn conjunction(&self, parts: &[Condition], mask: &Bitmap) -> Result<Candidates> {
        // Order the conjuncts by selectivity.
        let mut ordered = Vec::with_capacity(parts.len());
        for part in parts {
            let share = self.share(part)?;
            if share == 0.0 {
                return Ok(Candidates::sure(Bitmap::none(self.rows())));
            }
            ordered.push((share, part));
        }
        ordered.sort_by(|a, b| a.0.total_cmp(&b.0));

        // Evaluate each conjunct only for the rows that the earlier ones have left.
        let mut rows = None;
        let mut to_recheck = None;
        for (_, part) in ordered {
            let candidates = self.condition(part, rows.as_ref().unwrap_or(mask))?;
            include(&mut to_recheck, candidates.to_recheck);
            if rows.insert(candidates.rows).is_empty() {
                break;
            }
        }
        let rows = rows.unwrap_or_else(|| mask.clone());
        Ok(Candidates { to_recheck: to_recheck.map(|set| rows.intersection(&set)), rows })
    }

    /// Evaluates an AND from left to right. A row that needs a recheck is not shown to later
    /// conjuncts.
    fn in_order(&self, parts: &[Condition], mask: &Bitmap) -> Result<Candidates> {
        let mut sure = mask.clone();
        let mut to_recheck = None;
        for part in parts {
            if sure.is_empty() {
                break;
            }
            sure = self.condition(part, &sure)?.into_sure(&mut to_recheck);
        }
        Ok(Candidates::with_recheck(sure, to_recheck))
    }

    /// Estimates the share of rows that meet a condition, from the dictionary alone. The estimate
    /// is zero only if no row meets the condition.
    pub(super) fn share(&self, condition: &Condition) -> Result<f64> {
        let sum =
            |parts: &[Condition]| parts.iter().map(|part| self.share(part)).sum::<Result<f64>>();
        Ok(match condition {
            Condition::Constant(value) => f64::from(*value),
            Condition::Has(key) => f64::from(self.locator(key)?.shape().count) / self.rows() as f64,
            Condition::Between { column, low, high } => {
                let (min, max) = self.numbers(*column)?.bounds();
                let covered = max.min((*high).into()) - min.max((*low).into()) + 1;
                covered.max(0) as f64 / (max - min + 1) as f64
            }
            Condition::Lossy(inner) => self.share(inner)?,
            Condition::Or(parts) => sum(parts)?.min(1.0),
            Condition::And(parts) => sum(parts)? / (parts.len() * parts.len()) as f64,
            Condition::HasAny(..)
            | Condition::SomeBetween { .. }
            | Condition::OneOf { .. }
            | Condition::Signature { .. } => 0.5,
            Condition::Not(_) => 0.9,
            // Scores cost the most to evaluate, so a share above one sorts them last.
            Condition::Compare(_) | Condition::IsNull(_) | Condition::Then(_) => 2.0,
        })
    }

    /// Evaluates an OR.
    fn disjunction(&self, parts: &[Condition], mask: &Bitmap) -> Result<Candidates> {
        let mut sure = Bitmap::none(self.rows());
        let mut to_recheck = None;
        for part in parts {
            // A term's fragment is added directly, and the mask is applied at the end.
            if let Condition::Has(key) = part {
                self.with_key(key, |fragment| sure.or(fragment))?;
                continue;
            }

            // Any other condition is evaluated only for the rows that have not matched yet.
            self.reader.pages.check_interrupts();
            let open = mask.difference(&sure);
            if open.is_empty() {
                break;
            }
            sure.or(&self.condition(part, &open)?.into_sure(&mut to_recheck));
        }
        sure.and(mask);
        let to_recheck = to_recheck.map(|to_recheck| to_recheck.difference(&sure));
        Ok(Candidates::with_recheck(sure, to_recheck))
    }

    /// Evaluates the comparison of a score with ranges of constants.
    fn compare(&self, comparison: &Comparison, mask: &Bitmap) -> Result<Candidates> {
        let Comparison { score, ranges, inside } = comparison;
        let wanted_side = |rows: Bitmap| if *inside { rows } else { mask.difference(&rows) };
        if let [(low, high)] = ranges[..]
            && let Some(rows) = self.threshold(score, low, high, mask)?
        {
            return Ok(Candidates::sure(wanted_side(rows)));
        }

        // Compute the score, and compare its slices with each range.
        let values = self.score(score, mask)?;
        let mut rows = Bitmap::none(self.rows());
        for &(low, high) in ranges.iter() {
            self.reader.pages.check_interrupts();
            let Ok(more) = values.slices.between(low, high, mask);
            rows.or(&more);
        }
        let mut rows = wanted_side(rows);
        values.nulls.inspect(|nulls| rows.and_not(nulls));
        Ok(Candidates::with_recheck(rows, values.to_recheck))
    }

    /// Finds the rows whose score is in `low..=high` without computing the score, or returns `None`
    /// if there is no such shortcut. There is one for a similarity, and for "at least T" or "at
    /// most T" of N terms.
    fn threshold(
        &self,
        score: &Score,
        low: i128,
        high: i128,
        mask: &Bitmap,
    ) -> Result<Option<Bitmap>> {
        if let Score::Similarity(similarity) = score {
            return Ok(Some(self.overlaps(similarity, mask)?.between(low, high, mask)));
        }

        // The score must be a plain count of terms, and the range must be open at one end.
        let Score::Sum(sum) = score else { return Ok(None) };
        let [stage] = &sum.stages[..] else { return Ok(None) };
        let (low, high) = (low.saturating_sub(stage.constant), high.saturating_sub(stage.constant));
        let n = stage.counts.len() as i128;
        let keys = || {
            stage.counts.iter().filter_map(|(weight, condition)| match condition {
                Condition::Has(key) if *weight == 1 => Some(key),
                _ => None,
            })
        };
        let counts_terms = sum.is_safe() && stage.scores.is_empty() && keys().count() as i128 == n;
        if !counts_terms || (low > 0 && high < n) {
            return Ok(None);
        }

        // The score must not be NULL in any row of this segment.
        for nulls in &stage.nulls {
            let Condition::Has(key) = nulls else { return Ok(None) };
            if self.nonempty(key)?.is_some() {
                return Ok(None);
            }
        }

        // "At most T" is the complement of "at least T + 1".
        let inputs = self.inputs(keys())?;
        let at_least = |t: i128| count::at_least(&inputs, t.clamp(0, n + 1) as usize, mask);
        if low > 0 {
            return at_least(low).map(Some);
        }
        Ok(Some(mask.difference(&at_least(high.saturating_add(1))?)))
    }
}
