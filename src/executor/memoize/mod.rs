//! Memoized expressions: PostgreSQL evaluates them once for each value of a column, and not for
//! each row.
//!
//! - `lookup`: the rows of a dimension table, by their key.
//! - `local_time`: the range of instants over which a time bucket does not change.

#![allow(unsafe_code)]

mod local_time;
mod lookup;

use std::cell::RefCell;
use std::rc::Rc;

use bsi_core::expr::{Condition, MemoizedFunction, Operand, OperandValue, Outcome, Score};
use pgrx::pg_sys::{Datum, Oid};

use super::FallbackReason;
use crate::column::{Decoder, doubled_units, float_number};
use crate::index::Index;
use crate::pg::executor::{Child, ColumnType, Compiled, ExprContext, ScanState, Slot};
use crate::pg::nodes::expr::Expr;
use crate::pg::types::datum::{Atom, Typed};
use crate::pg::types::values::{DatumArena, Interner, TypeLayout};
use crate::pg::types::{numeric, time};
use crate::query::{
    Buckets, DimensionId, Given, InnerExpr, InternerSpec, MemoId, Reading, UnboundNumber,
    UnboundOperand, spec,
};
use crate::settings;
use lookup::Lookup;

/// The memoized expressions of one node, with their interners and dimension tables.
pub struct Memoizer {
    pub spec: spec::MemoizeSpec,
    inner: Rc<Inner>,
    /// Memory for what lasts as long as a scan.
    pub arena: DatumArena,
    pub interners: Vec<Rc<RefCell<Interner>>>,
    /// The plans that read the dimension tables.
    pub children: Vec<Child>,
    lookups: Vec<Rc<Lookup>>,
    /// Memory for the values of the dimension tables.
    looked_up: DatumArena,
    has_fallback: bool,
}

/// The inner expressions, in which a stand-in replaces the column, and the context that they are
/// evaluated in.
struct Inner {
    exprs: Vec<Compiled>,
    context: RefCell<ExprContext>,
}

impl Memoizer {
    pub fn new(plan: &spec::PlanSpec, state: &ScanState, rechecks: &[Expr]) -> Self {
        let spec = &plan.memoizer;
        let exprs = rechecks[spec.first_inner..].iter().map(|&expr| state.compile(expr)).collect();
        Self {
            spec: spec.clone(),
            inner: Rc::new(Inner { exprs, context: RefCell::new(state.new_context()) }),
            arena: state.new_arena(),
            interners: Vec::new(),
            children: (0..spec.lookups.len()).map(|at| state.shown_child(at)).collect(),
            lookups: Vec::new(),
            looked_up: state.new_arena(),
            has_fallback: plan.has_fallback,
        }
    }

    /// Reads the dimension tables.
    pub fn look_up(&mut self, index: &Index) -> Result<(), FallbackReason> {
        self.lookups.clear();
        // SAFETY: the arena held only the values of those lookups, and the scan that used them has
        // ended.
        unsafe { self.looked_up.clear() };
        for (spec, child) in self.spec.lookups.iter().zip(&mut self.children) {
            let used = self.lookups.iter().map(|lookup| lookup.memory()).sum();
            let room = settings::query_memory().saturating_sub(used);
            let column = index.column(spec.column);
            let scratch = &mut self.inner.context.borrow_mut();
            let lookup =
                Lookup::read(child, column, spec.is_unique, scratch, self.looked_up, room)?;
            self.lookups.push(lookup.into());
        }
        Ok(())
    }

    /// Forgets the interners' codes, and frees all that is in [`Memoizer::arena`].
    ///
    /// # Safety
    /// No score, reader, group or value that was made before may be used again.
    pub unsafe fn renew(&mut self) {
        // SAFETY: the caller's promise. The interners are replaced here.
        unsafe { self.arena.clear() };
        // A node checks its memory only after each segment, whose long keys could take far more.
        let limit = if self.has_fallback { settings::query_memory() } else { usize::MAX };
        let interner = |spec: &InternerSpec| {
            let ids = [spec.type_id, spec.equality, spec.collation].map(Oid::from);
            RefCell::new(Interner::new(ids, self.arena, limit)).into()
        };
        self.interners = self.spec.interners.iter().map(interner).collect();
    }

