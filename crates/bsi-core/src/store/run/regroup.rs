//! Planning a merge: which rows of the old segments go where in the new ones.

use super::{RunReader, TidMap};
use crate::Result;
use crate::bits::{Bitmap, SEGMENT_ROWS};
use crate::store::format::{SegmentEntry, Tid};

/// The options of a merge. A merge either copies a segment as it is, or *repacks* it: its live rows
/// are pooled with those of other segments, and renumbered into full segments.
#[derive(Clone, Copy)]
pub struct Regrouping<'a> {
    /// How many bytes repacking may take. Segments beyond that are copied.
    pub memory: usize,
    /// Whether one dead row is reason enough to repack a full segment.
    pub thorough: bool,
    /// Rows to leave out, besides the dead ones.
    pub discard: Option<&'a dyn Fn(Tid) -> bool>,
}

/// The memory for each repacked row: its destination, its TID, and its place in a term's list.
const ROW_COST: usize = 16;

/// Where a row goes: the new segment in the high 16 bits, and the new row in the low 16.
pub(super) type Destination = u32;
/// The destination of a row that is dropped.
pub(super) const NOWHERE: Destination = u32::MAX;

/// What a merge does with an old segment.
pub(super) enum Fate {
    /// No row of it is kept.
    Dropped,
    /// Becomes this new segment, unchanged.
    Copied(u8),
    /// Each of its rows goes to the destination at that row's position.
    Repacked(Vec<Destination>),
}

/// A segment of one of the runs that are merged.
pub(super) struct OldSegment<'a> {
    pub reader: RunReader<'a>,
    pub number: u8,
    pub entry: SegmentEntry,
    pub fate: Fate,
}

/// A segment of the run that the merge writes.
pub(super) struct NewSegment {
    pub rows: usize,
    /// The positions of the old segments that it takes rows from.
    pub sources: Vec<usize>,
    /// The TID map of a repacked segment; `None` for a copy.
    pub tids: Option<TidMap>,
}

impl Regrouping<'_> {
    /// Returns the old segments, run after run, each with its fate, and the new segments. There are
    /// never more new segments than old ones.
    pub(super) fn plan<'a>(
        &self,
        runs: &[RunReader<'a>],
    ) -> Result<(Vec<OldSegment<'a>>, Vec<NewSegment>)> {
        let mut old = Vec::new();
        for &reader in runs {
            for (number, entry) in (0..).zip(reader.segments()?) {
                old.push(OldSegment { reader, number, entry, fate: Fate::Dropped });
            }
        }

        // Take the segments in heap order, so that rows that are near in the heap are pooled
        // together.
        let mut in_heap_order: Vec<usize> = (0..old.len()).collect();
        in_heap_order.sort_by_key(|&index| old[index].entry.first_block);

        let mut new = Vec::new();
        let mut pool = Vec::new();
        let mut spare_rows = self.memory / ROW_COST;
        for index in in_heap_order {
            let OldSegment { reader, entry, .. } = &old[index];
            reader.pages.check_interrupts();
            let rows = entry.rows;
            let kept = self.kept_rows(reader, entry)?;
            if kept.is_empty() {
                continue;
            }

            // Copy a segment that is nearly full and has few dead rows, or that does not fit in
            // memory.
            let tolerated = if self.thorough { 0 } else { rows / 10 };
            let worth_it = rows < SEGMENT_ROWS * 3 / 4 || rows - kept.count() > tolerated;
            if !worth_it || rows > spare_rows {
                old[index].fate = Fate::Copied(new.len() as u8);
                new.push(NewSegment { rows, sources: vec![index], tids: None });
                continue;
            }

            // Pool its rows, and make a new segment whenever there are enough for one.
            spare_rows -= rows;
            let tids = reader.tids(entry)?;
            old[index].fate = Fate::Repacked(vec![NOWHERE; rows]);
            for (row, tid) in tids.select(&kept) {
                pool.push((tid, index as u16, row as u16));
                if pool.len() == SEGMENT_ROWS {
                    repack(&mut pool, &mut old, &mut new);
                }
            }
        }
        if !pool.is_empty() {
            repack(&mut pool, &mut old, &mut new);
        }
        Ok((old, new))
    }

    /// The rows of a segment that are neither dead nor discarded.
    fn kept_rows(&self, reader: &RunReader, entry: &SegmentEntry) -> Result<Bitmap> {
        let live = reader.live_rows(entry)?;
        let mut kept = live.clone();
        if let Some(discard) = self.discard {
            let tids = reader.tids(entry)?;
            tids.select(&live).filter(|row| discard(row.1)).for_each(|(row, _)| kept.remove(row));
        }
        Ok(kept)
    }
}

/// Makes a new segment of the pooled rows, in TID order. Each is a TID, an old segment and an old
/// row.
fn repack(pool: &mut Vec<(Tid, u16, u16)>, old: &mut [OldSegment], new: &mut Vec<NewSegment>) {
    let mut sources: Vec<usize> = pool.iter().map(|row| row.1.into()).collect();
    sources.dedup();
    pool.sort();
    for (new_row, &(_, source, row)) in (0..).zip(&*pool) {
        if let Fate::Repacked(destinations) = &mut old[usize::from(source)].fate {
            destinations[usize::from(row)] = (new.len() as u32) << 16 | new_row;
        }
    }
    let tids = TidMap::of(pool.drain(..).map(|row| row.0));
    new.push(NewSegment { rows: tids.rows(), sources, tids: Some(tids) });
}
