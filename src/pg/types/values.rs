//! Values of any type: copying, comparing and numbering them.

use hashbrown::hash_table::{Entry, HashTable};
use pgrx::pg_sys::{self, Datum, FmgrInfo, Oid};

use crate::pg::{compat, memory};

/// How the values of a type are laid out: its `typlen`, `typbyval` and `typalign`.
#[derive(Clone, Copy, Default)]
pub struct TypeLayout {
    pub(super) length: i16,
    pub(super) by_value: bool,
    pub(super) align: std::ffi::c_char,
}

impl TypeLayout {
    pub fn of(type_id: Oid) -> Self {
        let mut layout = Self::default();
        let Self { length, by_value, align } = &mut layout;
        // SAFETY: an unknown type raises an error.
        unsafe { pg_sys::get_typlenbyvalalign(type_id, length, by_value, align) };
        layout
    }

    /// Whether two values have the same bytes.
    ///
    /// # Safety
    /// Both must be live values of the type.
    pub unsafe fn is_same(self, a: Datum, b: Datum) -> bool {
        // SAFETY: the caller's promise.
        unsafe { compat::datum_image_eq(a, b, self.by_value, self.length.into()) }
    }

    /// Copies a value into the current memory context.
    ///
    /// # Safety
    /// It must be a live value of the type.
    pub unsafe fn copy(self, value: Datum) -> Datum {
        if self.by_value {
            return value;
        }
        // SAFETY: the caller's promise.
        unsafe { compat::datumCopy(value, false, self.length.into()) }
    }

    /// Frees a copy.
    ///
    /// # Safety
    /// It must come from [`TypeLayout::copy`] of this layout, and not be used again.
    pub unsafe fn free(self, copy: Datum) {
        if !self.by_value {
            // SAFETY: the caller's promise.
            unsafe { pg_sys::pfree(copy.cast_mut_ptr()) };
        }
    }
}

/// A handle to a memory context whose contents are freed all at once. It goes with its parent.
#[derive(Clone, Copy)]
pub struct DatumArena(pg_sys::MemoryContext);

impl DatumArena {
    /// # Safety
    /// `parent` must outlive the arena, its copies and everything that is made in it.
    pub unsafe fn new(parent: pg_sys::MemoryContext) -> Self {
        let first = pg_sys::ALLOCSET_DEFAULT_INITSIZE as _;
        let most = pg_sys::ALLOCSET_DEFAULT_MAXSIZE as _;
        // SAFETY: the caller's promise; the name is static.
        Self(unsafe {
            pg_sys::AllocSetContextCreateInternal(parent, c"bsi".as_ptr(), 0, first, most)
        })
    }

    /// A new arena, which lasts until this one is cleared.
    pub fn child(self) -> Self {
        // SAFETY: whoever clears this arena answers for what was made in it.
        unsafe { Self::new(self.0) }
    }

    /// Runs `f`, whose allocations last until the arena is cleared.
    pub fn allocating<T>(self, f: impl FnOnce() -> T) -> T {
        // SAFETY: the context is alive.
        unsafe { memory::within(self.0, f) }
    }

    /// Runs `f` in the arena, and then clears the arena.
    ///
    /// # Safety
    /// As for [`DatumArena::clear`], which includes what `f` allocates.
    pub unsafe fn run_and_clear<T>(self, f: impl FnOnce() -> T) -> T {
        let result = self.allocating(f);
        // SAFETY: the caller's promise.
        unsafe { self.clear() };
        result
    }

    pub fn memory(self) -> usize {
        // SAFETY: the context is alive.
        unsafe { pg_sys::MemoryContextMemAllocated(self.0, true) }
    }

    /// Frees all that was made in the arena.
    ///
    /// # Safety
    /// No value or handle that was made in it may be used again, child arenas included, and no call
    /// of [`DatumArena::allocating`] on a child may be running.
    pub unsafe fn clear(self) {
        // SAFETY: the caller's promise.
        unsafe { pg_sys::MemoryContextReset(self.0) };
    }

    /// Frees the arena itself.
    ///
    /// # Safety
    /// As for [`DatumArena::clear`], and no copy of this handle may be used again.
    pub unsafe fn delete(self) {
        // SAFETY: the caller's promise.
        unsafe { pg_sys::MemoryContextDelete(self.0) };
    }
}

/// A handle to a function of one or two arguments, with a collation. A NULL result raises an error.
pub struct Callable(*mut FmgrInfo, Oid);

