//! The weights of a query, from the document frequencies in an index.

#![allow(unsafe_code)]

use bsi_core::eval::Needs;
use bsi_core::expr::Condition;
use bsi_core::schema::weight_presence;
use bsi_core::store::format::{Key, Mark};
use bsi_core::value::weights::Frequencies;
use pgrx::PgSqlErrorCode::{ERRCODE_INSUFFICIENT_PRIVILEGE, ERRCODE_WRONG_OBJECT_TYPE};
use pgrx::pg_extern;
use pgrx::pg_sys::{self, Oid};

use super::access::{Right, with_index};
use crate::column::Class;
use crate::index::Index;
use crate::pg::catalog::relation::Relation;
use crate::pg::error::Report;
use crate::pg::heap::visible::Visible;
use crate::pg::internals::snapshot::active_snapshot_id;
use crate::value::{Raw, Varlena, Weighting, query_weights};

/// The last result, and everything that it depends on: the index, the user, the snapshot and the
/// query. A scan that no index serves calls the function for every row.
#[derive(Default)]
struct Last {
    question: Option<(Oid, Oid, [u32; 5], Vec<u8>)>,
    answer: Vec<u8>,
}

#[pg_extern(sql = false)]
fn bsi_query_weights(index: Oid, query: Raw, call: pg_sys::FunctionCallInfo) -> Raw {
    weigh(index, query, Frequencies::query_weights, call)
}

#[pg_extern(sql = false)]
fn bsi_bm25_query_weights(index: Oid, query: Raw, call: pg_sys::FunctionCallInfo) -> Raw {
    weigh(index, query, Frequencies::bm25_query_weights, call)
}

fn weigh(index: Oid, query: Raw, weighting: Weighting, call: pg_sys::FunctionCallInfo) -> Raw {
    // SAFETY: the query is a tsvector, the result a bsi, and only this function uses what the call
    // keeps.
    unsafe {
        let terms = Varlena::new(query.0).bytes().to_vec();
        let question = Some((index, pg_sys::GetUserId(), active_snapshot_id(), terms));
        let last: &mut Last = super::kept(call);
        if last.question != question {
            let of_keys = |keys: &[i64]| {
                with_index(index, Right::Select, pg_sys::AccessShareLock, |index, table| {
                    frequencies(index, table, keys)
                })
            };
            let answer = Varlena::new(query_weights(query.0, weighting, of_keys)).bytes().to_vec();
            *last = Last { question, answer };
        }
        Raw::varlena(&last.answer)
    }
}

/// How many visible rows have a value in the first weighted column, and how many have each key.
fn frequencies(index: &Index, table: Relation, keys: &[i64]) -> (u64, Vec<u64>) {
    // SAFETY: it only reads the catalog.
    let row_security = unsafe { pg_sys::check_enable_rls(table.id(), Oid::INVALID, true) };
    if row_security == pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32 {
        let message = format!("cannot read term frequencies of table \"{}\"", table.name());
        Report::new(ERRCODE_INSUFFICIENT_PRIVILEGE, message)
            .detail("Row security applies to the current user.")
            .raise();
    }
    let Some(column) = index.columns().find(|column| column.class() == Class::Weights) else {
        let message = format!("index \"{}\" has no column of type bsi", index.relation.name());
        Report::new(ERRCODE_WRONG_OBJECT_TYPE, message).raise()
    };
    let keys: Vec<Key> = keys.iter().map(|&key| weight_presence(column.position, key)).collect();
    let needs = Needs::of(&Condition::or(keys.iter().cloned().map(Condition::Has)));
    let count = |visible: &mut Visible| {
        visible.fetcher.lock_predicate(table);
        let absent = Key::mark(column.position, Mark::Null);
        index.with_metapage_pinned(|index| {
            index.or_raise(index.view(needs).frequencies(&keys, &absent, visible))
        })
    };
    // SAFETY: a SQL function runs under a snapshot, and only counts are kept.
    unsafe { Visible::with(table, false, count) }
}
