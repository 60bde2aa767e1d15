//! Reading a whole index, to verify it for `bsi_check` or to measure it for `bsi_index_info`.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::format::{
    Cell, Format, Key, Locator, MAX_COLUMNS, Meta, NumberEntry, RowRef, Run, Space, Tid,
};
use super::run::RunReader;
use super::{Pages, read_tail};
use crate::bits::{Bitmap, Fragment, SEGMENT_ROWS};
use crate::{Error, Result};

/// Receives the rows of an index from [`audit`], to compare them with the heap.
pub trait Auditor {
    /// Is called with each row that is not marked dead. Returns whether it wants the row's cells.
    fn row(&mut self, tid: Tid) -> bool;

    /// Is called with each cell of a wanted row, hashed as [`row_digests`] hashes it.
    fn cell(&mut self, tid: Tid, digest: u64);
}

fn digest(column: usize, space: Space, bytes: &[u8]) -> u64 {
    xxh3_64_with_seed(bytes, (column as u64) << 8 | space as u64)
}

/// A hash of each distinct cell of a row, in ascending order. Cells for a block map are left out,
/// since a map does not record which row set a bit.
pub fn row_digests(row: RowRef) -> Result<Vec<u64>> {
    let mut digests = Vec::new();
    row.for_each_cell(|column, cell| match cell {
        Cell::Number(number) => digests.push(digest(column, Space::Number, &number.to_le_bytes())),
        Cell::Member(space, suffix) => digests.push(digest(column, space, suffix)),
        Cell::Mapped(_) => {}
    })?;
    digests.sort_unstable();
    digests.dedup();
    Ok(digests)
}

/// Verifies the structure of everything that `meta` leads to, and shows `auditor` every row.
pub fn audit(
    pages: &dyn Pages,
    meta: &Meta,
    memory: usize,
    auditor: &mut dyn Auditor,
) -> Result<()> {
    for &run in &meta.runs {
        let reader = RunReader { pages, run };
        check_chain(pages, run)?;

        // Take as many segments at a time as have TIDs that fit in memory.
        let window = (memory / (SEGMENT_ROWS * size_of::<Tid>())).max(1);
        let segments = reader.segments()?;
        let rows: usize = segments.iter().map(|segment| segment.rows).sum();
        ensure(rows == run.rows as usize, "the directory miscounts the rows of a run")?;
        for (index, entries) in segments.chunks(window).enumerate() {
            // Check each segment's TID map and dead rows, and ask which rows the auditor wants.
            let mut wanted = Vec::new();
            for entry in entries {
                let tids = reader.tids(entry)?;
                let live = reader.live_rows(entry)?;
                let all: Vec<Tid> =
                    tids.select(&Bitmap::all(entry.rows)).map(|row| row.1).collect();
                let ends = (all[0].block, all[all.len() - 1].block);
                ensure(all.is_sorted(), "the TIDs of a segment are out of order")?;
                let bounds = (entry.first_block, entry.last_block);
                ensure(ends == bounds, "a segment has wrong bounds")?;
                reader.dead_rows(entry)?;
                let mut rows = live.clone();
                live.iter().filter(|&row| !auditor.row(all[row])).for_each(|row| rows.remove(row));
                wanted.push((all, rows));
            }
            audit_cells(&reader, meta.format, index * window, &wanted, auditor)?;
        }
    }

    // The rows of the tail still have their cells together.
    read_tail(pages, meta.tail, |row| {
        let digests = row_digests(row)?;
        if auditor.row(row.tid) {
            digests.into_iter().for_each(|digest| auditor.cell(row.tid, digest));
        }
        Ok(())
    })
}

/// Checks that each page of a run is intact, and that the run's chain of pages has the length that
/// the metapage records.
fn check_chain(pages: &dyn Pages, run: Run) -> Result<()> {
    let mut block = run.chain;
    for _ in 0..run.pages {
        pages.check_interrupts();
        block = pages.read(block, |page| match page.owner == run.owner {
            true => page.verify_checksum(block).map(|()| page.chain),
            false => Err(Error::Overtaken(block)),
        })?;
    }
    ensure(block == super::format::NO_BLOCK, "a run has more pages than the directory says")
}

