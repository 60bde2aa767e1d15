//! Reading and making values of the types that an index can hold.

use std::marker::PhantomData;

use pgrx::pg_sys::{self, Datum, Oid};

use super::numeric::NumericParts;
use super::values::TypeLayout;

/// The types that are indexed as one number or one term.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scalar {
    Int2,
    Int4,
    Int8,
    Numeric,
    Float4,
    Float8,
    Date,
    Time,
    Timestamp,
    TimestampTz,
    Text,
    Char,
    Uuid,
    Bool,
    Enum,
}

/// What is known of a type: enough to read its values. A domain counts as its base type. `Array`
/// and `Enum` stand for every such type, so they are not enough to pass a value to a function.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Type {
    Scalar(Scalar),
    Array,
    TsVector,
    TsQuery,
    Jsonb,
    /// The extension's own type.
    Bsi,
    /// Any other type. Nothing safe reads its values.
    Other,
}

impl Scalar {
    /// Whether its values are stored as numbers that keep their order.
    pub fn is_ordered(self) -> bool {
        match self {
            Self::Int2 | Self::Int4 | Self::Int8 | Self::Numeric | Self::Float4 | Self::Float8 => {
                true
            }
            Self::Date | Self::Time | Self::Timestamp | Self::TimestampTz => true,
            Self::Text | Self::Char | Self::Uuid | Self::Bool | Self::Enum => false,
        }
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::Float4 | Self::Float8)
    }

    pub fn is_text(self) -> bool {
        matches!(self, Self::Text | Self::Char)
    }

    /// How many bits it has, if it is an integer type.
    pub fn integer_bits(self) -> Option<u8> {
        match self {
            Self::Int2 => Some(16),
            Self::Int4 => Some(32),
            Self::Int8 => Some(64),
            _ => None,
        }
    }
}

impl Type {
    pub fn of(id: Oid) -> Self {
        Self::Scalar(match id {
            pg_sys::INT2OID => Scalar::Int2,
            pg_sys::INT4OID => Scalar::Int4,
            pg_sys::INT8OID => Scalar::Int8,
            pg_sys::NUMERICOID => Scalar::Numeric,
            pg_sys::FLOAT4OID => Scalar::Float4,
            pg_sys::FLOAT8OID => Scalar::Float8,
            pg_sys::DATEOID => Scalar::Date,
            pg_sys::TIMEOID => Scalar::Time,
            pg_sys::TIMESTAMPOID => Scalar::Timestamp,
            pg_sys::TIMESTAMPTZOID => Scalar::TimestampTz,
            pg_sys::TEXTOID | pg_sys::VARCHAROID => Scalar::Text,
            pg_sys::BPCHAROID => Scalar::Char,
            pg_sys::UUIDOID => Scalar::Uuid,
            pg_sys::BOOLOID => Scalar::Bool,
            pg_sys::ANYENUMOID => Scalar::Enum,
            pg_sys::ANYARRAYOID => return Self::Array,
            pg_sys::TSVECTOROID => return Self::TsVector,
            pg_sys::TSQUERYOID => return Self::TsQuery,
            pg_sys::JSONBOID => return Self::Jsonb,
            // SAFETY: these only read the catalog.
            _ => match unsafe { pg_sys::get_typtype(id) } as u8 {
                pg_sys::TYPTYPE_ENUM => Scalar::Enum,
                pg_sys::TYPTYPE_DOMAIN => return Self::of(base_type(id, -1).0),
                _ if element_type(id).is_some() => return Self::Array,
                _ => return if crate::identity::is_bsi_type(id) { Self::Bsi } else { Self::Other },
            },
        })
    }

    pub fn scalar(self) -> Option<Scalar> {
        if let Self::Scalar(scalar) = self { Some(scalar) } else { None }
    }
}

/// The type and modifier under any domains.
pub fn base_type(id: Oid, mut modifier: i32) -> (Oid, i32) {
    // SAFETY: an unknown type raises an error.
    (unsafe { pg_sys::getBaseTypeAndTypmod(id, &mut modifier) }, modifier)
}

pub fn element_type(array: Oid) -> Option<Oid> {
    // SAFETY: it only reads the catalog.
    Some(unsafe { pg_sys::get_base_element_type(array) }).filter(|&id| id != Oid::INVALID)
}

pub fn type_name(id: Oid) -> String {
    // SAFETY: it returns a C string, or raises an error.
    let name = unsafe { std::ffi::CStr::from_ptr(pg_sys::format_type_be(id)) };
    crate::pg::error::server_text(name.to_bytes())
}

