//! An open index: its pages, its schema and its columns.

pub mod options;

use std::rc::Rc;

use bsi_core::Error;
use bsi_core::eval::{Needs, View};
use bsi_core::schema::Schema;
use bsi_core::store::Maintenance;
use bsi_core::store::format::{Format, Meta, Row, Tid};
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::{self, Oid};

use crate::column::{Class, Column, Definition};
use crate::pg::error::Report;
use crate::pg::pages::{IndexPages, Watch};
use crate::pg::relation::{KeyColumn, Relation, text_of};
use crate::pg::tuples::Tuple;
use crate::pg::{datum, recovery};
use crate::settings;

/// An index that has been built. It is usable as long as its relation is open.
pub struct Index {
    pub relation: Relation,
    pub pages: Rc<IndexPages>,
    pub schema: Schema,
    definitions: Vec<Definition>,
}

impl Index {
    pub fn new(relation: Relation) -> Self {
        Self::on(relation, IndexPages::new(relation))
    }

    /// # Safety
    /// The snapshot must outlive the result.
    #[allow(unsafe_code)]
    pub unsafe fn for_scan(relation: Relation, snapshot: pg_sys::Snapshot) -> Self {
        // SAFETY: the caller's promise.
        Self::on(relation, unsafe { IndexPages::new(relation).for_scan(snapshot) })
    }

    pub fn on(relation: Relation, pages: IndexPages) -> Self {
        let definitions = definitions(relation);
        let schema = Schema::read(&pages).and_then(|schema| match schema.columns.len() {
            count if count == definitions.len() && schema.pages_per_bit != Some(0) => Ok(schema),
            _ => Err(Error::damaged("the schema does not match the definition")),
        });
        Self { relation, pages: Rc::new(pages), schema: schema.or_raise(relation), definitions }
    }

    /// Runs `f` with an index open, and able to take views.
    pub fn with<T>(id: Oid, f: impl FnOnce(&Self) -> T) -> T {
        Relation::with(id, pg_sys::AccessShareLock, |relation| Self::new(relation).watching(f))
    }

    /// Runs `f`, which may take views.
    pub fn watching<T>(&self, f: impl FnOnce(&Self) -> T) -> T {
        let watch = self.watch();
        let result = f(self);
        watch.end();
        result
    }

    /// Keeps the pages of the views taken from now on from being reused.
    pub fn watch(&self) -> Watch {
        self.pages.watch().or_raise(self.relation)
    }

    /// The outcome of an operation on the index, or an error that names it.
    #[inline]
    pub fn or_raise<T>(&self, outcome: bsi_core::Result<T>) -> T {
        outcome.or_raise(self.relation)
    }

    pub fn meta(&self) -> Meta {
        Meta::read(&*self.pages).or_raise(self.relation)
    }

    /// Takes a view, which is good while the index is watched.
    pub fn view(&self, needs: Needs) -> View {
        View::of(self.pages.clone(), self.meta(), needs, settings::query_memory())
    }

    pub fn column(&self, position: usize) -> Column<'_> {
        Column { position, definition: &self.definitions[position], schema: &self.schema }
    }

    pub fn columns(&self) -> impl Iterator<Item = Column<'_>> {
        (0..self.definitions.len()).map(|position| self.column(position))
    }

    pub fn encode(&self, tid: Tid, tuple: &Tuple, row: &mut Row) {
        encode(&self.schema, &self.definitions, tid, tuple, row);
    }

    /// Waits for the maintenance lock, and runs `f`.
    pub fn maintain<T>(&self, f: impl FnOnce(&Maintenance) -> bsi_core::Result<T>) -> T {
        self.or_raise(Maintenance::with(&*self.pages, settings::maintenance_memory(), f))
    }
}

/// Makes `row` the one that a schema has for a tuple.
pub fn encode(schema: &Schema, definitions: &[Definition], tid: Tid, tuple: &Tuple, row: &mut Row) {
    row.start(schema.row_tid(tid));
    for (position, definition) in definitions.iter().enumerate() {
        let value = tuple.get(position, definition.class.value_type());
        Column { position, definition, schema }.encode(value, row);
    }
}

pub fn definitions(index: Relation) -> Vec<Definition> {
    let define = |KeyColumn { attribute, declared, collation, has_support: is_signature }| {
        let name = text_of(&attribute.attname);
        let (actual, modifier) = match attribute.atttypid {
            id if id == declared => (id, attribute.atttypmod),
            id => datum::base_type(id, attribute.atttypmod),
        };
        let modifier = if actual == declared { modifier } else { -1 };
        let class = Class::of(&name, declared, actual, is_signature);
        Definition { name, class, is_signature, collation, modifier }
    };
    index.key_columns().into_iter().map(define).collect()
}

/// Turns a failure of the core into an error that names the index.
pub trait OrRaise<T> {
    fn or_raise(self, index: Relation) -> T;
}

impl<T> OrRaise<T> for bsi_core::Result<T> {
    #[inline]
    fn or_raise(self, index: Relation) -> T {
        self.unwrap_or_else(|error| report(error, &index.name()).raise())
    }
}

#[cold]
fn report(error: Error, index: &str) -> Report {
    match error {
        Error::Overtaken(_) if recovery::saw_transaction_start() => {
            Report::new(
                ERRCODE_T_R_SERIALIZATION_FAILURE,
                "canceling statement due to conflict with recovery",
            )
            .detail(format!(
                "A page of index \"{index}\" was reused while the statement needed it."
            ))
            .hint("Retry the statement. Raising work_mem, or turning on hot_standby_feedback, makes this rare.")
        }
        Error::Damaged(_) | Error::Overtaken(_) => {
            Report::new(ERRCODE_INDEX_CORRUPTED, format!("index \"{index}\" is damaged: {error}"))
                .hint("Please REINDEX it.")
        }
        Error::Version(version) => Report::new(
            ERRCODE_FEATURE_NOT_SUPPORTED,
            format!("index \"{index}\" has format version {version}"),
        )
        .detail(format!("This release of bsi reads format versions up to {}.", Format::LATEST.version()))
        .hint("Install the release that wrote the index, or REINDEX it."),
        Error::Full => Report::new(
            ERRCODE_PROGRAM_LIMIT_EXCEEDED,
            format!("index \"{index}\" has too many rows"),
        )
        .hint("Partition the table, or raise maintenance_work_mem and REINDEX."),
    }
}
