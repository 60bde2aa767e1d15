//! Merging runs into one, a key at a time.

use std::collections::BTreeMap;

use super::regroup::{Fate, NOWHERE, NewSegment, OldSegment};
use super::{Regrouping, RunReader, RunWriter, walk_together};
use crate::bits::{Bitmap, FragmentBuf, SEGMENT_ROWS};
use crate::slices::Slices;
use crate::store::format::{Locator, MAX_SEGMENTS, Run, Space};
use crate::{Error, Result};

/// Writes the rows of `runs` as one run, or returns `None` if no row is left. The runs must have at
/// most [`MAX_SEGMENTS`] segments in all.
pub fn merge(runs: &[RunReader], how: Regrouping, writer: RunWriter) -> Result<Option<Run>> {
    let (old, new) = how.plan(runs)?;
    assert!(new.len() <= MAX_SEGMENTS);
    if new.is_empty() {
        return Ok(None);
    }
    let mut merge = Merge {
        lists: vec![Vec::new(); new.len()],
        old,
        new,
        writer,
        locators: Vec::new(),
        touched: Vec::new(),
        maps: BTreeMap::new(),
        bytes: Vec::new(),
        buffer: FragmentBuf::default(),
    };
    merge.write_segments()?;
    merge.write_columns(runs)?;
    merge.writer.finish()
}

/// A merge in progress. "The current term" is the dictionary key that is being merged.
struct Merge<'a, 'w> {
    old: Vec<OldSegment<'a>>,
    new: Vec<NewSegment>,
    writer: RunWriter<'w>,
    /// The fragments of the current term that have been written so far.
    locators: Vec<Locator>,
    /// For each repacked new segment, the rows that have the current term.
    lists: Vec<Vec<u16>>,
    /// The new segments whose list is not empty.
    touched: Vec<u8>,
    /// If the current key is a part of the block maps, that part for each new segment.
    maps: BTreeMap<u8, Bitmap>,
    /// A fragment that is being copied, so that no page is locked while it is written.
    bytes: Vec<u8>,
    buffer: FragmentBuf,
}

impl Merge<'_, '_> {
    /// Writes each new segment's TID map and dead rows.
    fn write_segments(&mut self) -> Result<()> {
        for new in &mut self.new {
            if let Some(tids) = new.tids.take() {
                self.writer.segment(&tids, &Bitmap::none(new.rows))?;
            } else {
                let OldSegment { reader, entry, .. } = &self.old[new.sources[0]];
                self.writer.segment(&reader.tids(entry)?, &reader.dead_rows(entry)?)?;
            }
        }
        Ok(())
    }

    /// Merges the dictionaries of `runs`, a key at a time.
    fn write_columns(&mut self, runs: &[RunReader]) -> Result<()> {
        // Where the segments of each run begin in `self.old`.
        let mut first_segments = vec![0];
        for (at, reader) in runs.iter().enumerate() {
            first_segments.push(first_segments[at] + usize::from(reader.run.segments));
        }
        let mut numbered = None;
        walk_together(runs, |entry| {
            // A column's numbers are written for all segments at once, at the first of their keys.
            if entry.space == Space::Number {
                let is_new = numbered.replace(entry.column) != Some(entry.column);
                return if is_new { self.write_numbers(entry.column) } else { Ok(()) };
            }

            // Collect the key's fragments from this run, and write the key after the last run that
            // has it.
            for &locator in Locator::parse(entry.value)? {
                let mut segments = first_segments[entry.run]..first_segments[entry.run + 1];
                let old = segments.nth(locator.segment.into());
                let old = old.ok_or_else(|| Error::damaged("a locator is malformed"))?;
                if entry.space == Space::Map {
                    self.take_map(old, locator)?
                } else {
                    self.take_fragment(old, locator)?
                }
            }
            if entry.is_last { self.write_term(entry.key) } else { Ok(()) }
        })
    }

