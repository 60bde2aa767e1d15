//! Grouping a segment with few groups: a bitmap for each, measured on the slices.

use super::table::{Input, KeyColumn};
use super::{Collector, Groups, KeyValue, MeasureKind};
use crate::Result;
use crate::bits::Bitmap;
use crate::eval::Segment;
use crate::slices::{Order, Sliced, Slices};
use crate::store::format::Locator;

pub(super) fn add<C: Collector>(
    groups: &mut Groups<C>,
    segment: &Segment,
    keys: &[KeyColumn],
    inputs: &[Input],
    rows: &Bitmap,
) -> Result<()> {
    Splitter { groups, segment, keys, inputs, key: Vec::new() }.split(rows)
}

struct Splitter<'a, C> {
    groups: &'a mut Groups<C>,
    segment: &'a Segment<'a>,
    keys: &'a [KeyColumn],
    inputs: &'a [Input<'a>],
    /// The values of the keys that have been split on.
    key: Vec<KeyValue>,
}

impl<C: Collector> Splitter<'_, C> {
    /// Splits rows, of which there are some, by the next key.
    fn split(&mut self, rows: &Bitmap) -> Result<()> {
        match self.keys.get(self.key.len()) {
            None => self.measure(rows),
            Some(KeyColumn::Terms { terms, nulls }) => {
                terms.iter().for_each(|(_, at)| self.segment.prefetch(at));
                let terms = terms.iter().map(|(term, at)| (KeyValue::Term(term.clone()), *at));
                for (value, locator) in terms.chain([(KeyValue::Null, *nulls)]) {
                    if self.count_in_place(&value, locator, rows)? {
                        continue;
                    }
                    let part = self.segment.with_fragment(locator, |f| rows.intersection(f))?;
                    self.descend(value, &part)?;
                }
            }
            Some(KeyColumn::Numbers(values)) => {
                let present = values.present(rows);
                self.descend(KeyValue::Null, &rows.difference(&present))?;
                let slices = &values.slices;
                self.split_number(slices, slices.slices().len(), slices.bounds().0, &present)?;
            }
        }
        Ok(())
    }

    /// If the term completes the key of a known group, and all that is asked is how many rows it
    /// has, counts them without making their bitmap. Tells whether it did.
    fn count_in_place(&mut self, value: &KeyValue, term: Locator, rows: &Bitmap) -> Result<bool> {
        let is_count = |input: &Input| matches!(input.kind, MeasureKind::Count);
        if self.key.len() + 1 < self.keys.len()
            || !matches!(self.inputs, [input] if is_count(input) && input.rows.is_none())
        {
            return Ok(false);
        }
        self.key.push(value.clone());
        let group = self.groups.find(&self.key);
        self.key.pop();
        if let Some(group) = group {
            let count = self.segment.with_fragment(term, |fragment| rows.count_and(fragment))?;
            self.groups.groups[group].states[0].count += count as u64;
        }
        Ok(group.is_some())
    }

    /// Splits rows that agree in all but the lowest `bits` slices, and are at least `value`.
    fn split_number(
        &mut self,
        slices: &Slices,
        bits: usize,
        value: i128,
        rows: &Bitmap,
    ) -> Result<()> {
        let Some(bit) = bits.checked_sub(1) else {
            return self.descend(KeyValue::Number(value as i64), rows);
        };
        if rows.is_empty() {
            return Ok(());
        }
        let slice = &slices.slices()[bit];
        self.split_number(slices, bit, value, &rows.difference(slice))?;
        self.split_number(
            slices,
            bit,
            value + ((slices.step() as i128) << bit),
            &rows.intersection(slice),
        )
    }

    fn descend(&mut self, value: KeyValue, rows: &Bitmap) -> Result<()> {
        if !rows.is_empty() {
            self.key.push(value);
            self.split(rows)?;
            self.key.pop();
        }
        Ok(())
    }

    fn measure(&mut self, rows: &Bitmap) {
        let first = |rows: &Bitmap| self.segment.row_id(rows.iter().next().unwrap_or_default());
        let Some(group) = self.groups.enter(&self.key, first(rows), self.inputs.len()) else {
            return;
        };
        for (measure, input) in self.inputs.iter().enumerate() {
            let own = input.rows.as_ref().map(|own| rows.intersection(own));
            let rows = own.as_ref().unwrap_or(rows);
            let state = &mut self.groups.groups[group].states[measure];
            let count = rows.count() as u64;
            match (input.kind, &input.values[..]) {
                _ if count == 0 => {}
                (MeasureKind::Count, _) => state.count += count,
                (MeasureKind::Summary { sum, min, max, .. }, [values]) => {
                    state.count += count;
                    if *sum {
                        state.sum += values.sum(rows);
                    }
                    if *min {
                        let Ok(top) = values.top(1, Order::Ascending, rows);
                        state.offer_min(top.value as i64, first(&top.tied));
                    }
                    if *max {
                        let Ok(top) = values.top(1, Order::Descending, rows);
                        state.offer_max(top.value as i64, first(&top.tied));
                    }
                }
                (MeasureKind::Pairs { .. }, [keys, values]) => {
                    self.groups.collect(group, measure, &keys.values(rows), &values.values(rows));
                }
                _ => {}
            }
        }
    }
}
