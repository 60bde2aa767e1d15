//! The rows of a dimension table, found by the number or term that the index stores for their key.

use bsi_core::expr::OperandValue;
use hashbrown::HashMap;
use pgrx::pg_sys::Datum;

use crate::column::{Column, Stored};
use crate::executor::FallbackReason;
use crate::pg::executor::{Child, ExprContext};
use crate::pg::types::datum::{Type, Typed};
use crate::pg::types::values::{DatumArena, TypeLayout};

/// The bytes that a term takes besides its own and its entry's, here and in the join's condition.
const TERM_OVERHEAD: usize = 64;

pub struct Lookup {
    /// Where each row begins in `values`.
    rows: HashMap<Stored, usize>,
    /// The columns after the key.
    values: Vec<Option<Datum>>,
    bytes: usize,
}

impl Lookup {
    /// Reads all the rows of a child plan, whose first column is the key. `scratch` is reset for
    /// each row. Falls back if they take more than `room` bytes, or if a key is repeated though
    /// `is_unique`.
    pub fn read(
        child: &mut Child,
        column: Column,
        is_unique: bool,
        scratch: &mut ExprContext,
        arena: DatumArena,
        room: usize,
    ) -> Result<Self, FallbackReason> {
        let types = child.types();
        let key_type = Type::of(types[0]);
        let layouts: Vec<_> = types[1..].iter().copied().map(TypeLayout::of).collect();
        let mut lookup = Self { rows: HashMap::new(), values: Vec::new(), bytes: 0 };
        let kept_before = arena.memory();
        let mut term_bytes = 0;
        while let Some(row) = child.next() {
            // Find what the index would store for the row's key.
            // SAFETY: nothing is kept of the last row's scratch memory. The key is of the type of
            // the child's first column, and is used before the next row.
            let key = unsafe {
                scratch.reset();
                row.get(0).map(|key| Typed::new(key, key_type))
            };
            let Some(key) = scratch.allocating(|| column.stored(key?)) else { continue };
            let key_bytes = match &key {
                Stored::Term(term) => TERM_OVERHEAD + term.bytes().len(),
                Stored::Number(_) => 0,
            };
            match lookup.rows.insert(key, lookup.values.len()) {
                None => term_bytes += key_bytes,
                Some(_) if is_unique => {
                    return Err(FallbackReason("a key of the joined table is repeated"));
                }
                Some(_) => continue,
            }
            // Keep the other columns.
            // SAFETY: each layout is that of its column's type.
            let copy = |(at, layout): (_, &TypeLayout)| Some(unsafe { layout.copy(row.get(at)?) });
            arena.allocating(|| lookup.values.extend((1..).zip(&layouts).map(copy)));
            let value_bytes = size_of_val(&*lookup.values) + arena.memory() - kept_before;
            lookup.bytes = lookup.rows.allocation_size() + term_bytes + value_bytes;
            if lookup.bytes > room {
                return Err(FallbackReason("the joined table does not fit in memory"));
            }
        }
        Ok(lookup)
    }

    pub fn memory(&self) -> usize {
        self.bytes
    }

    pub fn keys(&self) -> impl Iterator<Item = &Stored> {
        self.rows.keys()
    }

    /// The values of the row with this key, followed by those of later rows.
    pub fn row(&self, key: OperandValue) -> Option<&[Option<Datum>]> {
        let start = match key {
            OperandValue::Null => None,
            OperandValue::Number(number) => self.rows.get(&Stored::Number(number)),
            OperandValue::Term(term) => self.rows.get(&Stored::Term(term.into())),
        };
        Some(&self.values[*start?..])
    }
}
