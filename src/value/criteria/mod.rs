//! `bsi_union_all_count`, which counts how many criteria each row meets: Query 1.1 of Rinfret,
//! O'Neil and O'Neil.
//!
//! It runs `SELECT bsi_agg(key, score) FROM rel WHERE score > 0` as the caller. Privileges and row
//! security therefore apply as to any query, and the planner may answer it from an index. This file
//! builds and runs the query, with the criteria's values as parameters. `catalog` supplies the
//! names in it, quoted and qualified.

#![allow(unsafe_code)]

mod catalog;

use std::collections::BTreeSet;
use std::ffi::{CStr, CString};

use bsi_core::value::Value;
use bsi_core::value::criteria::{self, Criterion};
use pgrx::PgSqlErrorCode::{
    ERRCODE_DATATYPE_MISMATCH, ERRCODE_INVALID_PARAMETER_VALUE, ERRCODE_PROGRAM_LIMIT_EXCEEDED,
};
use pgrx::pg_sys::FunctionCallInfo;
use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::{Spi, pg_extern};

use super::datum::{Raw, Varlena};
use super::error::{RaiseValueError, raise};
use crate::pg::types::datum::{self, Typed};
use catalog::{LockedTable, TableColumn};

/// The most bytes of lexemes in a tsvector: `MAXSTRPOS` of ts_type.h.
const MAX_LEXEME_BYTES: usize = (1 << 20) - 1;

/// Joins pieces of SQL, which is bytes in the database's encoding.
macro_rules! sql {
    ($($piece:expr),*) => { [$(AsRef::<[u8]>::as_ref(&$piece)),*].concat() };
}

#[pg_extern(sql = false)]
fn bsi_union_all_count(rel: Oid, key: Raw, criteria: Varlena, fcinfo: FunctionCallInfo) -> Raw {
    // SAFETY: `sql/value.sql` declares the key as a name, which is a C string.
    let key = unsafe { CStr::from_ptr(key.0.cast_mut_ptr()) };
    // SAFETY: `sql/value.sql` declares the criteria as a jsonb.
    let criteria = unsafe { criteria.json() };
    // SAFETY: `fcinfo` is that of this call.
    let function = unsafe { (*(*fcinfo).flinfo).fn_oid };
    let table = LockedTable::lock(rel);
    let key = table.column(key.to_bytes());
    if ![pg_sys::INT2OID, pg_sys::INT4OID, pg_sys::INT8OID].contains(&key.base_type) {
        let message = format!("key column \"{}\" must be smallint, integer or bigint", key.label);
        raise(ERRCODE_DATATYPE_MISMATCH, message);
    }
    let mut query =
        CountQuery { schema: catalog::function_schema(function), ..CountQuery::default() };
    for asked in criteria::parse(criteria).or_raise() {
        query.add(&table.column(&asked.name), &asked);
    }
    query.run(&table, &key)
}

/// The query, while it is being put together.
#[derive(Default)]
struct CountQuery {
    /// The schema of the extension.
    schema: Vec<u8>,
    /// Boolean expressions, each of which adds 1 to a row's score when it is true.
    conditions: Vec<Vec<u8>>,
    /// Calls of `bsi_overlap`, each of which adds its result to the score.
    overlaps: Vec<Vec<u8>>,
    /// The type of each parameter.
    types: Vec<Oid>,
    parameters: Vec<Datum>,
}

impl CountQuery {
    /// Adds the criteria for one column to the score.
    fn add(&mut self, column: &TableColumn, asked: &criteria::ColumnCriteria) {
        let &TableColumn { sql: ref name, base_type, .. } = column;
        if asked.null {
            self.conditions.push(sql!(name, " IS NULL"));
        }
        if asked.values.is_empty() {
            return;
        }
        if let Some(element) = datum::element_type(base_type) {
            let elements = self.bind(base_type, array(element, column, &asked.values));
            self.overlaps.push(sql!(self.schema, ".bsi_overlap(", name, ", ", elements, ")"));
        } else if asked.nested {
            let message =
                format!("criteria for column \"{}\" cannot be nested lists", column.label);
            raise(ERRCODE_INVALID_PARAMETER_VALUE, message);
        } else if base_type == pg_sys::TSVECTOROID {
            let lexemes = self.bind(base_type, lexemes(column, &asked.values));
            self.overlaps.push(sql!(self.schema, ".bsi_overlap(", name, ", ", lexemes, ")"));
        } else {
            // A row equals at most one of the values, so the whole list is one condition.
            let equals = column.equality_operator();
            let comparand = match &asked.values[..] {
                [only] => self.bind(base_type, read(base_type, column, only)),
                list => {
                    let array_type = catalog::array_type(base_type);
                    sql!("ANY (", self.bind(array_type, array(base_type, column, list)), ")")
                }
            };
            self.conditions.push(sql!(name, " ", equals, " ", comparand));
        }
    }

