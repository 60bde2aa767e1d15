//! Turning rows into a run of one segment.

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::{RunWriter, TidMap};
use crate::Result;
use crate::bits::{Bitmap, FragmentBuf, SEGMENT_ROWS};
use crate::slices::Slices;
use crate::store::format::{Cell, Key, MAX_COLUMNS, RowRef, Run, Tid};

/// Collects the rows of one segment. They may arrive in any order, and are numbered in TID order
/// when the segment is written.
#[derive(Default)]
pub struct SegmentBuilder {
    /// Each row's TID, and where its terms begin in `members`.
    rows: Vec<(Tid, u32)>,
    /// The terms of all the rows, row after row, as positions in `terms`.
    members: Vec<u32>,
    /// For each column, the rows that have a number, by order of arrival, each with its number.
    numbers: Vec<Vec<(u16, i64)>>,
    /// The parts of the block maps, by column and part.
    maps: BTreeMap<(usize, u16), Bitmap>,
    /// The distinct terms, in order of first appearance.
    terms: Vec<PendingTerm>,
    /// The dictionary keys of the terms, end to end.
    keys: Vec<u8>,
    /// Finds a term's position in `terms` from its key.
    by_key: HashTable<u32>,
    hasher: RandomState,
}

/// A term or a mark that some row of the segment has.
struct PendingTerm {
    /// Where its key is in `keys`.
    start: u32,
    length: u16,
    /// The latest row that has it, counted from one, so that no row is counted twice.
    last_row: u16,
    /// How many rows have it.
    count: u32,
}

impl PendingTerm {
    fn key<'a>(&self, keys: &'a [u8]) -> &'a [u8] {
        &keys[self.start as usize..][..self.length.into()]
    }
}

impl SegmentBuilder {
    /// Whether a row with this TID needs a new segment, given `memory` bytes for this one.
    pub fn is_full(&self, tid: Tid, memory: usize) -> bool {
        // Vectors are counted at their length: the pages behind spare capacity are never touched.
        const PER_TERM: usize = size_of::<PendingTerm>() + 24;
        let used = 16 * (self.rows.len() + self.numbers.iter().map(Vec::len).sum::<usize>())
            + 6 * self.members.len()
            + PER_TERM * self.terms.len()
            + self.keys.len()
            + SEGMENT_ROWS / 8 * self.maps.len();
        self.rows.last().is_some_and(|last| last.0 != tid)
            && (self.rows.len() == SEGMENT_ROWS || used > memory.min(1 << 30))
    }

    /// Adds the cells of `row` that `wanted` accepts. If `row` has the TID of the previous row, as
    /// happens in a page-level index, its cells are added to that row.
    #[inline]
    pub fn push(&mut self, row: RowRef, wanted: impl Fn(usize, Cell) -> bool) -> Result<()> {
        if self.rows.last().is_none_or(|last| last.0 != row.tid) {
            self.rows.push((row.tid, self.members.len() as u32));
        }
        row.for_each_cell(|column, cell| match cell {
            _ if !wanted(column, cell) => {}
            Cell::Member(space, suffix) => self.add_member([column as u8 + 1, space as u8], suffix),
            Cell::Mapped(probe) => {
                let part = self.maps.entry((column, probe.part));
                let part = part.or_insert_with(|| Bitmap::none(SEGMENT_ROWS));
                probe.bits().for_each(|bit| part.insert(bit));
            }
            Cell::Number(number) => {
                if column >= self.numbers.len() {
                    self.numbers.resize_with(column + 1, Vec::new);
                }
                self.numbers[column].push((self.rows.len() as u16 - 1, number));
            }
        })
    }

    /// Records that the latest row has the term whose key is `prefix` and then `suffix`.
    fn add_member(&mut self, prefix: [u8; 2], suffix: &[u8]) {
        let Self { terms, keys, hasher, .. } = self;
        let key = |id: &u32| terms[*id as usize].key(keys).split_at(2);
        let hash = |(prefix, suffix): (&[u8], &[u8])| hasher.hash_one((prefix[0], suffix));
        // Terms are short, and a call to `memcmp` would cost more than the comparison.
        let same = |id: &u32| key(id).0 == prefix && key(id).1.iter().eq(suffix);
        let entry = self.by_key.entry(hash((&prefix, suffix)), same, |id| hash(key(id)));
        let id = *entry.or_insert(terms.len() as u32).get();
        if id as usize == terms.len() {
            let length = 2 + suffix.len() as u16;
            terms.push(PendingTerm { start: keys.len() as u32, length, last_row: 0, count: 0 });
            keys.extend(prefix.iter().chain(suffix));
        }
        let term = &mut terms[id as usize];
        if usize::from(term.last_row) != self.rows.len() {
            term.last_row = self.rows.len() as u16;
            term.count += 1;
            self.members.push(id);
        }
    }

