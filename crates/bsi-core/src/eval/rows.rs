//! The values that a segment's rows have in some columns, without the heap.

use std::ops::Range;

use super::{Candidates, Dictionary, Match, Segment, Values, Visibility};
use crate::Result;
use crate::bits::Bitmap;
use crate::expr::{Condition, Operand};
use crate::store::run::TidMap;

/// The rows of a segment that are read at a time, so that their values stay in the cache.
const CHUNK_ROWS: usize = 4096;

/// The visible rows that meet a condition or may, a chunk at a time.
pub struct Rows {
    candidates: Candidates,
    tids: TidMap,
    columns: Vec<DecodedColumn>,
    /// The rows that the current chunk is taken from.
    span: Range<usize>,
    /// The number of each of its rows, once that has been asked for.
    numbers: Vec<usize>,
}

struct DecodedColumn {
    values: Values,
    /// If they are the codes of terms.
    dictionary: Option<Dictionary>,
    /// For each row of the chunk; no flags if no row is NULL.
    chunk: Vec<i64>,
    nulls: Vec<i64>,
}

impl Segment<'_> {
    /// The operands are columns. `None` if there are no such rows.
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

    /// The numbers of a column in the chunk, or the codes of its terms, and flags for NULL if any is.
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
