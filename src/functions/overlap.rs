//! The elements of an array as a set, under the equality that `&&` uses.

#![allow(unsafe_code)]

use hashbrown::HashTable;
use pgrx::PgSqlErrorCode::ERRCODE_UNDEFINED_FUNCTION;
use pgrx::pg_sys::{self, Datum, Oid, TypeCacheEntry};

use crate::pg::error::Report;
use crate::pg::types::datum::{self, Scalar, Type, array_elements};

/// The distinct elements of an array. One side of an overlap is nearly always the same from row to
/// row, so its set is kept between calls.
#[derive(Default)]
pub struct Elements {
    /// An aligned copy of the array, which the elements point into, and its size in bytes.
    array: (Vec<u64>, usize),
    equality: Equality,
    /// Each element with its hash, and the last call in which it was counted.
    set: HashTable<(u64, Datum, u64)>,
    calls: u64,
    /// Room for the elements of the other side that are not in the set, each with its hash.
    others: HashTable<(u64, Datum)>,
}

#[derive(Default, Clone, Copy)]
enum Equality {
    /// Values are equal if their datums are.
    #[default]
    Bits,
    Operator(*mut TypeCacheEntry, Oid),
}

impl Equality {
    fn of(element: Oid, collation: Oid) -> Self {
        let scalar = Type::of(element).scalar();
        if let Some(Scalar::Int2 | Scalar::Int4 | Scalar::Int8 | Scalar::Enum) = scalar {
            return Self::Bits;
        }
        let wanted = pg_sys::TYPECACHE_EQ_OPR_FINFO | pg_sys::TYPECACHE_HASH_PROC_FINFO;
        // SAFETY: entries of the type cache are never freed.
        let entry = unsafe { &mut *pg_sys::lookup_type_cache(element, wanted as _) };
        if entry.eq_opr_finfo.fn_oid == Oid::INVALID {
            let name = datum::type_name(element);
            let message = format!("could not identify an equality operator for type {name}");
            Report::new(ERRCODE_UNDEFINED_FUNCTION, message).raise();
        }
        Self::Operator(entry, collation)
    }

    /// The hash of a value. A type that has no hash function puts everything in one bucket.
    unsafe fn hash(self, value: Datum) -> u64 {
        let hash = match self {
            Self::Bits => value.value() as u64,
            // SAFETY: the caller passes a value of the type.
            Self::Operator(entry, collation) => unsafe {
                pgrx::check_for_interrupts!();
                let function = &mut (*entry).hash_proc_finfo;
                if function.fn_oid == Oid::INVALID {
                    return 0;
                }
                u64::from(pg_sys::FunctionCall1Coll(function, collation, value).value() as u32)
            },
        };
        let product = u128::from(hash) * 0x9E37_79B9_7F4A_7C15;
        product as u64 ^ (product >> 64) as u64
    }

    unsafe fn holds(self, a: Datum, b: Datum) -> bool {
        match self {
            Self::Bits => a == b,
            // SAFETY: the caller passes values of the type.
            Self::Operator(entry, collation) => unsafe {
                pg_sys::FunctionCall2Coll(&mut (*entry).eq_opr_finfo, collation, a, b).value() as u8
                    != 0
            },
        }
    }
}

impl Elements {
    /// Makes this the set of an array's elements, unless it is that already.
    ///
    /// # Safety
    /// It must be an array.
    pub unsafe fn set(&mut self, array: Datum, collation: Oid) {
        // SAFETY: the caller's promise. The copy has room for the bytes, and outlives the set.
        unsafe {
            let array = pg_sys::pg_detoast_datum(array.cast_mut_ptr());
            let bytes = std::slice::from_raw_parts(array.cast::<u8>(), pgrx::varsize_any(array));
            let (copy, size) = &mut self.array;
            if std::slice::from_raw_parts(copy.as_ptr().cast::<u8>(), *size) == bytes {
                return;
            }
            // Should an error interrupt this, the next call starts again.
            *size = 0;
            self.set.clear();
            copy.resize(bytes.len().div_ceil(8), 0);
            copy.as_mut_ptr().cast::<u8>().copy_from(bytes.as_ptr(), bytes.len());
            let (element, values) = array_elements(copy.as_mut_ptr().into());
            let equality = Equality::of(element, collation);
            for value in values.flatten() {
                let hash = equality.hash(value);
                let same =
                    |other: &(u64, Datum, u64)| other.0 == hash && equality.holds(value, other.1);
                self.set.entry(hash, same, |other| other.0).or_insert((hash, value, 0));
            }
            (self.equality, *size) = (equality, bytes.len());
        }
    }

    pub fn len(&self) -> u32 {
        self.set.len() as u32
    }

    /// How many of the set's elements an array has, and how many distinct elements it has in all.
    ///
    /// # Safety
    /// It must be an array of the same type.
    pub unsafe fn compare_with(&mut self, array: Datum) -> (u32, u32) {
        let equality = self.equality;
        let mut others = std::mem::take(&mut self.others);
        others.clear();
        // SAFETY: the caller's promise.
        let shared = unsafe {
            self.count_shared(array, |hash, value| {
                let same = |other: &(u64, Datum)| other.0 == hash && equality.holds(value, other.1);
                others.entry(hash, same, |other| other.0).or_insert((hash, value));
            })
        };
        self.others = others;
        (shared, shared + self.others.len() as u32)
    }

    /// How many of the set's elements an array has. `other` is given each other element, with its
    /// hash.
    ///
    /// # Safety
    /// It must be an array of the set's element type.
    pub unsafe fn count_shared(&mut self, array: Datum, mut other: impl FnMut(u64, Datum)) -> u32 {
        self.calls += 1;
        let equality = self.equality;
        let mut shared = 0;
        // SAFETY: the caller passes an array of the same type.
        unsafe {
            for value in array_elements(array).1.flatten() {
                let hash = equality.hash(value);
                match self.set.find_mut(hash, |own| own.0 == hash && equality.holds(value, own.1)) {
                    Some((.., counted_in)) if *counted_in == self.calls => {}
                    Some((.., counted_in)) => {
                        *counted_in = self.calls;
                        shared += 1;
                    }
                    None => other(hash, value),
                }
            }
        }
        shared
    }
}
