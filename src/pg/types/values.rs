//! Values of any type: keeping, comparing and numbering them.

use hashbrown::HashTable;
use pgrx::pg_sys::{self, Datum, FmgrInfo, Oid};

use crate::pg::{compat, memory};

/// Memory in which values are kept, under the context that is current when it is made.
#[derive(Clone, Copy)]
pub struct DatumArena(pg_sys::MemoryContext);

/// How the values of a type are laid out.
#[derive(Clone, Copy)]
pub struct TypeLayout {
    length: i16,
    by_value: bool,
}

impl TypeLayout {
    pub fn of(type_id: Oid) -> Self {
        let mut layout = Self { length: 0, by_value: false };
        // SAFETY: an unknown type raises an error.
        unsafe { pg_sys::get_typlenbyval(type_id, &mut layout.length, &mut layout.by_value) };
        layout
    }

    /// Whether two values of the type have the same bytes.
    pub fn is_same(self, a: Datum, b: Datum) -> bool {
        // SAFETY: the callers pass values of the type.
        unsafe { compat::datum_image_eq(a, b, self.by_value, self.length.into()) }
    }
}

impl DatumArena {
    pub fn new() -> Self {
        // SAFETY: nodes run in the query's memory context, which outlives them.
        Self(unsafe { memory::create(pg_sys::CurrentMemoryContext, c"bsi values") })
    }

    /// Runs `f`, whose allocations last until [`DatumArena::clear`].
    pub fn allocating<T>(&self, f: impl FnOnce() -> T) -> T {
        // SAFETY: the context is alive.
        unsafe { memory::within(self.0, f) }
    }

    pub fn copy(&self, value: Datum, layout: TypeLayout) -> Datum {
        // SAFETY: the callers pass a value with that layout.
        let copy = || unsafe { compat::datumCopy(value, false, layout.length.into()) };
        if layout.by_value { value } else { self.allocating(copy) }
    }

    /// Frees a value from [`DatumArena::copy`].
    pub fn free(&self, value: Datum, layout: TypeLayout) {
        if !layout.by_value {
            // SAFETY: the callers use it no more.
            unsafe { pg_sys::pfree(value.cast_mut_ptr()) };
        }
    }

    pub fn memory(&self) -> usize {
        // SAFETY: the context is alive.
        unsafe { pg_sys::MemoryContextMemAllocated(self.0, true) }
    }

    pub fn clear(&self) {
        // SAFETY: the context is alive.
        unsafe { pg_sys::MemoryContextReset(self.0) };
    }
}

/// A function of one or two values that is never NULL, with its collation.
pub struct Callable(*mut FmgrInfo, Oid);

impl Callable {
    /// It lasts as long as the current memory context.
    pub fn new(function: Oid, collation: Oid) -> Self {
        let info = memory::allocate(FmgrInfo::default());
        // SAFETY: an unknown function raises an error.
        unsafe { pg_sys::fmgr_info(function, info) };
        Self(info, collation)
    }

    pub fn of_operator(operator: Oid, collation: Oid) -> Self {
        // SAFETY: it only reads the catalog.
        Self::new(unsafe { pg_sys::get_opcode(operator) }, collation)
    }

    /// For a function of one value of its type.
    pub fn call(&self, value: Datum) -> Datum {
        // SAFETY: the callers pass such a value.
        unsafe { pg_sys::FunctionCall1Coll(self.0, self.1, value) }
    }

    /// For an operator on values of its types.
    pub fn holds(&self, a: Datum, b: Datum) -> bool {
        // SAFETY: the callers pass such values.
        unsafe { pg_sys::FunctionCall2Coll(self.0, self.1, a, b) }.value() as u8 != 0
    }
}

/// Numbers values from zero, as a hash aggregate would tell them apart.
pub struct Interner {
    layout: TypeLayout,
    hash: Callable,
    equality: Callable,
    arena: DatumArena,
    pub values: Vec<Datum>,
    by_hash: HashTable<(u32, u32)>,
    /// Whether values that differ, as 1.0 and 1.00 do, have got one code.
    pub is_ambiguous: bool,
}

impl Interner {
    /// The equality is a hashable operator on the type.
    pub fn new(type_id: Oid, equality: Oid, collation: Oid, arena: DatumArena) -> Self {
        let mut hash = Oid::INVALID;
        // SAFETY: it only reads the catalog.
        unsafe { pg_sys::get_op_hash_functions(equality, &mut hash, std::ptr::null_mut()) };
        Self {
            layout: TypeLayout::of(type_id),
            hash: arena.allocating(|| Callable::new(hash, collation)),
            equality: arena.allocating(|| Callable::of_operator(equality, collation)),
            arena,
            values: Vec::new(),
            by_hash: HashTable::new(),
            is_ambiguous: false,
        }
    }

    pub fn code(&mut self, value: Datum) -> i64 {
        let spread = |hash: u32| u64::from(hash).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let hash = self.hash.call(value).value() as u32;
        let is_same = |&(other, code): &(u32, u32)| {
            other == hash && self.equality.holds(self.values[code as usize], value)
        };
        let entry = self.by_hash.entry(spread(hash), is_same, |entry| spread(entry.0));
        let code = entry.or_insert_with(|| {
            self.values.push(self.arena.copy(value, self.layout));
            (hash, self.values.len() as u32 - 1)
        });
        let code = code.get().1;
        self.is_ambiguous |= !self.layout.is_same(self.values[code as usize], value);
        code.into()
    }

    /// The bytes that it holds besides the values.
    pub fn memory(&self) -> usize {
        size_of_val(&*self.values) + self.by_hash.allocation_size()
    }
}
