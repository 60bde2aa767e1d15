//! BSI Scan, where the index has all the columns that are needed.

#![allow(unsafe_code)]

use bsi_core::eval::{Needs, Rows, View, Walk};
use bsi_core::expr::{Condition, Operand, OperandValue};
use pgrx::pg_sys::Datum;

use crate::column::Decoder;
use crate::executor::{Context, NodeScan};
use crate::pg::types::numeric::NumericBuffer;
use crate::query::spec::{self, RecheckExpr};

pub struct IndexOnlyScan {
    view: View,
    walk: Walk,
    condition: Condition,
    recheck: RecheckExpr,
    operands: Vec<Operand>,
    columns: Vec<OutputColumn>,
    /// The matching rows of the current segment, which are decoded a chunk at a time.
    rows: Option<Rows>,
    /// The rows of the current chunk that are yet to be yielded, as positions in the chunk.
    positions: std::ops::Range<usize>,
}

struct OutputColumn {
    decoder: Decoder,
    form: Decoding,
    /// The column's expression, for a value that must come from the heap.
    expr: RecheckExpr,
}

/// How a column's numbers become values.
enum Decoding {
    /// The number is the datum.
    Plain,
    /// A numeric, which is written into the same buffer for each row.
    Numeric(NumericBuffer),
    /// A float. The rows with -0 or an unusual NaN need a recheck, and take their value from the
    /// heap.
    Float,
    /// Any other number, which the column's decoder turns into a value.
    Decoded,
    /// The number is the position of a term in the segment's dictionary. Each term is decoded when
    /// it is first met, and kept here.
    Terms(Vec<Option<Datum>>),
}

impl IndexOnlyScan {
    pub fn start(spec: &spec::IndexOnlySpec, context: &mut Context) -> Self {
        let mut condition = context.bind(|binder| binder.select(&spec.filter).expr);
        let mut needs = Needs::default();
        let mut operands = Vec::new();
        let mut columns = Vec::new();
        for &(position, expr) in &spec.columns {
            let column = context.index.column(position);
            let decoder = column.decoder();
            let operand = operands.push_mut(column.operand());
            needs.add_operand(operand);
            let form = match operand {
                Operand::Term(_) => Decoding::Terms(Vec::new()),
                _ if decoder.number_is_datum() => Decoding::Plain,
                _ if decoder.units(0).is_some() => Decoding::Numeric(NumericBuffer::default()),
                _ if let Some(unusual) = column.unusual().filter(|_| decoder.is_float()) => {
                    let recheck_unusual = Condition::or([!unusual, Condition::ALL.lossy()]);
                    condition = Condition::and([condition, recheck_unusual]);
                    Decoding::Float
                }
                _ => Decoding::Decoded,
            };
            columns.push(OutputColumn { decoder, form, expr });
        }
        needs.add_condition(&condition);
        let view = context.view(needs);
        let walk = context.walk(&view);
        let recheck = spec.filter.recheck;
        Self { view, walk, condition, recheck, operands, columns, rows: None, positions: 0..0 }
    }

    /// Moves to the next chunk of rows, in this segment or a later one. Returns false if there is
    /// none.
    #[cold]
    fn next_chunk(&mut self, context: &mut Context) -> bool {
        loop {
            if let Some(count) = self.rows.as_mut().and_then(Rows::next_chunk) {
                self.positions = 0..count;
                return true;
            }
            // SAFETY: the arena holds only the last segment's decoded terms, which are forgotten
            // below before any row is made. This kind of scan has no memoized expressions.
            unsafe { context.memoizer.arena.clear() };
            let step = self.walk.next(&mut self.view, |segment| {
                segment.decode(&self.condition, &self.operands, &mut context.heap)
            });
            context.publish_counts();
            let Some(rows) = context.index.or_raise(step) else { return false };
            for (at, column) in self.columns.iter_mut().enumerate() {
                if let Some(dictionary) = rows.as_ref().and_then(|rows| rows.terms(at)) {
                    column.form = Decoding::Terms(vec![None; dictionary.terms.len()]);
                }
            }
            self.rows = rows;
        }
    }
}

impl NodeScan for IndexOnlyScan {
    fn next(&mut self, context: &mut Context) -> bool {
        loop {
            let Some((rows, at)) = self.rows.as_mut().zip(self.positions.next()) else {
                if self.next_chunk(context) {
                    continue;
                }
                return false;
            };
            let needs_recheck = rows.any_needs_recheck() && rows.row(at).needs_recheck;
            if needs_recheck && !context.heap.fetch(rows.row(at), self.recheck) {
                continue;
            }
            // Make the row. One that needed a recheck takes its numbers from the heap.
            let slot = context.state.slot();
            let values = self.columns.iter_mut().enumerate().map(|(position, column)| {
                let (numbers, nulls) = rows.chunk(position);
                if nulls.get(at).is_some_and(|&flag| flag != 0) {
                    return None;
                }
                (!needs_recheck)
                    .then(|| column.decode_fast(numbers[at]))
                    .flatten()
                    .or_else(|| column.decode_slow(rows, position, at, context))
            });
            // SAFETY: each value is of its column's type. It is in the column's buffer, in the
            // arena or in the row's memory, all of which last until the next row.
            unsafe { slot.store(values) };
            if context.accepts() {
                return true;
            }
        }
    }
}

impl OutputColumn {
    /// The value for a number, or `None` if that takes [`OutputColumn::decode_slow`].
    #[inline]
    fn decode_fast(&mut self, number: i64) -> Option<Datum> {
        match &mut self.form {
            Decoding::Plain => Some(number.into()),
            Decoding::Numeric(buffer) => {
                self.decoder.units(number).map(|(units, scale)| buffer.write(units.into(), scale))
            }
            Decoding::Float => Some(self.decoder.usual_float(number)),
            Decoding::Decoded => self.decoder.number(number),
            Decoding::Terms(values) => values[number as usize],
        }
    }

    /// Decodes a term that has not been met yet, or else fetches the value from the heap.
    #[cold]
    fn decode_slow(
        &mut self,
        rows: &mut Rows,
        position: usize,
        at: usize,
        context: &mut Context,
    ) -> Option<Datum> {
        let code = rows.chunk(position).0[at] as usize;
        let decode = |term| self.decoder.decode(OperandValue::Term(term));
        if let (Decoding::Terms(values), Some(dictionary)) = (&mut self.form, rows.terms(position))
            && let Some(value) =
                context.memoizer.arena.allocating(|| decode(&dictionary.terms[code]))
        {
            values[code] = value;
            return value;
        }
        context.state.row.allocating(|| context.heap.value_at(self.expr, rows.row(at).tid))
    }
}
