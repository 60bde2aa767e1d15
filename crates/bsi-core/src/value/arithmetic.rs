//! Operations that work key by key. Each is written twice: for the slices of a window, and for the
//! numbers of a list.

use std::iter::zip;

use super::pairing::{Merged, Pair, Side, for_each_pair, merge};
use super::window::{self, KeyWindow};
use super::writer::{Writer, tightened};
use super::{Entry, Error, Result, Value, division};
use crate::bits::Bitmap;
use crate::slices::{Sliced, Slices};

/// An operation on two values.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    // These four work on the union of the keys. A value that lacks a key counts as 0 there.
    Add,
    Subtract,
    Min,
    Max,
    // These three work on multisets, where a number below 1 means that the key is absent.
    UnionAll,
    ExceptAll,
    IntersectAll,
    /// Keeps the entries of the first value whose key is in the second.
    Filter,
}

impl Operation {
    /// The result for one key, or `None` if the key is left out.
    #[inline(always)]
    fn on_numbers(self, Merged { a, b, is_shared, .. }: Merged) -> Option<i128> {
        let (x, y) = (i128::from(a), i128::from(b));
        let positive = |count: i128| (count > 0).then_some(count);
        match self {
            Self::Add => Some(x + y),
            Self::Subtract => Some(x - y),
            Self::Min => Some(x.min(y)),
            Self::Max => Some(x.max(y)),
            Self::UnionAll => positive(x.max(0) + y.max(0)),
            Self::ExceptAll => positive(x - y.max(0)),
            Self::IntersectAll => positive(x.min(y)),
            Self::Filter => is_shared.then_some(x),
        }
    }

    /// The operation on the slices of two values that have the same keys. `None` for an operation
    /// that may drop a key.
    fn in_step(self) -> Option<fn(&Slices, &Slices) -> Slices> {
        match self {
            Self::Add => Some(Slices::add),
            Self::Subtract => Some(Slices::subtract),
            Self::Min => Some(Slices::least),
            Self::Max => Some(Slices::greatest),
            _ => None,
        }
    }

    /// The result for one window.
    fn on_slices(self, a: KeyWindow, b: KeyWindow) -> KeyWindow {
        let on_union = |a: KeyWindow, b: KeyWindow, f: fn(&Slices, &Slices) -> Slices| {
            let mut keys = a.keys.clone();
            keys.or(&b.keys);
            KeyWindow { values: f(&a.zero_filled(&keys), &b.zero_filled(&keys)), keys }
        };
        match self {
            Self::Add => on_union(a, b, Slices::add),
            Self::Subtract => on_union(a, b, Slices::subtract),
            Self::Min => on_union(a, b, Slices::least),
            Self::Max => on_union(a, b, Slices::greatest),
            Self::UnionAll => on_union(a.positive(), b.positive(), Slices::add),
            Self::ExceptAll => on_union(a.positive(), b.positive(), Slices::subtract).positive(),
            Self::IntersectAll => on_union(a, b, Slices::least).positive(),
            Self::Filter => KeyWindow { keys: a.keys.intersection(&b.keys), ..a },
        }
    }
}

/// Writes the result of an operation, and deals with numbers that overflow.
struct ResultWriter<F> {
    writer: Writer,
    /// The entries that have been pushed since the last [`ResultWriter::end_list`].
    list: Vec<Entry>,
    /// Decides what becomes of a key whose number does not fit 64 bits.
    on_overflow: F,
}

/// The usual `on_overflow`, which makes an overflow an error.
fn refuse(key: i64, _: i128) -> Result<i64> {
    Err(Error::Overflow(key))
}

impl<F: FnMut(i64, i128) -> Result<i64>> ResultWriter<F> {
    fn new(capacity: usize, on_overflow: F) -> Self {
        Self { writer: Writer::with_capacity(capacity), list: Vec::new(), on_overflow }
    }

    #[inline(always)]
    fn push(&mut self, key: i64, number: Option<i128>) -> Result<()> {
        if let Some(number) = number {
            let number = i64::try_from(number).or_else(|_| (self.on_overflow)(key, number))?;
            self.list.push((key, number));
        }
        Ok(())
    }

    #[inline(never)]
    fn merge(
        &mut self,
        a: &[Entry],
        b: &[Entry],
        f: impl Fn(Merged) -> Option<i128>,
    ) -> Result<()> {
        merge(a, b, |both| self.push(both.key, f(both)))
    }

