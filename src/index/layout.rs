//! What is fixed when an index is built. A query opens its index several times, and reads this
//! once.

use std::cell::RefCell;
use std::rc::Rc;

use bsi_core::Error;
use bsi_core::schema::Schema;
use hashbrown::HashMap;
use pgrx::pg_sys::Oid;

use super::OrRaiseOnIndex;
use crate::column::{Class, Definition};
use crate::pg::catalog::relation::{IndexAttribute, Relation, text_of};
use crate::pg::storage::pages::IndexPages;
use crate::pg::types::datum;

/// The most layouts that are cached. Nothing reports that an index was dropped, so the cache is
/// emptied at this size.
const MAX_KEPT: usize = 256;

thread_local! {
    /// The cached layouts. One is good while its index is marked in the relcache, and every rebuild
    /// clears that mark.
    static KEPT: RefCell<HashMap<Oid, IndexLayout>> = RefCell::default();
}

#[derive(Clone)]
pub struct IndexLayout {
    pub schema: Rc<Schema>,
    pub definitions: Rc<[Definition]>,
}

impl IndexLayout {
    /// The layout of the index that has these pages, from this backend's cache if it is there.
    pub fn of(pages: &IndexPages) -> Self {
        let index = pages.relation();
        let kept = KEPT.with_borrow(|kept| kept.get(&index.id()).cloned());
        kept.filter(|_| index.is_marked()).unwrap_or_else(|| {
            let layout = Self::read(pages);
            KEPT.with_borrow_mut(|kept| {
                if kept.len() >= MAX_KEPT {
                    kept.clear();
                }
                kept.insert(index.id(), layout.clone());
            });
            // SAFETY: only a bsi index has `IndexPages`.
            unsafe { index.set_marked(true) };
            layout
        })
    }

    /// Reads the layout from the catalog and from the index's pages.
    pub fn read(pages: &IndexPages) -> Self {
        let index = pages.relation();
        let definitions = definitions(index);
        let schema = Schema::read(pages).and_then(|schema| match schema.columns.len() {
            count if count == definitions.len() && schema.pages_per_bit != Some(0) => Ok(schema),
            _ => Err(Error::damaged("the schema does not match the definition")),
        });
        Self { schema: schema.or_raise(index).into(), definitions: definitions.into() }
    }
}

/// What the catalog says of each key column of an index.
pub fn definitions(index: Relation) -> Vec<Definition> {
    let define = |IndexAttribute { attribute, declared, collation, has_support: is_signature }| {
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