    /// The bytes that the interners and the arena take.
    pub fn memory(&self) -> usize {
        self.arena.memory()
            + self.interners.iter().map(|interner| interner.borrow().memory()).sum::<usize>()
    }

    /// Whether an operand's interner has given one code to values that are equal but not identical.
    pub fn is_ambiguous(&self, operand: &UnboundOperand) -> bool {
        matches!(operand, UnboundOperand::Coded(interner, _) if self.interners[*interner].borrow().is_ambiguous)
    }

    /// The rows of the fact table that have a row in a dimension table.
    pub fn joined(&self, at: DimensionId, index: &Index) -> Condition {
        index.column(self.spec.lookups[at].column).has_stored(self.lookups[at].keys())
    }

    /// A memoized expression as a score, which calls PostgreSQL for the values that it meets.
    pub fn score(&self, at: MemoId, index: &Index) -> Score {
        let memoized = &self.spec.memoized[at];
        let column = memoized.column.map(|column| index.column(column));
        let is_regular = |zones: &[Vec<u8>]| {
            time::is_regular_session_zone() && zones.iter().all(|zone| time::is_regular_zone(zone))
        };
        let inputs = self.inner.exprs[memoized.expr].expr().stand_ins();
        let call = MemoizedCall {
            inner: self.inner.clone(),
            expr: memoized.expr,
            slot: Slot::new(inputs.into_iter().map(ColumnType::of), self.arena),
            filler: match (&memoized.given, column) {
                (Given::Row(at, columns), _) => {
                    RowFiller::Row(self.lookups[*at].clone(), columns.clone())
                }
                (Given::Value, Some(column)) => RowFiller::Value(column.decoder()),
                (Given::Value, None) => RowFiller::Nothing,
            },
            reader: match memoized.reading {
                Reading::Integer => NumberReader::Integer,
                Reading::Units(scale) => NumberReader::Units(scale),
                Reading::Code(interner) => NumberReader::Code(self.interners[interner].clone()),
            },
            buckets: match &memoized.buckets {
                Buckets::Local { zones, .. } if !is_regular(zones) => Buckets::Unknown,
                buckets => buckets.clone(),
            },
        };
        let input =
            column.map_or(Operand::Score(Score::constant(Some(0))), |column| column.operand());
        Score::memoized(input, call, settings::query_memory() / self.spec.memoized.len())
    }
}

/// What the core calls to evaluate a memoized expression for one value.
struct MemoizedCall {
    inner: Rc<Inner>,
    expr: InnerExpr,
    /// The row that the expression sees.
    slot: Slot,
    filler: RowFiller,
    reader: NumberReader,
    buckets: Buckets,
}

/// What the expression's row is made of: nothing, the decoded value, or some columns of the
/// dimension table's row for that value.
enum RowFiller {
    Nothing,
    Value(Decoder),
    Row(Rc<Lookup>, Vec<usize>),
}

/// How the value of an expression becomes the number that the core works with.
#[derive(Clone)]
pub enum NumberReader {
    /// An integer, or a Boolean as 0 or 1.
    Integer,
    Similarity,
    /// A numeric with this display scale, in units of its last place.
    Units(i16),
    /// Any numeric, as a column with this scale would store it.
    Doubled(i16),
    /// Any value, as its code in an interner.
    Code(Rc<RefCell<Interner>>),
}

impl NumberReader {
    /// The reader for a number's expression. A column has none, since its numbers never need a
    /// recheck.
    pub fn of(number: &UnboundNumber) -> Option<Self> {
        match number {
            UnboundNumber::Integer(_) => Some(Self::Integer),
            UnboundNumber::Similarity(_) => Some(Self::Similarity),
            UnboundNumber::Column(_) => None,
        }
    }