    fn end_list(&mut self) -> Result<()> {
        self.writer.entries(&self.list)?;
        self.list.clear();
        Ok(())
    }

    /// Writes a window: as slices if all its numbers fit 64 bits, and otherwise key by key.
    fn window(&mut self, number: i64, KeyWindow { keys, values }: KeyWindow) -> Result<()> {
        let (low, high) = (i64::MIN.into(), i64::MAX.into());
        if values.between(low, high, &keys).is_ok_and(|fitting| fitting == keys) {
            let values = values.narrow(low, high).0;
            return self.writer.window(number, &KeyWindow { keys, values });
        }
        keys.iter()
            .try_for_each(|row| self.push(window::key(number, row), Some(values.get(row))))?;
        self.end_list()
    }
}

impl Value<'_> {
    /// Applies `operation` to this value and `other`.
    pub fn combine(&self, operation: Operation, other: &Value) -> Result<Value<'static>> {
        self.combine_with(operation, other, refuse)
    }

    /// As [`Value::combine`], but `on_overflow` is given each key and number that does not fit 64
    /// bits, and returns the number to store.
    pub(super) fn combine_with(
        &self,
        operation: Operation,
        other: &Value,
        on_overflow: impl FnMut(i64, i128) -> Result<i64>,
    ) -> Result<Value<'static>> {
        if let Some(f) = operation.in_step()
            && let Some(result) = self.combine_in_step(other, |a, b, _| Some(f(a, b)))
        {
            return Ok(result);
        }
        let mut output = ResultWriter::new(self.bytes.len() + other.bytes.len(), on_overflow);
        for_each_pair(self, other, |pair| match pair {
            // Adding nothing to a stored window leaves its bytes as they are.
            Pair::Window(_, Side::Window(only), Side::Entries([]))
            | Pair::Window(_, Side::Entries([]), Side::Window(only))
                if operation == Operation::Add =>
            {
                output.writer.copy(only)
            }
            Pair::Window(number, a, b) => {
                output.window(number, operation.on_slices(a.window(), b.window()))
            }
            Pair::Lists(a, b) => {
                match operation {
                    // Addition is the commonest operation, so it gets a loop that is compiled for
                    // it.
                    Operation::Add => output.merge(a, b, |both| Operation::Add.on_numbers(both)),
                    _ => output.merge(a, b, |both| operation.on_numbers(both)),
                }?;
                output.end_list()
            }
        })?;
        Ok(output.writer.finish())
    }

    /// Combines values that have the same keys, as several metrics of the same users do. Their rows
    /// then correspond however scattered the keys are, and the keys need not be decoded. Returns
    /// `None` if the keys differ, if `f` returns `None`, or if a number overflows.
    fn combine_in_step(
        &self,
        other: &Value,
        f: impl Fn(&Slices, &Slices, &Bitmap) -> Option<Slices>,
    ) -> Option<Value<'static>> {
        let pairs = || zip(self.segments(), other.segments());
        if self.len != other.len || !pairs().all(|(a, b)| a.has_the_keys_of(&b)) {
            return None;
        }
        let mut writer = Writer::with_capacity(self.bytes.len().max(other.bytes.len()));
        for (a, b) in pairs() {
            let rows = a.all_rows();
            let values = tightened(&f(&a.slices(), &b.slices(), &rows)?, &rows);
            let (least, greatest) = values.bounds();
            i64::try_from(least).and(i64::try_from(greatest)).ok()?;
            writer.renumber(a, &values).ok()?;
        }
        Some(writer.finish())
    }

    /// The product for each key that is in both.
    pub fn product(&self, other: &Value) -> Result<Value<'static>> {
        let on_slices = |a: &Slices, b: &Slices, _: &Bitmap| Some(a.product(b)?.in_steps_of(1));
        self.combine_shared(other, on_slices, |_, a, b| Ok(a * b))
    }

    /// The quotient for each key that is in both, truncated towards zero.
    pub fn quotient(&self, divisor: &Value) -> Result<Value<'static>> {
        let on_numbers = |key, a: i128, b| a.checked_div(b).ok_or(Error::DivisionByZero(key));
        self.combine_shared(divisor, division::quotient, on_numbers)
    }

    /// Applies an operation to the keys that are in both values. For a window on which `on_slices`
    /// returns `None`, `on_numbers` computes each key by itself.
    fn combine_shared(
        &self,
        other: &Value,
        on_slices: impl Fn(&Slices, &Slices, &Bitmap) -> Option<Slices>,
        on_numbers: impl Fn(i64, i128, i128) -> Result<i128>,
    ) -> Result<Value<'static>> {
        if let Some(result) = self.combine_in_step(other, &on_slices) {
            return Ok(result);
        }
        let mut output = ResultWriter::new(self.bytes.len().min(other.bytes.len()), refuse);
        for_each_pair(self, other, |pair| match pair {
            Pair::Window(_, Side::Entries([]), _) | Pair::Window(_, _, Side::Entries([])) => Ok(()),
            Pair::Window(number, a, b) => {
                let (a, b) = (a.window(), b.window());
                let keys = a.keys.intersection(&b.keys);
                if let Some(values) = on_slices(&a.values, &b.values, &keys) {
                    return output.window(number, KeyWindow { keys, values });
                }
                for row in keys.iter() {
                    let key = window::key(number, row);
                    let number = on_numbers(key, a.values.get(row), b.values.get(row))?;
                    output.push(key, Some(number))?;
                }
                output.end_list()
            }
            Pair::Lists(a, b) => {
                merge(a, b, |Merged { key, a, b, is_shared }| {
                    let number = is_shared.then(|| on_numbers(key, a.into(), b.into()));
                    output.push(key, number.transpose()?)
                })?;
                output.end_list()
            }
        })?;
        Ok(output.writer.finish())
    }

    /// Multiplies every number by `factor`.
    pub fn multiply(&self, factor: i64) -> Result<Value<'static>> {
        self.map(
            |window| KeyWindow { values: window.values.multiply(factor), ..window },
            |number| Some(i128::from(number) * i128::from(factor)),
        )
    }

    /// The entries whose number is in `low..=high`.
    pub fn between(&self, low: i64, high: i64) -> Result<Value<'static>> {
        self.map(
            |window| window.between(low, high),
            |number| (low..=high).contains(&number).then_some(number.into()),
        )
    }

    /// The entries whose number is not `unwanted`.
    pub fn without(&self, unwanted: i64) -> Result<Value<'static>> {
        self.map(
            |window| {
                let Ok(equal) = window.values.equal(unwanted.into(), &window.keys);
                KeyWindow { keys: window.keys.difference(&equal), ..window }
            },
            |number| (number != unwanted).then_some(number.into()),
        )
    }

    /// Transforms one value: its windows by `on_slices`, and its lists by `on_number`, which
    /// returns `None` to drop a key.
    fn map(
        &self,
        on_slices: impl Fn(KeyWindow) -> KeyWindow,
        on_number: impl Fn(i64) -> Option<i128>,
    ) -> Result<Value<'static>> {
        let mut output = ResultWriter::new(self.bytes.len(), refuse);
        for segment in self.segments() {
            if segment.is_window() {
                output.window(window::number(segment.first_key), on_slices(segment.window()))?;
            } else {
                let mut entries = segment.entries().into_iter();
                entries.try_for_each(|(key, number)| output.push(key, on_number(number)))?;
                output.end_list()?;
            }
        }
        Ok(output.writer.finish())
    }

    /// The sum of the products of numbers with the same key. Only the total must fit 64 bits.
    pub fn dot(&self, other: &Value) -> Result<i64> {
        // The total is `low + wraps * 2^128`.
        let mut low = 0i128;
        let mut wraps = 0i64;
        let mut add = |a: i64, b: i64| {
            let product = i128::from(a) * i128::from(b);
            let wrapped;
            (low, wrapped) = low.overflowing_add(product);
            wraps += if wrapped { product.signum() as i64 } else { 0 };
        };
        for_each_pair(self, other, |pair| match pair {
            Pair::Window(_, Side::Entries([]), _) | Pair::Window(_, _, Side::Entries([])) => Ok(()),
            Pair::Window(_, a, b) => {
                let (a, b) = (a.window(), b.window());
                let both = a.keys.intersection(&b.keys);
                zip(a.values.values(&both), b.values.values(&both)).for_each(|(a, b)| add(a, b));
                Ok(())
            }
            Pair::Lists(a, b) => merge(a, b, |both| {
                if both.is_shared {
                    add(both.a, both.b);
                }
                Ok(())
            }),
        })?;
        i64::try_from(low).ok().filter(|_| wraps == 0).ok_or(Error::DotOverflow)
    }
}
