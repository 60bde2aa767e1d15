//! Grouping a segment with many groups: the slices are turned back into numbers, row by row.

use hashbrown::HashMap;

use super::table::{Input, KeyColumn};
use super::{Collector, Groups, KeyValue, MeasureKind};
use crate::Result;
use crate::bits::{Bitmap, Fragment};
use crate::eval::Segment;
use crate::slices::Sliced;

/// The most combinations of part and value for which an array stands in for a hash table.
const MAX_DIRECT: f64 = 65_536.0;

const UNSET: u32 = u32::MAX;

/// Space that is kept from one segment to the next.
#[derive(Default)]
pub(super) struct Scratch {
    /// For each row, the part that it is in after the keys so far.
    part_of: Vec<u32>,
    direct: Vec<u32>,
    hashed: HashMap<(u32, Option<u64>), u32>,
}

/// The rows that agree in the keys so far.
struct Part {
    /// The part, one key earlier, that it is a part of.
    parent: u32,
    /// The position of a term, or the distance of a number from the minimum.
    code: Option<u64>,
    row: u16,
}

pub(super) fn add<C: Collector>(
    groups: &mut Groups<C>,
    segment: &Segment,
    keys: &[KeyColumn],
    inputs: &[Input],
    rows: &Bitmap,
) -> Result<()> {
    let mut scratch = std::mem::take(&mut groups.scratch);
    scratch.part_of.resize(rows.rows(), 0);
    let mut levels: Vec<Vec<Part>> = Vec::new();
    for key in keys {
        levels.push(scratch.divide(segment, key, levels.last().map(Vec::len), rows)?);
    }

    let mut key = vec![KeyValue::Null; keys.len()];
    let mut group_of_part = Vec::new();
    for (mut at, last) in levels[keys.len() - 1].iter().enumerate() {
        for level in (0..keys.len()).rev() {
            let part = &levels[level][at];
            key[level] = part.code.map_or(KeyValue::Null, |code| match &keys[level] {
                KeyColumn::Terms { terms, .. } => KeyValue::Term(terms[code as usize].0.clone()),
                KeyColumn::Numbers(values) => {
                    KeyValue::Number((values.slices.bounds().0 + i128::from(code)) as i64)
                }
            });
            at = part.parent as usize;
        }
        group_of_part.push(groups.enter(&key, segment.row_id(last.row.into()), inputs.len()));
    }

    for (measure, input) in inputs.iter().enumerate() {
        let rows = input.rows.as_ref().unwrap_or(rows);
        let parts = rows.iter().map(|row| (row, scratch.part_of[row] as usize));
        add_measure(groups, segment, measure, input, rows, parts, &group_of_part);
    }
    groups.scratch = scratch;
    Ok(())
}

fn add_measure<C: Collector>(
    groups: &mut Groups<C>,
    segment: &Segment,
    measure: usize,
    input: &Input,
    rows: &Bitmap,
    parts: impl Iterator<Item = (usize, usize)>,
    group_of_part: &[Option<usize>],
) {
    match (input.kind, &input.values[..]) {
        (MeasureKind::Count, _) => {
            for group in parts.filter_map(|(_, part)| group_of_part[part]) {
                groups.groups[group].states[measure].count += 1;
            }
        }
        (MeasureKind::Summary { min, max, .. }, [values]) => {
            for ((row, part), value) in parts.zip(values.values(rows)) {
                let Some(group) = group_of_part[part] else { continue };
                let state = &mut groups.groups[group].states[measure];
                state.count += 1;
                state.sum += i128::from(value);
                if *min {
                    state.offer_min(value, segment.row_id(row));
                }
                if *max {
                    state.offer_max(value, segment.row_id(row));
                }
            }
        }
        (MeasureKind::Pairs { .. }, [keys, values]) => {
            let pairs = keys.values(rows).into_iter().zip(values.values(rows));
            for ((_, part), (key, value)) in parts.zip(pairs) {
                if let Some(group) = group_of_part[part] {
                    groups.collect(group, measure, &[key], &[value]);
                }
            }
        }
        _ => {}
    }
}

impl Scratch {
    /// Divides the parts so far, or all the rows if there are none yet, by another key.
    fn divide(
        &mut self,
        segment: &Segment,
        key: &KeyColumn,
        parents: Option<usize>,
        rows: &Bitmap,
    ) -> Result<Vec<Part>> {
        let Self { part_of, direct, hashed } = self;
        let (codes, parent_count) = (key.most_values() + 1.0, parents.unwrap_or(1));
        let is_direct = codes * parent_count as f64 <= MAX_DIRECT;
        direct.clear();
        direct.resize(if is_direct { codes as usize * parent_count } else { 0 }, UNSET);
        hashed.clear();

        let mut parts = Vec::new();
        let mut assign = |row: usize, code: Option<u64>| {
            let parent = if parents.is_some() { part_of[row] } else { 0 };
            let slot = if is_direct {
                &mut direct
                    [code.map_or(0, |code| code as usize + 1) * parent_count + parent as usize]
            } else {
                hashed.entry((parent, code)).or_insert(UNSET)
            };
            if *slot == UNSET {
                *slot = parts.len() as u32;
                parts.push(Part { parent, code, row: row as u16 });
            }
            part_of[row] = *slot;
        };
        match key {
            KeyColumn::Terms { terms, nulls } => {
                let terms = (0..).zip(terms.iter()).map(|(code, (_, at))| (Some(code), *at));
                for (code, locator) in terms.chain([(None, *nulls)]) {
                    segment.with_fragment(locator, |fragment| match fragment {
                        Fragment::None => {}
                        Fragment::List(list) => {
                            let chosen =
                                list.iter().map(|&row| row.into()).filter(|&r| rows.contains(r));
                            chosen.for_each(|row| assign(row, code));
                        }
                        other => rows.intersection(other).iter().for_each(|row| assign(row, code)),
                    })?;
                }
            }
            KeyColumn::Numbers(values) => {
                let (present, min) = (values.present(rows), values.slices.bounds().0 as i64);
                for (row, value) in present.iter().zip(values.slices.values(&present)) {
                    assign(row, Some(value.abs_diff(min)));
                }
                values.nulls.iter().flat_map(Bitmap::iter).for_each(|row| assign(row, None));
            }
        }
        Ok(parts)
    }
}
