//! Decoding the values of some columns from the index, for a scan that does not visit the heap.

use std::ops::Range;

use super::{Candidates, Dictionary, Match, Segment, Values, Visibility};
use crate::Result;
use crate::bits::Bitmap;
use crate::expr::{Condition, Operand};
use crate::store::run::TidMap;

/// About how many rows are decoded at a time, so that their values stay in the CPU cache.
const CHUNK_ROWS: usize = 4096;

/// A segment's visible candidates for a condition, with their column values, decoded a chunk at a
/// time.
pub struct Rows {
    candidates: Candidates,
    tids: TidMap,
    columns: Vec<DecodedColumn>,
    /// The range of row numbers that the current chunk covers.
    span: Range<usize>,
    /// The row number of each row of the chunk. Filled by the first call of [`Rows::row`].
    numbers: Vec<usize>,
}

struct DecodedColumn {
    values: Values,
    /// Present if the values are the codes of terms.
    dictionary: Option<Dictionary>,
    /// The value of each row of the chunk.
    chunk: Vec<i64>,
    /// 1 for each row of the chunk that is NULL, and otherwise 0. Empty if no row of the segment is
    /// NULL.
    nulls: Vec<i64>,
}

impl Segment<'_> {
    /// Finds the visible candidates for a condition, and prepares to decode `columns` for them.
    /// `None` if there are no candidates. Each operand must be a plain column, so that it needs no
    /// recheck.
    pub fn decode(
        &self,
        condition: &Condition,
        columns: &[Operand],
        heap: &mut dyn Visibility,
    ) -> Result<Option<Rows>> {
        let mut candidates = self.filter(condition)?;
        if self.skip_if(candidates.rows.is_empty()) {
            return Ok(None);
        }
        candidates.rows = self.visible(candidates.rows, heap)?;
        let rows = &candidates.rows;
        let column = |operand: &Operand| {
            let mut dictionary = None;
            let mut values = match operand {
                Operand::Term(column) => self.assemble(
                    &self.coded_parts(*column, dictionary.get_or_insert_default())?,
                    rows,
                )?,
                Operand::Score(score) => self.score(score, rows)?,
            };
            values.nulls.take_if(|nulls| nulls.is_empty());
            Ok(DecodedColumn { values, dictionary, chunk: Vec::new(), nulls: Vec::new() })
        };
        let columns = columns.iter().map(column).collect::<Result<_>>()?;
        Ok(Some(Rows { candidates, tids: self.tids()?, columns, span: 0..0, numbers: Vec::new() }))
    }
}

impl Rows {
    /// Moves to the next chunk, and returns how many rows it has.
    pub fn next_chunk(&mut self) -> Option<usize> {
        // Take whole words of the bitmap until they hold enough rows.
        let rows = &self.candidates.rows;
        let words = rows.words();
        let mut span = self.span.end / 64..self.span.end / 64;
        let mut count = 0;
        words.get(span.start)?;
        while let Some(word) = words.get(span.end).filter(|_| count < CHUNK_ROWS) {
            count += word.count_ones() as usize;
            span.end += 1;
        }
        self.span = span.start * 64..span.end * 64;

        // Decode each column for those rows.
        let mut mask = Bitmap::none(rows.rows());
        mask.words_mut()[span.clone()].copy_from_slice(&words[span]);
        for column in &mut self.columns {
            column.values.slices.read(&mask, &mut column.chunk);
            column.values.nulls.iter().for_each(|nulls| nulls.read(&mask, &mut column.nulls));
        }
        self.numbers.clear();
        Some(count)
    }

    /// A column's numbers or term codes in the current chunk, and its NULL flags, which may be
    /// empty if no row is NULL.
    pub fn chunk(&self, column: usize) -> (&[i64], &[i64]) {
        (&self.columns[column].chunk, &self.columns[column].nulls)
    }

    /// The term that each code of a column stands for, if it has terms.
    pub fn terms(&self, column: usize) -> Option<&Dictionary> {
        self.columns[column].dictionary.as_ref()
    }

    pub fn any_needs_recheck(&self) -> bool {
        self.candidates.to_recheck.is_some()
    }

    /// The row at a position of the chunk.
    pub fn row(&mut self, at: usize) -> Match {
        if self.numbers.is_empty() {
            let rows = &self.candidates.rows;
            self.numbers.extend(self.span.clone().filter(|&row| rows.contains(row)));
        }
        let row = self.numbers[at];
        self.candidates.matched(row, self.tids.get(row))
    }
}