impl Callable {
    /// Looks up a function. The result lasts until the arena is cleared.
    pub fn new(function: Oid, collation: Oid, arena: DatumArena) -> Self {
        let info = arena.allocating(|| memory::allocate(FmgrInfo::default()));
        // SAFETY: an unknown function raises an error.
        unsafe { pg_sys::fmgr_info_cxt(function, info, arena.0) };
        Self(info, collation)
    }

    pub fn of_operator(operator: Oid, collation: Oid, arena: DatumArena) -> Self {
        // SAFETY: it only reads the catalog.
        Self::new(unsafe { pg_sys::get_opcode(operator) }, collation, arena)
    }

    /// # Safety
    /// The function must take one argument, and `value` be a live value of that type.
    pub unsafe fn call(&self, value: Datum) -> Datum {
        // SAFETY: the caller's promise.
        unsafe { pg_sys::FunctionCall1Coll(self.0, self.1, value) }
    }

    /// Whether a Boolean operator is true of two values.
    ///
    /// # Safety
    /// They must be live values of the operator's input types.
    pub unsafe fn holds(&self, a: Datum, b: Datum) -> bool {
        // SAFETY: the caller's promise.
        unsafe { pg_sys::FunctionCall2Coll(self.0, self.1, a, b) }.value() as u8 != 0
    }
}

/// Gives each distinct value a code, counting from zero. It tells values apart as a hash aggregate
/// does.
pub struct Interner {
    layout: TypeLayout,
    hash: Callable,
    equality: Callable,
    arena: DatumArena,
    /// The first value that got each code.
    values: Vec<Datum>,
    /// The hash and the code of each of those values.
    by_hash: HashTable<(u32, u32)>,
    /// Whether values that are equal but not identical, as 1.0 and 1.00 are, have got one code.
    pub is_ambiguous: bool,
    /// How many bytes the arena may take before new values are no longer kept.
    limit: usize,
    /// Whether a value was not kept. It got the code of another, so all codes must be discarded.
    is_full: bool,
}

impl Interner {
    /// `equality` is a hashable operator on the type. The result lasts until the arena is cleared.
    pub fn new([type_id, equality, collation]: [Oid; 3], arena: DatumArena, limit: usize) -> Self {
        let mut hash = Oid::INVALID;
        // SAFETY: it only reads the catalog.
        unsafe { pg_sys::get_op_hash_functions(equality, &mut hash, std::ptr::null_mut()) };
        Self {
            layout: TypeLayout::of(type_id),
            hash: Callable::new(hash, collation, arena),
            equality: Callable::of_operator(equality, collation, arena),
            arena,
            values: Vec::new(),
            by_hash: HashTable::new(),
            is_ambiguous: false,
            limit,
            is_full: false,
        }
    }

    /// The code of a value, which is a new one unless an equal value has been seen.
    ///
    /// # Safety
    /// It must be a live value of the interner's type, and the interner's equality be for that
    /// type.
    pub unsafe fn code(&mut self, value: Datum) -> i64 {
        let spread = |hash: u32| u64::from(hash).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        // SAFETY: the caller's promise, now and for the values that were copied before.
        unsafe {
            let hash = self.hash.call(value).value() as u32;
            let is_equal = |&(other, code): &(u32, u32)| {
                other == hash && self.equality.holds(self.values[code as usize], value)
            };
            let entry = self.by_hash.entry(spread(hash), is_equal, |entry| spread(entry.0));
            let is_new = matches!(entry, Entry::Vacant(_));
            if is_new && !self.values.is_empty() && self.arena.memory() > self.limit {
                self.is_full = true;
                return 0;
            }
            let entry = entry.or_insert_with(|| {
                self.values.push(self.arena.allocating(|| self.layout.copy(value)));
                (hash, self.values.len() as u32 - 1)
            });
            let code = entry.get().1;
            self.is_ambiguous |= !self.layout.is_same(self.values[code as usize], value);
            code.into()
        }
    }

    /// The first value that got a code.
    pub fn value(&self, code: i64) -> Datum {
        self.values[code as usize]
    }

    /// The bytes that it holds outside its arena. Once it is full this exceeds the limit for good, so that
    /// whoever checks the memory discards the codes.
    pub fn memory(&self) -> usize {
        let own = size_of_val(&*self.values) + self.by_hash.allocation_size();
        if self.is_full { own + self.limit } else { own }
    }
}
