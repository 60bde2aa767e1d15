//! The weights of a query, from the document frequencies in an index.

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
use crate::value::{Raw, Varlena, Weighting, query_weights};

/// The last answer, and everything that it depends on. A scan that no index serves calls the function
/// for every row.
#[derive(Default)]
struct Last {
    question: Option<(Oid, Oid, SnapshotId, Vec<u8>)>,
    answer: Vec<u8>,
}

/// A snapshot's xmax, its counts of running transactions and its command, and the current subtransaction.
/// Within one transaction, the same rows are visible while these stay the same: a rollback changes only
/// the last.
type SnapshotId = (pg_sys::TransactionId, [u32; 4]);

#[pg_extern(sql = false)]
fn bsi_query_weights(index: Oid, query: Raw, call: pg_sys::FunctionCallInfo) -> Raw {
    weigh(index, query, Frequencies::query_weights, call)
}

#[pg_extern(sql = false)]
fn bsi_bm25_query_weights(index: Oid, query: Raw, call: pg_sys::FunctionCallInfo) -> Raw {
    weigh(index, query, Frequencies::bm25_query_weights, call)
}

fn weigh(index: Oid, query: Raw, weighting: Weighting, call: pg_sys::FunctionCallInfo) -> Raw {
    // SAFETY: the query is a tsvector, the result a bsi, and only this function uses what the call keeps.
    unsafe {
        let snapshot = &*pg_sys::GetActiveSnapshot();
        let snapshot = (
            snapshot.xmax,
            [
                snapshot.xcnt,
                snapshot.subxcnt as u32,
                snapshot.curcid,
                pg_sys::GetCurrentSubTransactionId(),
            ],
        );
        let question =
            Some((index, pg_sys::GetUserId(), snapshot, Varlena::new(query.0).bytes().to_vec()));
        let last: &mut Last = super::kept(call);
        if last.question != question {
            let of_keys = |keys: &[i64]| {
                with_index(index, Right::Select, pg_sys::AccessShareLock, |index, table| {
                    frequencies(index, table, keys)
                })
            };
            *last = Last {
                answer: Varlena::new(query_weights(query.0, weighting, of_keys)).bytes().to_vec(),
                question,
            };
        }
        Raw::varlena(&last.answer)
    }
}

/// How many visible rows have a value in the first weighted column, and how many have each key.
fn frequencies(index: &Index, table: Relation, keys: &[i64]) -> (u64, Vec<u64>) {
    // SAFETY: it only reads the catalog.
    if unsafe { pg_sys::check_enable_rls(table.id(), Oid::INVALID, true) }
        == pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32
    {
        Report::new(
            ERRCODE_INSUFFICIENT_PRIVILEGE,
            format!("cannot read term frequencies of table \"{}\"", table.name()),
        )
        .detail("Row security applies to the current user.")
        .raise();
    }
    let Some(column) = index.columns().find(|column| column.class() == Class::Weights) else {
        Report::new(
            ERRCODE_WRONG_OBJECT_TYPE,
            format!("index \"{}\" has no column of type bsi", index.relation.name()),
        )
        .raise()
    };
    let keys: Vec<Key> = keys.iter().map(|&key| weight_presence(column.position, key)).collect();
    let needs = Needs::of(&Condition::or(keys.iter().cloned().map(Condition::Has)));
    Visible::with(table, false, |visible| {
        visible.fetcher.lock_predicate(table);
        let absent = Key::mark(column.position, Mark::Null);
        index.with_metapage_pinned(|index| {
            index.or_raise(index.view(needs).frequencies(&keys, &absent, visible))
        })
    })
}
