//! Having PostgreSQL evaluate an expression for a value of a column, and not for a row.

mod local_time;
mod lookup;

use std::cell::RefCell;
use std::rc::Rc;

use bsi_core::expr::{Condition, MemoizedFunction, Operand, OperandValue, Outcome, Score};
use pgrx::pg_sys::Datum;

use super::FallbackReason;
use crate::column::{Decoder, doubled_units, float_number};
use crate::index::Index;
use crate::pg::executor::{Child, Compiled, ExprContext, ScanState, Slot};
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

/// Those of one node.
pub struct Memoizer {
    pub spec: spec::MemoizeSpec,
    inner: Rc<Inner>,
    /// For what lasts as long as a scan.
    pub arena: DatumArena,
    pub interners: Vec<Rc<RefCell<Interner>>>,
    pub children: Vec<Child>,
    lookups: Vec<Rc<Lookup>>,
    /// For what lasts as long as the lookups.
    looked_up: DatumArena,
}

/// The inner expressions, and the context that they are evaluated in.
struct Inner {
    exprs: Vec<Compiled>,
    context: RefCell<ExprContext>,
}

impl Memoizer {
    pub fn new(spec: &spec::MemoizeSpec, state: &ScanState, rechecks: &[Expr]) -> Self {
        let exprs = rechecks[spec.first_inner..].iter().map(|&expr| state.compile(expr)).collect();
        Self {
            spec: spec.clone(),
            inner: Rc::new(Inner { exprs, context: RefCell::new(state.new_context()) }),
            arena: DatumArena::new(),
            interners: Vec::new(),
            children: (0..spec.lookups.len()).map(|at| state.shown_child(at)).collect(),
            lookups: Vec::new(),
            looked_up: DatumArena::new(),
        }
    }

    /// Reads the small tables.
    pub fn look_up(&mut self, index: &Index) -> Result<(), FallbackReason> {
        self.lookups.clear();
        self.looked_up.clear();
        for (lookup, child) in self.spec.lookups.iter().zip(&mut self.children) {
            let room = settings::query_memory()
                .saturating_sub(self.lookups.iter().map(|l| l.memory()).sum());
            let column = index.column(lookup.column);
            let row = &mut self.inner.context.borrow_mut();
            self.lookups.push(
                Lookup::read(child, column, lookup.is_unique, row, self.looked_up, room)?.into(),
            );
        }
        Ok(())
    }

    /// Forgets the codes. No score that was made before may be used again.
    pub fn renew(&mut self) {
        self.arena.clear();
        let interner = |interner: &InternerSpec| {
            Interner::new(
                interner.type_id.into(),
                interner.equality.into(),
                interner.collation.into(),
                self.arena,
            )
        };
        self.interners =
            self.spec.interners.iter().map(|spec| RefCell::new(interner(spec)).into()).collect();
    }

    /// The bytes that codes take, and whatever else is kept.
    pub fn memory(&self) -> usize {
        self.arena.memory()
            + self.interners.iter().map(|interner| interner.borrow().memory()).sum::<usize>()
    }

    pub fn is_ambiguous(&self, operand: &UnboundOperand) -> bool {
        matches!(operand, UnboundOperand::Coded(interner, _) if self.interners[*interner].borrow().is_ambiguous)
    }

    pub fn joined(&self, at: DimensionId, index: &Index) -> Condition {
        index.column(self.spec.lookups[at].column).has_stored(self.lookups[at].keys())
    }

