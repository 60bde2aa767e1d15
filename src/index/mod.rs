//! An open index: its pages, its schema and its columns.
//!
//! - `layout`: the schema and the column definitions, which each backend caches.
//! - `options`: storage parameters, and the options of the signature classes.
//! - `error`: the core's errors as PostgreSQL's.

#![allow(unsafe_code)]

mod error;
mod layout;
pub mod options;

use std::rc::Rc;

use bsi_core::eval::{Needs, View};
use bsi_core::schema::Schema;
use bsi_core::store::Maintenance;
use bsi_core::store::format::{Meta, Row, Tid};
pub use error::OrRaiseOnIndex;
pub use layout::{IndexLayout, definitions};
use pgrx::pg_sys::{self, Oid};

use crate::column::{Column, Definition};
use crate::pg::access::tuples::Tuple;
use crate::pg::catalog::relation::Relation;
use crate::pg::storage::pages::{IndexPages, MetapagePin};
use crate::settings;

/// An index that has been built. It is usable as long as its relation is open.
pub struct Index {
    pub relation: Relation,
    pub pages: Rc<IndexPages>,
    pub schema: Rc<Schema>,
    definitions: Rc<[Definition]>,
}

impl Index {
    /// # Safety
    /// The relation must be a bsi index, and stay open as long as the result or any view of it is
    /// used.
    pub unsafe fn new(relation: Relation) -> Self {
        // SAFETY: the caller's promise. Only the core's store changes the pages.
        Self::on(unsafe { IndexPages::new(relation) })
    }

    /// The index that has these pages.
    pub fn on(pages: IndexPages) -> Self {
        let relation = pages.relation();
        let IndexLayout { schema, definitions } = IndexLayout::of(&pages);
        Self { relation, pages: Rc::new(pages), schema, definitions }
    }

    /// Runs `f` with a bsi index open and its metapage pinned. `f` must keep no view of the index,
    /// and neither its relation nor its pages.
    pub fn with<T>(id: Oid, f: impl FnOnce(&Self) -> T) -> T {
        // SAFETY: the planner is the only caller. It names only bsi indexes, and keeps only
        // numbers.
        unsafe {
            Relation::with(id, pg_sys::AccessShareLock, |it| Self::new(it).with_metapage_pinned(f))
        }
    }

    /// Runs `f` with the metapage pinned, so that it may take views.
    pub fn with_metapage_pinned<T>(&self, f: impl FnOnce(&Self) -> T) -> T {
        let metapage_pin = self.pin_metapage();
        let result = f(self);
        metapage_pin.end();
        result
    }

    /// Keeps the pages of the views taken from now on from being reused.
    pub fn pin_metapage(&self) -> MetapagePin {
        self.pages.pin_metapage().or_raise(self.relation)
    }

    /// The outcome of an operation on the index, or an error that names it.
    #[inline]
    pub fn or_raise<T>(&self, outcome: bsi_core::Result<T>) -> T {
        outcome.or_raise(self.relation)
    }

    pub fn meta(&self) -> Meta {
        Meta::read(&*self.pages).or_raise(self.relation)
    }

    /// Takes a view, which is good while the metapage is pinned.
    pub fn view(&self, needs: Needs) -> View {
        View::of(self.pages.clone(), self.meta(), needs, settings::query_memory())
    }

    pub fn column(&self, position: usize) -> Column<'_> {
        Column { position, definition: &self.definitions[position], schema: &self.schema }
    }

    pub fn columns(&self) -> impl Iterator<Item = Column<'_>> {
        (0..self.definitions.len()).map(|position| self.column(position))
    }

    /// Makes `row` the index's row for a heap tuple.
    ///
    /// # Safety
    /// The tuple must have been formed for this index.
    pub unsafe fn encode(&self, tid: Tid, tuple: &Tuple, row: &mut Row) {
        // SAFETY: the caller's promise.
        unsafe { encode(&self.schema, &self.definitions, tid, tuple, row) };
    }

    /// Waits for the maintenance lock, and runs `f`.
    pub fn maintain<T>(&self, f: impl FnOnce(&Maintenance) -> bsi_core::Result<T>) -> T {
        self.or_raise(Maintenance::with(&*self.pages, settings::maintenance_memory(), f))
    }
}

/// Makes `row` the row that an index with this schema has for a heap tuple.
///
/// # Safety
/// The tuple must have been formed for an index with these columns.
pub unsafe fn encode(schema: &Schema, all: &[Definition], tid: Tid, tuple: &Tuple, row: &mut Row) {
    row.start(schema.row_tid(tid));
    for (position, definition) in all.iter().enumerate() {
        // SAFETY: the caller's promise.
        let value = unsafe { tuple.get(position, definition.class.value_type()) };
        Column { position, definition, schema }.encode(value, row);
    }
}