    /// Adds a fragment of an old segment to the current term.
    fn take_fragment(&mut self, old: usize, locator: Locator) -> Result<()> {
        let OldSegment { reader, entry, fate, .. } = &self.old[old];
        match fate {
            Fate::Dropped => {}
            Fate::Copied(segment) => {
                reader.with_fragment(locator, entry.rows, |f| {
                    f.bytes().clone_into(&mut self.bytes)
                })?;
                let locator = Locator::new(*segment, locator.shape());
                self.locators.push(self.writer.fragment_bytes(locator, &self.bytes)?);
            }
            Fate::Repacked(destinations) => {
                reader.with_fragment(locator, entry.rows, |fragment| {
                    fragment.for_each(entry.rows, |row| {
                        let destination = destinations[row];
                        if destination != NOWHERE {
                            let list = &mut self.lists[destination as usize >> 16];
                            if list.is_empty() {
                                self.touched.push((destination >> 16) as u8);
                            }
                            list.push(destination as u16);
                        }
                    });
                })?
            }
        }
        Ok(())
    }

    /// Adds a part of an old segment's block map to the map of each new segment that takes rows
    /// from it.
    fn take_map(&mut self, old: usize, locator: Locator) -> Result<()> {
        let bits = self.old[old].reader.bitmap(locator, SEGMENT_ROWS)?;
        for (segment, _) in (0..).zip(&self.new).filter(|(_, new)| new.sources.contains(&old)) {
            self.maps.entry(segment).or_insert_with(|| Bitmap::none(SEGMENT_ROWS)).or(&bits);
        }
        Ok(())
    }

    /// Writes the fragments that were collected for the current term, and its dictionary entry.
    fn write_term(&mut self, key: &[u8]) -> Result<()> {
        for (segment, bits) in std::mem::take(&mut self.maps) {
            let fragment = self.buffer.pack(&bits);
            self.locators.push(self.writer.fragment(segment, SEGMENT_ROWS, fragment)?);
        }
        for segment in self.touched.drain(..) {
            let rows = self.new[usize::from(segment)].rows;
            let list = &mut self.lists[usize::from(segment)];
            // The list is a few ascending sequences, which the stable sort merges in linear time.
            list.sort();
            let fragment = self.buffer.pack_list(list, rows);
            self.locators.push(self.writer.fragment(segment, rows, fragment)?);
            list.clear();
        }
        if !self.locators.is_empty() {
            self.locators.sort_unstable_by_key(|locator| locator.segment);
            self.writer.term(key, &self.locators)?;
            self.locators.clear();
        }
        Ok(())
    }

    /// Writes the slices of a column for each new segment.
    fn write_numbers(&mut self, column: usize) -> Result<()> {
        for (segment, new) in (0..).zip(&self.new) {
            let mut values = Vec::new();
            let mut present = Bitmap::none(new.rows);
            for &source in &new.sources {
                let OldSegment { reader, number, entry, fate } = &self.old[source];
                let Some(numbers) = &reader.number_entry(column, *number)? else { continue };
                let slices = reader.slices(numbers, entry.rows)?;

                // A copied segment keeps its slices.
                let Fate::Repacked(destinations) = fate else {
                    self.writer.numbers(column, segment, &slices)?;
                    continue;
                };

                // Decode the numbers of a repacked segment, and put each at its new row.
                let mut rows = reader.null_rows(column, *number, entry.rows)?;
                rows.not();
                values.resize(new.rows, 0);
                for (row, value) in rows.iter().zip(slices.values(&rows)) {
                    if destinations[row] >> 16 == segment.into() {
                        values[destinations[row] as usize & 0xffff] = value;
                        present.insert(destinations[row] as usize & 0xffff);
                    }
                }
            }
            if !present.is_empty() {
                self.writer.numbers(column, segment, &Slices::factored(&values, &present))?;
            }
        }
        Ok(())
    }
}
