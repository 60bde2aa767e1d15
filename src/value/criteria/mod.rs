//! `bsi_union_all_count`: Query 1.1 of Rinfret, O'Neil and O'Neil.
//!
//! It runs `SELECT bsi_agg(key, score) FROM rel WHERE score > 0` as the caller. Privileges and row
//! security therefore apply as to any query, and the planner may answer it from an index. Names
//! come from the catalogs, quoted and qualified; values are parameters.

#![allow(unsafe_code)]

mod catalog;

use std::collections::BTreeSet;
use std::ffi::{CStr, CString};

use bsi_core::value::Value;
use bsi_core::value::criteria::{self, Criterion};
use pgrx::PgSqlErrorCode::{
    ERRCODE_DATATYPE_MISMATCH, ERRCODE_INVALID_PARAMETER_VALUE, ERRCODE_PROGRAM_LIMIT_EXCEEDED,
};
use pgrx::{Spi, pg_extern, pg_sys};

use super::datum::{ArrayBuilder, Raw, Varlena, call};
use super::error::{OrRaise, raise};
use crate::pg::types::datum::{self, Typed};
use catalog::{Column, Table, Type};

/// `MAXSTRPOS` of ts_type.h.
const MAX_LEXEME_BYTES: usize = (1 << 20) - 1;

/// Joins pieces of SQL, which is bytes in the database's encoding.
macro_rules! sql {
    ($($piece:expr),*) => { [$(AsRef::<[u8]>::as_ref(&$piece)),*].concat() };
}

#[pg_extern(sql = false)]
fn bsi_union_all_count(
    rel: pg_sys::Oid,
    key: Raw,
    criteria: Varlena,
    fcinfo: pg_sys::FunctionCallInfo,
) -> Raw {
    // SAFETY: the arguments are a name and a jsonb, and `fcinfo` is that of this call.
    let (key, criteria, function) = unsafe {
        (CStr::from_ptr(key.0.cast_mut_ptr()), criteria.json(), (*(*fcinfo).flinfo).fn_oid)
    };
    let table = Table::lock(rel);
    let key = table.column(key.to_bytes());
    if ![pg_sys::INT2OID, pg_sys::INT4OID, pg_sys::INT8OID].contains(&key.base_type.0) {
        let message = format!("key column \"{}\" must be smallint, integer or bigint", key.label);
        raise(ERRCODE_DATATYPE_MISMATCH, message);
    }
    let mut query = Query { schema: catalog::function_schema(function), ..Query::default() };
    for asked in criteria::parse(criteria).or_raise() {
        query.add(&table.column(&asked.name), &asked);
    }
    query.run(&table, &key)
}

#[derive(Default)]
struct Query {
    /// The schema of the extension.
    schema: Vec<u8>,
    /// Criteria that count 1 when true.
    conditions: Vec<Vec<u8>>,
    /// Calls of `bsi_overlap`.
    overlaps: Vec<Vec<u8>>,
    types: Vec<pg_sys::Oid>,
    parameters: Vec<pg_sys::Datum>,
}

impl Query {
    fn add(&mut self, column: &Column, asked: &criteria::ColumnCriteria) {
        let (name, base_type) = (expression(column), column.base_type);
        if asked.null {
            self.conditions.push(sql!(name, " IS NULL"));
        }
        if asked.values.is_empty() {
            return;
        }
        if let Some(element) = base_type.element() {
            let elements = self.bind(base_type, array(element, column, &asked.values));
            self.overlaps.push(sql!(self.schema, ".bsi_overlap(", name, ", ", elements, ")"));
        } else if asked.nested {
            let message =
                format!("criteria for column \"{}\" cannot be nested lists", column.label);
            raise(ERRCODE_INVALID_PARAMETER_VALUE, message);
        } else if base_type.0 == pg_sys::TSVECTOROID {
            let lexemes = self.bind(base_type, lexemes(column, &asked.values));
            self.overlaps.push(sql!(self.schema, ".bsi_overlap(", name, ", ", lexemes, ")"));
        } else {
            // A row equals one distinct value at most, so a list is one condition.
            let equals = base_type.equality_operator(column);
            let comparand = match &asked.values[..] {
                [only] => self.bind(base_type, read(base_type, column, only)),
                list => {
                    sql!("ANY (", self.bind(base_type.array(), array(base_type, column, list)), ")")
                }
            };
            self.conditions.push(sql!(name, " ", equals, " ", comparand));
        }
    }

