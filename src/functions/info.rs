//! `bsi_index_info`.

use bsi_core::schema::Encoding;
use bsi_core::store::check::column_sizes;
use bsi_core::store::format::Run;
use bsi_core::store::{count_pages, read_tail};
use pgrx::prelude::*;

use super::access::{Right, with_index};
use crate::column::Column;
use crate::index::Index;

/// Describes each column of an index. The result's columns get their names from
/// `sql/functions.sql`.
#[pg_extern(sql = false)]
#[allow(clippy::type_complexity, reason = "pgrx needs the row written out")]
fn bsi_index_info(
    index: pg_sys::Oid,
) -> TableIterator<
    'static,
    (
        name!(attnum, i16),
        name!(column_name, Vec<u8>),
        name!(encoding, String),
        name!(terms, Option<i64>),
        name!(slices, Option<i32>),
        name!(bytes, i64),
        name!(rows, i64),
        name!(dead_rows, i64),
        name!(runs, i32),
        name!(segments, i32),
        name!(tail_rows, i64),
        name!(tail_pages, i32),
        name!(free_pages, i64),
        name!(format_version, i32),
    ),
> {
    let describe = |index: &Index| {
        let meta = index.meta();
        let sizes = index.or_raise(column_sizes(&*index.pages, &meta));
        let pages = index.or_raise(count_pages(&*index.pages, |_| {}));
        let mut tail_rows = 0;
        index.or_raise(read_tail(&*index.pages, meta.tail, |_| {
            tail_rows += 1;
            Ok(())
        }));
        let total =
            |of: fn(&Run) -> u32| meta.runs.iter().map(|run| i64::from(of(run))).sum::<i64>();
        let names = index.relation.attributes();
        let row = |column: Column| {
            let size = sizes[column.position];
            let (encoding, is_sliced) = encoding(column);
            (
                column.position as i16 + 1,
                // As bytes, since a name is in the database's encoding. A bytea is laid out as a
                // text is.
                crate::pg::catalog::relation::bytes_of(&names[column.position].attname),
                encoding,
                (!is_sliced).then_some(size.terms as i64),
                is_sliced.then_some(size.slices as i32),
                size.bytes as i64,
                total(|run| run.rows - run.dead) + tail_rows,
                total(|run| run.dead),
                meta.runs.len() as i32,
                total(|run| run.segments.into()) as i32,
                tail_rows,
                meta.tail.pages() as i32,
                i64::from(pages.free + pages.retired),
                index.schema.format.version() as i32,
            )
        };
        index.columns().map(row).collect::<Vec<_>>()
    };
    TableIterator::new(with_index(index, Right::Select, pg_sys::AccessShareLock, |index, _| {
        index.with_metapage_pinned(describe)
    }))
}

/// A description of a column's encoding, and whether it is stored as slices.
fn encoding(column: Column) -> (String, bool) {
    let (name, is_sliced) = match &column.schema.columns[column.position].encoding {
        Encoding::Slices if column.schema.pages_per_bit.is_some() => ("terms".into(), false),
        Encoding::Slices => ("slices".into(), true),
        Encoding::Bins(bounds) => (format!("bins ({})", bounds.len() + 1), true),
        Encoding::Terms => ("terms".into(), false),
        Encoding::Signature { scheme, map_parts } => {
            let bits = scheme.bits();
            let per_term = scheme.bits_per_term();
            let map = if *map_parts > 0 { ", block map" } else { "" };
            (format!("signature ({bits} bits, {per_term} per term{map})"), false)
        }
        Encoding::Weights => ("weights".into(), false),
    };
    match column.schema.pages_per_bit {
        Some(pages) => (format!("{name}, {pages} pages per bit"), false),
        None => (name, is_sliced),
    }
}