    pub fn score(&self, at: MemoId, index: &Index) -> Score {
        let memoized = &self.spec.memoized[at];
        let column = memoized.column.map(|column| index.column(column));
        let is_regular = |zones: &[Vec<u8>]| {
            time::is_regular_session_zone() && zones.iter().all(|zone| time::is_regular_zone(zone))
        };
        let call = MemoizedCall {
            inner: self.inner.clone(),
            expr: memoized.expr,
            slot: self
                .arena
                .allocating(|| Slot::for_columns(self.inner.exprs[memoized.expr].expr.stand_ins())),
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

struct MemoizedCall {
    inner: Rc<Inner>,
    expr: InnerExpr,
    /// The row that the expression sees.
    slot: Slot,
    filler: RowFiller,
    reader: NumberReader,
    buckets: Buckets,
}

enum RowFiller {
    Nothing,
    Value(Decoder),
    Row(Rc<Lookup>, Vec<usize>),
}

/// Makes a number of a value.
#[derive(Clone)]
pub enum NumberReader {
    /// An integer, or a Boolean as 0 or 1.
    Integer,
    Similarity,
    Units(i16),
    /// Any numeric, as a column with this scale would store it.
    Doubled(i16),
    Code(Rc<RefCell<Interner>>),
}

impl NumberReader {
    /// `None` for a column, whose numbers are never in doubt.
    pub fn of(number: &UnboundNumber) -> Option<Self> {
        match number {
            UnboundNumber::Integer(_) => Some(Self::Integer),
            UnboundNumber::Similarity(_) => Some(Self::Similarity),
            UnboundNumber::Column(_) => None,
        }
    }

    pub fn read(&self, value: Typed) -> Option<i64> {
        match self {
            Self::Code(interner) => Some(interner.borrow_mut().code(value.expect(value.kind()))),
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
        context.reset();
        context.set_row(self.slot);
        context.allocating(|| f(&context))
    }

    /// Fills the slot, if the input tells with what.
    fn fill_slot(&self, input: OperandValue) -> Option<()> {
        match &self.filler {
            RowFiller::Nothing => self.slot.store([]),
            RowFiller::Value(decoder) => self.slot.store([decoder.decode(input)?]),
            RowFiller::Row(lookup, columns) => {
                // Only a left join gets here with a key that has no row.
                let row = lookup.row(input);
                self.slot.store(columns.iter().map(|&column| row?[column]));
            }
        }
        Some(())
    }

    fn value_for(&self, context: &ExprContext, expr: InnerExpr, number: i64) -> Option<Datum> {
        self.fill_slot(OperandValue::Number(number))?;
        context.evaluate(&self.inner.exprs[expr])
    }
}

impl MemoizedFunction for MemoizedCall {
    fn apply(&self, input: OperandValue) -> Outcome {
        let outcome = self.afresh(|context| {
            self.fill_slot(input)?;
            match context.typed(&self.inner.exprs[self.expr]) {
                Some(value) => self.reader.read(value).map(Outcome::Number),
                None => Some(Outcome::Null),
            }
        });
        outcome.unwrap_or(Outcome::NeedsRecheck)
    }

    fn cell(&self, number: i64) -> (i64, i64) {
        let Buckets::Local { unit, conversions, .. } = &self.buckets else {
            return (number, number);
        };
        self.afresh(|context| {
            local_time::local_cell(number, *unit, conversions.len(), |conversion, time| {
                Some(self.value_for(context, conversions[conversion], time)?.value() as i64)
            })
        })
    }

    fn is_level(&self, low: i64, high: i64) -> bool {
        let (Buckets::Ordered { key, quotients }, RowFiller::Value(decoder)) =
            (&self.buckets, &self.filler)
        else {
            return false;
        };
        let layout = TypeLayout::of(self.inner.exprs[*key].expr.type_id());
        decoder.is_finite(low)
            && decoder.is_finite(high)
            && self.afresh(|context| {
                // A quotient's places depend on its magnitude alone, so what holds at both ends
                // holds between them.
                let rounding = |quotient: InnerExpr, number| {
                    self.fill_slot(OperandValue::Number(number))?;
                    numeric::sign_and_scale(context.typed(&self.inner.exprs[quotient])?)
                };
                let rounds_alike = |&quotient: &InnerExpr| {
                    rounding(quotient, low)
                        .is_some_and(|at_low| Some(at_low) == rounding(quotient, high))
                };
                let ends =
                    self.value_for(context, *key, low).zip(self.value_for(context, *key, high));
                ends.is_some_and(|(low, high)| layout.is_same(low, high))
                    && quotients.iter().all(rounds_alike)
            })
    }
}