/// Checks a run's dictionary, and passes the cells of some segments to `auditor`. `wanted` has, for
/// each segment from number `first` on, all its TIDs and the rows that the auditor wants.
fn audit_cells(
    reader: &RunReader,
    format: Format,
    first: usize,
    wanted: &[(Vec<Tid>, Bitmap)],
    auditor: &mut dyn Auditor,
) -> Result<()> {
    let in_window = |segment: u8| wanted.get(usize::from(segment).checked_sub(first)?);
    let mut previous = Vec::new();
    reader.scan(Key::new(0, Space::Mark, &[]).bytes(), &[u8::MAX], |key, value| {
        ensure(*previous < *key, "the keys of a dictionary are out of order")?;
        key.clone_into(&mut previous);
        ensure(reader.has_key(key)?, "a key of a dictionary cannot be found from its root")?;
        let (column, space, suffix) =
            Key::split(key).ok_or_else(|| Error::damaged("a key is malformed"))?;

        // A column's numbers in one segment: decode them from the slices.
        if let (Space::Number, &[segment]) = (space, suffix) {
            let Some((tids, rows)) = in_window(segment) else { return Ok(()) };
            let rows = rows.difference(&reader.null_rows(column, segment, tids.len())?);
            let entry = NumberEntry::parse(value)?;
            ensure(entry.step == 1 || format >= Format::Two, "numbers have a step in format 1")?;
            let numbers = reader.slices(&entry, tids.len())?;
            for (row, number) in rows.iter().zip(numbers.values(&rows)) {
                auditor.cell(tids[row], digest(column, space, &number.to_le_bytes()));
            }
            return Ok(());
        }

        // Any other key has a fragment for each segment in which it occurs.
        ensure(space != Space::Repeat || format >= Format::Two, "a term has repeats in format 1")?;
        let locators = Locator::parse(value)?;
        ensure(locators.is_sorted_by(|a, b| a.segment < b.segment), "locators are out of order")?;
        for &locator in locators {
            let Some((tids, rows)) = in_window(locator.segment) else { continue };
            if space == Space::Map {
                reader.bitmap(locator, SEGMENT_ROWS)?;
                continue;
            }
            let mut members = Vec::new();
            let sound = reader.with_fragment(locator, tids.len(), |fragment: Fragment| {
                fragment.for_each(tids.len(), |row| members.push(row));
                fragment.shape(tids.len()) == locator.shape() && members.is_sorted_by(|a, b| a < b)
            })?;
            ensure(sound, "a fragment differs from its locator")?;
            let digest = digest(column, space, suffix);
            members.retain(|&row| rows.contains(row));
            members.iter().for_each(|&row| auditor.cell(tids[row], digest));
        }
        Ok(())
    })
}

/// Reports damage, with the message `otherwise`, unless `holds`.
fn ensure(holds: bool, otherwise: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::damaged(otherwise)) }
}

/// How much of an index's runs one column takes.
#[derive(Debug, Clone, Copy, Default)]
pub struct ColumnSize {
    /// Distinct terms.
    pub terms: u64,
    /// The most slices in a segment.
    pub slices: usize,
    /// The bytes of its fragments and dictionary entries.
    pub bytes: u64,
}

/// Measures each column by walking the dictionaries of all runs. The tail is not counted.
pub fn column_sizes(pages: &dyn Pages, meta: &Meta) -> Result<[ColumnSize; MAX_COLUMNS]> {
    let readers = RunReader::for_runs(pages, &meta.runs);
    let mut sizes = [ColumnSize::default(); MAX_COLUMNS];
    super::run::walk_together(&readers, |entry| {
        let size = &mut sizes[entry.column];
        size.bytes += (entry.key.len() + entry.value.len()) as u64;
        let numbers;
        let locators = if entry.space == Space::Number {
            numbers = NumberEntry::parse(entry.value)?;
            size.slices = size.slices.max(numbers.slices.len());
            &numbers.slices
        } else {
            size.terms +=
                u64::from(entry.is_last && matches!(entry.space, Space::Term | Space::Digest));
            Locator::parse(entry.value)?
        };
        for locator in locators.iter().filter(|locator| !locator.is_inline()) {
            size.bytes +=
                readers[entry.run].with_item(locator.place, |bytes| Ok(bytes.len() as u64))?;
        }
        Ok(())
    })?;
    Ok(sizes)
}