/// Whether a collation is deterministic, so that texts are equal only if their bytes are.
pub fn is_deterministic(collation: Oid) -> bool {
    // SAFETY: an unknown collation raises an error.
    collation == pg_sys::DEFAULT_COLLATION_OID
        || (collation != Oid::INVALID
            && unsafe { pg_sys::get_collation_isdeterministic(collation) })
}

/// The content of a scalar.
#[derive(Debug, Clone, Copy)]
pub enum Atom<'a> {
    Integer(i64),
    Numeric(NumericParts<'a>),
    Float(f64),
    Date(i32),
    Time(i64),
    Timestamp(i64),
    TimestampTz(i64),
    /// Text, a `char` without its padding, or a UUID.
    Bytes(&'a [u8]),
    /// A Boolean, or the OID of an enum's label.
    Label(u32),
}

/// A datum that is not NULL, and its type. Reading it may detoast it into the current context.
#[derive(Debug, Clone, Copy)]
pub struct Typed<'a> {
    datum: Datum,
    of: Type,
    memory: PhantomData<&'a [u8]>,
}

impl<'a> Typed<'a> {
    /// # Safety
    /// The datum must be of that type. It and the current memory context must last for `'a`.
    pub unsafe fn new(datum: Datum, of: Type) -> Self {
        Self { datum, of, memory: PhantomData }
    }

    pub fn kind(self) -> Type {
        self.of
    }

    pub fn datum(self) -> Datum {
        self.datum
    }

    /// The datum. Panics unless it is of type `of`.
    pub fn expect(self, of: Type) -> Datum {
        assert_eq!(self.of, of);
        self.datum
    }

    /// The content of a scalar. Panics for any other type.
    #[inline]
    pub fn atom(self) -> Atom<'a> {
        let word = self.datum.value();
        match self.of.scalar().expect("the value is a scalar") {
            Scalar::Int2 => Atom::Integer((word as i16).into()),
            Scalar::Int4 => Atom::Integer((word as i32).into()),
            Scalar::Int8 => Atom::Integer(word as i64),
            Scalar::Numeric => Atom::Numeric(NumericParts::read(self.contents())),
            Scalar::Float4 => Atom::Float(f32::from_bits(word as u32).into()),
            Scalar::Float8 => Atom::Float(f64::from_bits(word as u64)),
            Scalar::Date => Atom::Date(word as i32),
            Scalar::Time => Atom::Time(word as i64),
            Scalar::Timestamp => Atom::Timestamp(word as i64),
            Scalar::TimestampTz => Atom::TimestampTz(word as i64),
            Scalar::Text => Atom::Bytes(self.contents()),
            Scalar::Char => {
                let text = self.contents();
                let last = text.iter().rposition(|&byte| byte != b' ');
                Atom::Bytes(&text[..last.map_or(0, |at| at + 1)])
            }
            // SAFETY: a UUID is a pointer to 16 bytes.
            Scalar::Uuid => Atom::Bytes(unsafe { &*self.datum.cast_mut_ptr::<[u8; 16]>() }),
            Scalar::Bool => Atom::Label((word as u8 != 0).into()),
            Scalar::Enum => Atom::Label(word as u32),
        }
    }

    /// The bytes of a text or a numeric.
    pub fn contents(self) -> &'a [u8] {
        assert!(matches!(self.of, Type::Scalar(Scalar::Text | Scalar::Char | Scalar::Numeric)));
        // SAFETY: those are varlenas.
        unsafe {
            pgrx::varlena_to_byte_slice(pg_sys::pg_detoast_datum_packed(self.datum.cast_mut_ptr()))
        }
    }

    /// A text in lower case, as ILIKE would fold it.
    pub fn lower(self, collation: Oid) -> Self {
        let text = self.expect(Type::Scalar(Scalar::Text));
        // SAFETY: `lower` takes and returns a text.
        Self { datum: unsafe { call(pg_sys::F_LOWER_TEXT, collation, &[text]) }, ..self }
    }

    /// Whether an array has one dimension, whose lower bound is 1.
    pub fn is_list(self) -> bool {
        // SAFETY: it is an array, whose header is followed by its lengths and its lower bounds.
        unsafe {
            let array = pg_sys::pg_detoast_datum(self.expect(Type::Array).cast_mut_ptr());
            let array = array.cast::<pg_sys::ArrayType>();
            (*array).ndim == 1 && *array.add(1).cast::<i32>().add(1) == 1
        }
    }

    /// The elements of an array, whatever its dimensions.
    pub fn elements(self) -> impl ExactSizeIterator<Item = Option<Self>> {
        // SAFETY: it is an array, and `array_elements` returns datums of its element type.
        unsafe {
            let (element, datums) = array_elements(self.expect(Type::Array));
            let of = Type::of(element);
            datums.map(move |datum| datum.map(|datum| Self::new(datum, of)))
        }
    }
}

