//! The options of an access method or an operator class: two integers, and for a class a switch.

use std::ffi::CStr;
use std::mem::offset_of;

use pgrx::pg_sys;

use super::relation::Relation;
use crate::pg::compat;

/// The declaration of an integer option.
pub struct Integer {
    pub name: &'static CStr,
    pub help: &'static CStr,
    /// The least value allowed. It must be above zero, which stands for "not given".
    pub min: u16,
    pub max: u16,
}

/// The declaration of a Boolean option, which is off by default.
pub struct Switch {
    pub name: &'static CStr,
    pub help: &'static CStr,
}

/// Options as PostgreSQL stores them. Zero means that one of the integers was not given.
#[derive(Default, Clone, Copy)]
#[repr(C)]
pub struct Options {
    length: i32,
    integers: [i32; 2],
    pub switch: bool,
}

impl Options {
    /// The storage parameters of an index.
    ///
    /// # Safety
    /// The index's access method must parse them with a [`RelOptKind`].
    pub unsafe fn of_index(index: Relation) -> Self {
        // SAFETY: the caller's promise. The relation cache keeps what was parsed.
        unsafe { Self::at(index.data().rd_options) }
    }

    /// The options of a column's operator class.
    ///
    /// # Safety
    /// The class must have no options, or declare them with [`declare_for_class`].
    pub unsafe fn of_column(index: Relation, column: usize) -> Self {
        assert!(column < index.index_form().indnatts as usize);
        // SAFETY: there is an entry for each column.
        unsafe { Self::at(*pg_sys::RelationGetIndexAttOptions(index.as_ptr(), false).add(column)) }
    }

    pub fn integers(self) -> [Option<u16>; 2] {
        self.integers.map(|value| (value != 0).then_some(value as u16))
    }

    unsafe fn at(stored: *mut pg_sys::bytea) -> Self {
        // SAFETY: the caller passes null, or options with this layout.
        unsafe { stored.cast::<Self>().as_ref() }.copied().unwrap_or_default()
    }
}

fn offset(position: usize) -> usize {
    offset_of!(Options, integers) + position * size_of::<i32>()
}

/// The registered options of an access method.
pub struct RelOptKind {
    number: pg_sys::relopt_kind::Type,
    integers: &'static [Integer; 2],
}

impl RelOptKind {
    pub fn register(integers: &'static [Integer; 2]) -> Self {
        let lock = pg_sys::ShareUpdateExclusiveLock as _;
        // SAFETY: the strings are static.
        unsafe {
            let number = pg_sys::add_reloption_kind();
            for &Integer { name, help, min, max } in integers {
                let [min, max] = [min, max].map(i32::from);
                pg_sys::add_int_reloption(number, name.as_ptr(), help.as_ptr(), 0, min, max, lock);
            }
            Self { number, integers }
        }
    }

    /// # Safety
    /// `given` must be the array of options that the server passed.
    pub unsafe fn parse(&self, given: pg_sys::Datum, validate: bool) -> *mut pg_sys::bytea {
        let table = [0, 1].map(|at| compat::integer_option(self.integers[at].name, offset(at)));
        let size = size_of::<Options>();
        // SAFETY: the caller's promise, and the table describes `Options`.
        unsafe { pg_sys::build_reloptions(given, validate, self.number, size, table.as_ptr(), 2) }
            .cast()
    }
}

/// Declares the options of an operator class, from its options support function.
pub fn declare_for_class(
    class: &mut pg_sys::local_relopts,
    integers: &[Integer; 2],
    switch: &Switch,
) {
    // SAFETY: the strings are static, and the offsets describe `Options`.
    unsafe {
        pg_sys::init_local_reloptions(class, size_of::<Options>());
        for (at, &Integer { name, help, min, max }) in integers.iter().enumerate() {
            let [name, help] = [name, help].map(CStr::as_ptr);
            let [min, max] = [min, max].map(i32::from);
            pg_sys::add_local_int_reloption(class, name, help, 0, min, max, offset(at) as _);
        }
        let [name, help] = [switch.name, switch.help].map(CStr::as_ptr);
        let at = offset_of!(Options, switch) as _;
        pg_sys::add_local_bool_reloption(class, name, help, false, at);
    }
}