    /// Writes the rows as a run of one segment, or returns `None` if there are no rows.
    pub fn finish(self, mut writer: RunWriter) -> Result<Option<Run>> {
        let rows = self.rows.len();
        if rows == 0 {
            return Ok(None);
        }

        // Number the rows in TID order, and write the TID map.
        let mut arrivals: Vec<usize> = (0..rows).collect();
        arrivals.sort_by_key(|&arrival| self.rows[arrival].0);
        let tids = TidMap::of(arrivals.iter().map(|&arrival| self.rows[arrival].0));
        writer.segment(&tids, &Bitmap::none(rows))?;

        // List the rows of each term.
        let (lists, ends) = self.invert(&arrivals, &writer);
        let mut row_of = vec![0; rows];
        arrivals.iter().enumerate().for_each(|(row, &arrival)| row_of[arrival] = row);

        // Sort the terms by key. There may be millions, so the sort checks for interrupts.
        let key = |id: usize| self.terms[id].key(&self.keys);
        let mut sorted: Vec<usize> = (0..self.terms.len()).collect();
        let mut comparisons = 0_u32;
        sorted.sort_unstable_by(|&a, &b| {
            comparisons = comparisons.wrapping_add(1);
            if comparisons.is_multiple_of(1 << 16) {
                writer.check_interrupts();
            }
            key(a).cmp(key(b))
        });

        // Write the dictionary in key order, with each column's numbers and block map among the
        // terms.
        let mut sorted = sorted.into_iter().peekable();
        let mut buffer = FragmentBuf::default();
        let mut write_terms_before = |writer: &mut RunWriter, end: &[u8]| {
            while let Some(id) = sorted.next_if(|&id| key(id) < end) {
                let list = &lists[ends[id] - self.terms[id].count as usize..ends[id]];
                let locator = writer.fragment(0, rows, buffer.pack_list(list, rows))?;
                writer.term(key(id), &[locator])?;
            }
            Ok(())
        };
        for column in 0..MAX_COLUMNS {
            if let Some(numbers) = self.numbers.get(column).filter(|numbers| !numbers.is_empty()) {
                write_terms_before(&mut writer, &Key::number(column, 0))?;
                let mut values = vec![0; rows];
                let mut present = Bitmap::none(rows);
                for &(arrival, number) in numbers {
                    values[row_of[usize::from(arrival)]] = number;
                    present.insert(row_of[usize::from(arrival)]);
                }
                writer.numbers(column, 0, &Slices::factored(&values, &present))?;
            }
            for (&(_, part), bits) in self.maps.range((column, 0)..(column + 1, 0)) {
                let key = Key::map(column, part);
                write_terms_before(&mut writer, key.bytes())?;
                let locator =
                    writer.fragment(0, SEGMENT_ROWS, FragmentBuf::default().pack(bits))?;
                writer.term(key.bytes(), &[locator])?;
            }
        }
        write_terms_before(&mut writer, &[u8::MAX])?;
        writer.finish()
    }

    /// Turns the terms of each row into the rows of each term, by a counting sort. Returns the
    /// ascending rows of all the terms, term after term, and where each term's rows end.
    fn invert(&self, arrivals: &[usize], writer: &RunWriter) -> (Vec<u16>, Vec<usize>) {
        let mut total = 0;
        let mut next = Vec::with_capacity(self.terms.len());
        for term in &self.terms {
            next.push(total);
            total += term.count as usize;
        }
        let mut lists = vec![0; total];
        for (row, &arrival) in arrivals.iter().enumerate() {
            if row % 256 == 0 {
                writer.check_interrupts();
            }
            let end = self.rows.get(arrival + 1).map_or(self.members.len(), |next| next.1 as usize);
            for &id in &self.members[self.rows[arrival].1 as usize..end] {
                lists[next[id as usize]] = row as u16;
                next[id as usize] += 1;
            }
        }
        (lists, next)
    }
}