/// The element type and the elements of an array.
///
/// # Safety
/// It must be an array. It and the current memory context must outlive the iterator.
pub unsafe fn array_elements(array: Datum) -> (Oid, impl ExactSizeIterator<Item = Option<Datum>>) {
    let mut out = (std::ptr::null_mut(), std::ptr::null_mut(), 0);
    // SAFETY: the caller's promise; `deconstruct_array` allocates `count` datums and flags.
    unsafe {
        let array = pg_sys::pg_detoast_datum(array.cast_mut_ptr()).cast::<pg_sys::ArrayType>();
        let element = (*array).elemtype;
        let TypeLayout { length, by_value, align } = TypeLayout::of(element);
        let length = length.into();
        let (datums, nulls, count) = &mut out;
        pg_sys::deconstruct_array(array, element, length, by_value, align, datums, nulls, count);
        let (datums, nulls, count) = out;
        (element, (0..count as usize).map(move |at| (!*nulls.add(at)).then(|| *datums.add(at))))
    }
}

/// Calls a built-in function.
///
/// # Safety
/// The function must take these one to three arguments, and not return NULL.
pub unsafe fn call(function: u32, collation: Oid, arguments: &[Datum]) -> Datum {
    let function = Oid::from(function);
    // SAFETY: the caller's promise.
    unsafe {
        match *arguments {
            [a] => pg_sys::OidFunctionCall1Coll(function, collation, a),
            [a, b] => pg_sys::OidFunctionCall2Coll(function, collation, a, b),
            [a, b, c] => pg_sys::OidFunctionCall3Coll(function, collation, a, b, c),
            _ => unreachable!("no function here takes that many arguments"),
        }
    }
}

/// Waits for a shared advisory lock, and releases it at once. Tests use this to pause a scan.
pub fn pass_advisory_lock(key: i64) {
    for function in
        [pg_sys::F_PG_ADVISORY_LOCK_SHARED_INT8, pg_sys::F_PG_ADVISORY_UNLOCK_SHARED_INT8]
    {
        // SAFETY: both take a bigint.
        unsafe { call(function, Oid::INVALID, &[key.into()]) };
    }
}

/// A text or bytea in the current memory context.
pub fn varlena(bytes: &[u8]) -> Datum {
    let length = bytes.len().try_into().expect("a value is smaller than 2 GB");
    // SAFETY: it copies that many bytes.
    unsafe { pg_sys::cstring_to_text_with_len(bytes.as_ptr().cast(), length) }.into()
}

/// A `char` padded to the length that `modifier` gives.
pub fn padded(bytes: &[u8], modifier: i32) -> Datum {
    let arguments = [varlena(bytes), modifier.into(), false.into()];
    // SAFETY: these are the arguments of the length coercion.
    unsafe { call(pg_sys::F_BPCHAR_BPCHAR_INT4_BOOL, Oid::INVALID, &arguments) }
}

pub fn uuid(bytes: [u8; 16]) -> Datum {
    crate::pg::memory::allocate(bytes).into()
}

/// A one-dimensional array whose element type is `of`, in the current memory context.
///
/// # Safety
/// The elements must be live values of that type.
pub unsafe fn array(of: Oid, elements: impl IntoIterator<Item = Option<Datum>>) -> Datum {
    let split = |element: Option<Datum>| (element.unwrap_or(Datum::null()), element.is_none());
    let (mut values, mut nulls): (Vec<_>, Vec<_>) = elements.into_iter().map(split).unzip();
    let TypeLayout { length, by_value, align } = TypeLayout::of(of);
    let length = length.into();
    let count = &mut (values.len() as i32);
    let values = values.as_mut_ptr();
    let nulls = nulls.as_mut_ptr();
    // SAFETY: the caller's promise. Both vectors have `count` elements.
    unsafe {
        pg_sys::construct_md_array(values, nulls, 1, count, &mut 1, of, length, by_value, align)
    }
    .into()
}

const _: () = assert!(size_of::<Datum>() == 8, "64-bit numbers must be passed by value");