    /// The number for a value, or `None` if it has none and so needs a recheck.
    pub fn read(&self, value: Typed) -> Option<i64> {
        match self {
            // SAFETY: the planner made the interner for the type of the expression that is read.
            Self::Code(interner) => Some(unsafe { interner.borrow_mut().code(value.datum()) }),
            Self::Units(scale) => numeric::units(value.contents())
                .filter(|units| units.1 == *scale)
                .map(|units| units.0),
            Self::Doubled(scale) => Some(doubled_units(value, *scale)),
            Self::Similarity => Some(float_number(value)),
            Self::Integer => match value.atom() {
                Atom::Integer(integer) => Some(integer),
                Atom::Label(boolean) => Some(boolean.into()),
                _ => unreachable!("the value is an integer or a Boolean"),
            },
        }
    }
}

impl MemoizedCall {
    /// Runs `f` in memory that is freed when this is next called.
    fn afresh<T>(&self, f: impl FnOnce(&ExprContext) -> T) -> T {
        pgrx::check_for_interrupts!();
        let mut context = self.inner.context.borrow_mut();
        // SAFETY: the callers return only numbers, and the borrow shows that no other call is
        // running.
        unsafe { context.reset() };
        context.set_row(self.slot);
        context.allocating(|| f(&context))
    }

    /// The value or NULL of an inner expression for an input, unless the input cannot be decoded.
    fn evaluate<'a>(
        &self,
        context: &'a ExprContext,
        expr: InnerExpr,
        input: OperandValue,
    ) -> Option<Option<Typed<'a>>> {
        // SAFETY: the slot has a column for each stand-in of the inner expressions, in the filler's
        // order. Its values are in the context's memory or in the lookup's, which outlast the
        // result.
        unsafe {
            match &self.filler {
                RowFiller::Nothing => self.slot.store([]),
                RowFiller::Value(decoder) => self.slot.store([decoder.decode(input)?]),
                RowFiller::Row(lookup, columns) => {
                    // Only a left join gets here with a key that has no row.
                    let row = lookup.row(input);
                    self.slot.store(columns.iter().map(|&column| row?[column]));
                }
            }
            Some(context.evaluate(&self.inner.exprs[expr]))
        }
    }

    fn value_for(&self, context: &ExprContext, expr: InnerExpr, number: i64) -> Option<Datum> {
        self.evaluate(context, expr, OperandValue::Number(number))?.map(Typed::datum)
    }
}

impl MemoizedFunction for MemoizedCall {
    fn apply(&self, input: OperandValue) -> Outcome {
        let outcome = self.afresh(|context| match self.evaluate(context, self.expr, input)? {
            Some(value) => self.reader.read(value).map(Outcome::Number),
            None => Some(Outcome::Null),
        });
        outcome.unwrap_or(Outcome::NeedsRecheck)
    }

    fn bucket_around(&self, number: i64) -> (i64, i64) {
        let Buckets::Local { unit, conversions, .. } = &self.buckets else {
            return (number, number);
        };
        self.afresh(|context| {
            local_time::local_bucket(number, *unit, conversions.len(), |conversion, time| {
                Some(self.value_for(context, conversions[conversion], time)?.value() as i64)
            })
        })
    }

    fn is_one_bucket(&self, low: i64, high: i64) -> bool {
        let (Buckets::Monotonic { key, quotients }, RowFiller::Value(decoder)) =
            (&self.buckets, &self.filler)
        else {
            return false;
        };
        let layout = TypeLayout::of(self.inner.exprs[*key].expr().type_id());
        decoder.is_finite(low)
            && decoder.is_finite(high)
            && self.afresh(|context| {
                // A quotient's display scale depends on its magnitude alone, so what holds at both
                // ends of the range holds between them.
                let rounding = |quotient: InnerExpr, number| {
                    let value = self.evaluate(context, quotient, OperandValue::Number(number));
                    numeric::sign_and_scale(value??)
                };
                let rounds_alike = |&quotient: &InnerExpr| {
                    rounding(quotient, low)
                        .is_some_and(|at_low| Some(at_low) == rounding(quotient, high))
                };
                let ends =
                    self.value_for(context, *key, low).zip(self.value_for(context, *key, high));
                // SAFETY: both are values of the key expression, in memory that has not been reset.
                ends.is_some_and(|(low, high)| unsafe { layout.is_same(low, high) })
                    && quotients.iter().all(rounds_alike)
            })
    }
}