    fn bind(&mut self, of_type: Type, value: pg_sys::Datum) -> Vec<u8> {
        self.types.push(of_type.0);
        self.parameters.push(value);
        format!("${}", self.parameters.len()).into()
    }

    fn score(&self) -> Vec<u8> {
        let calls = self.conditions.chunks(pg_sys::FUNC_MAX_ARGS as usize);
        let matches = calls.map(|call| sql!(self.schema, ".bsi_matches(", call.join(&b','), ")"));
        let addends: Vec<_> = matches.chain(self.overlaps.iter().cloned()).collect();
        // With no criteria the query still runs, so that privileges are checked.
        if addends.is_empty() { sql!("0") } else { addends.join(&b" OPERATOR(pg_catalog.+) "[..]) }
    }

    fn run(mut self, table: &Table, key: &Column) -> Raw {
        let score = self.score();
        let arguments = sql!(expression(key), "::pg_catalog.int8, (", score, ")::pg_catalog.int8");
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
            let (rows, mut null) = (&*pg_sys::SPI_tuptable, false);
            let counts = pg_sys::SPI_getbinval(*rows.vals, rows.tupdesc, 1, &mut null);
            (!null).then(|| pg_sys::SPI_datumTransfer(counts, false, -1))
        });
        counts.map_or_else(|| Ok(Value::default()).into(), Raw)
    }
}

/// A column as its base type: no operator takes a domain over an enum.
fn expression(column: &Column) -> Vec<u8> {
    if column.is_domain {
        sql!(column.name, "::", column.base_type.name())
    } else {
        column.name.clone()
    }
}

/// Reads a value with no type modifier, which could round or cut it into a match.
fn read(of_type: Type, column: &Column, value: &Criterion) -> pg_sys::Datum {
    pgrx::check_for_interrupts!();
    let base_type = of_type.base();
    let text =
        if base_type.0 == pg_sys::JSONBOID { Some(value.json) } else { value.text.as_deref() };
    base_type.input(text.unwrap_or_else(|| {
        let message = format!("a criterion for column \"{}\" cannot be an object", column.label);
        raise(ERRCODE_INVALID_PARAMETER_VALUE, message)
    }))
}

fn array(element: Type, column: &Column, values: &[Criterion]) -> pg_sys::Datum {
    let mut array = ArrayBuilder::new(element.0);
    // SAFETY: a domain's values are laid out as those of its base type.
    values.iter().for_each(|value| unsafe { array.push(read(element, column, value)) });
    array.finish()
}

/// One tsvector with the lexemes of all the values.
fn lexemes(column: &Column, values: &[Criterion]) -> pg_sys::Datum {
    let mut lexemes = BTreeSet::new();
    // SAFETY: each value is read as a tsvector, and `array_to_tsvector` takes an array of text.
    unsafe {
        for value in values {
            let tsvector = read(column.base_type, column, value);
            lexemes.extend(
                Typed::new(tsvector, datum::Type::TsVector).lexemes().map(|lexeme| lexeme.0),
            );
        }
        // It does not check for itself that a tsvector can address them.
        if lexemes.iter().map(|lexeme| lexeme.len()).sum::<usize>() > MAX_LEXEME_BYTES {
            let message = format!("criteria for column \"{}\" exceed one tsvector", column.label);
            raise(ERRCODE_PROGRAM_LIMIT_EXCEEDED, message);
        }
        let mut array = ArrayBuilder::new(pg_sys::TEXTOID);
        lexemes.iter().for_each(|lexeme| array.push(Raw::varlena(lexeme).0));
        call(pg_sys::array_to_tsvector, array.finish())
    }
}