    /// Adds a parameter, which must be of the given type, and returns its `$n`.
    fn bind(&mut self, of_type: Oid, value: Datum) -> Vec<u8> {
        self.types.push(of_type);
        self.parameters.push(value);
        format!("${}", self.parameters.len()).into()
    }

    /// The SQL expression for a row's score.
    fn score(&self) -> Vec<u8> {
        let calls = self.conditions.chunks(pg_sys::FUNC_MAX_ARGS as usize);
        let matches = calls.map(|call| sql!(self.schema, ".bsi_matches(", call.join(&b','), ")"));
        let addends: Vec<_> = matches.chain(self.overlaps.iter().cloned()).collect();
        // With no criteria the query still runs, so that privileges are checked.
        if addends.is_empty() { sql!("0") } else { addends.join(&b" OPERATOR(pg_catalog.+) "[..]) }
    }

    /// Runs the query through SPI, and returns its `bsi`, which is empty if no row has a score.
    fn run(mut self, table: &LockedTable, key: &TableColumn) -> Raw {
        let score = self.score();
        let arguments = sql!(key.sql, "::pg_catalog.int8, (", score, ")::pg_catalog.int8");
        let text = sql!(
            sql!("SELECT ", self.schema, ".bsi_agg(", arguments, ") FROM ", table.name),
            sql!(" WHERE (", score, ") OPERATOR(pg_catalog.>) 0")
        );
        let text = CString::new(text).expect("names have no zero bytes");
        // SAFETY: there is a type for each parameter, none is NULL, and an aggregate yields one
        // row, whose varlena is copied out of SPI's memory.
        let counts = Spi::connect(|_| unsafe {
            let status = pg_sys::SPI_execute_with_args(
                text.as_ptr(),
                self.types.len() as i32,
                self.types.as_mut_ptr(),
                self.parameters.as_mut_ptr(),
                std::ptr::null(),
                true,
                0,
            );
            assert_eq!(status, pg_sys::SPI_OK_SELECT as i32);
            let rows = &*pg_sys::SPI_tuptable;
            let mut null = false;
            let counts = pg_sys::SPI_getbinval(*rows.vals, rows.tupdesc, 1, &mut null);
            (!null).then(|| pg_sys::SPI_datumTransfer(counts, false, -1))
        });
        counts.map_or_else(|| Ok(Value::default()).into(), Raw)
    }
}

/// Converts a criterion to the base type of `of_type`. It applies no type modifier, which could
/// round or truncate the value into a false match.
fn read(of_type: Oid, column: &TableColumn, value: &Criterion) -> Datum {
    pgrx::check_for_interrupts!();
    let (base_type, _) = datum::base_type(of_type, -1);
    let text = if base_type == pg_sys::JSONBOID { Some(value.json) } else { value.text.as_deref() };
    let text = text.unwrap_or_else(|| {
        let message = format!("a criterion for column \"{}\" cannot be an object", column.label);
        raise(ERRCODE_INVALID_PARAMETER_VALUE, message)
    });
    catalog::input(base_type, text)
}

/// Converts criteria to an array of `element`.
fn array(element: Oid, column: &TableColumn, values: &[Criterion]) -> Datum {
    // SAFETY: a domain's values are laid out as those of its base type, which `read` returns.
    unsafe { datum::array(element, values.iter().map(|value| Some(read(element, column, value)))) }
}

/// One tsvector with the lexemes of all the values.
fn lexemes(column: &TableColumn, values: &[Criterion]) -> Datum {
    let mut lexemes = BTreeSet::new();
    for value in values {
        let tsvector = read(pg_sys::TSVECTOROID, column, value);
        // SAFETY: the value was read as a tsvector.
        let tsvector = unsafe { Typed::new(tsvector, datum::Type::TsVector) };
        lexemes.extend(tsvector.lexemes().map(|lexeme| lexeme.0));
    }
    // `array_to_tsvector` does not check that the lexemes fit a tsvector.
    if lexemes.iter().map(|lexeme| lexeme.len()).sum::<usize>() > MAX_LEXEME_BYTES {
        let message = format!("criteria for column \"{}\" exceed one tsvector", column.label);
        raise(ERRCODE_PROGRAM_LIMIT_EXCEEDED, message);
    }
    let texts = lexemes.iter().map(|lexeme| Some(datum::varlena(lexeme)));
    // SAFETY: the elements are text, an array of which `array_to_tsvector` takes.
    unsafe {
        let array = datum::array(pg_sys::TEXTOID, texts);
        datum::call(pg_sys::F_ARRAY_TO_TSVECTOR, Oid::INVALID, &[array])
    }
}
