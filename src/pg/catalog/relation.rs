//! An open relation.

use std::ffi::CStr;

use bsi_core::store::format::Tid;
use pgrx::pg_sys::{self, Oid};

use crate::pg::compat;

#[derive(Clone, Copy)]
pub struct Relation(pg_sys::Relation);

/// What a scan adds to the statistics of an index.
#[derive(Default)]
pub struct ScanCounts {
    pub scans: i64,
    pub read: i64,
    pub fetched: i64,
}

/// What the definition of an index says of a column.
pub struct IndexAttribute {
    pub attribute: pg_sys::FormData_pg_attribute,
    /// The type for which its operator class is declared.
    pub declared: Oid,
    pub collation: Oid,
    /// Whether its class has the first support function.
    pub has_support: bool,
}

impl Relation {
    /// # Safety
    /// It must stay open as long as the result, or any copy of it, is used.
    pub unsafe fn new(relation: pg_sys::Relation) -> Self {
        Self(relation)
    }

    /// Opens a relation. It is closed by [`Relation::close`], or by an abort.
    pub fn open(id: Oid, lock: u32) -> Self {
        // SAFETY: an unknown relation raises an error.
        Self(unsafe { pg_sys::relation_open(id, lock as _) })
    }

    /// Closes it, and keeps the lock until the transaction ends.
    ///
    /// # Safety
    /// It must come from [`Relation::open`], and not be used again.
    pub unsafe fn close(self) {
        // SAFETY: the caller's promise.
        unsafe { pg_sys::relation_close(self.0, pg_sys::NoLock as _) };
    }

    /// Runs `f` with a relation open. Nothing that `f` returns may refer to it.
    pub fn with<T>(id: Oid, lock: u32, f: impl FnOnce(Self) -> T) -> T {
        let relation = Self::open(id, lock);
        let result = f(relation);
        // SAFETY: it was opened above.
        unsafe { relation.close() };
        result
    }

    pub fn as_ptr(self) -> pg_sys::Relation {
        self.0
    }

    pub fn data(&self) -> &pg_sys::RelationData {
        // SAFETY: it is open.
        unsafe { &*self.0 }
    }

    pub fn class(&self) -> &pg_sys::FormData_pg_class {
        // SAFETY: every open relation has its row of pg_class.
        unsafe { &*self.data().rd_rel }
    }

    pub fn id(self) -> Oid {
        self.data().rd_id
    }

    pub fn name(self) -> String {
        text_of(&self.class().relname)
    }

    /// Whether an index has been marked since its entry in the relation cache was last invalidated.
    pub fn is_marked(self) -> bool {
        !self.data().rd_amcache.is_null()
    }

    pub fn set_marked(self, is_marked: bool) {
        // SAFETY: the field is the access method's, and holds a chunk of that context or nothing.
        unsafe {
            let data = &mut *self.0;
            if !data.rd_amcache.is_null() {
                pg_sys::pfree(std::mem::replace(&mut data.rd_amcache, std::ptr::null_mut()));
            }
            if is_marked {
                data.rd_amcache = pg_sys::MemoryContextAlloc(data.rd_indexcxt, 1);
            }
        }
    }

    /// Its row of pg_index.
    pub fn index_form(&self) -> &pg_sys::FormData_pg_index {
        // SAFETY: it is null unless the relation is an index.
        unsafe { self.data().rd_index.as_ref() }.expect("the relation is an index")
    }

    pub fn attributes(self) -> Vec<pg_sys::FormData_pg_attribute> {
        // SAFETY: the descriptor lives as long as the relation is open.
        unsafe { pgrx::PgTupleDesc::from_pg_unchecked(self.data().rd_att) }
            .iter()
            .copied()
            .collect()
    }

    /// The key columns of an index whose method has support functions.
    pub fn key_columns(self) -> Vec<IndexAttribute> {
        let data = self.data();
        let keys = self.attributes().into_iter().take(self.index_form().indnkeyatts as usize);
        // SAFETY: an index has a type and a collation for each key column.
        let describe = |(at, attribute)| unsafe {
            IndexAttribute {
                attribute,
                declared: *data.rd_opcintype.add(at),
                collation: *data.rd_indcollation.add(at),
                has_support: pg_sys::index_getprocid(self.0, at as i16 + 1, 1) != Oid::INVALID,
            }
        };
        keys.enumerate().map(describe).collect()
    }

    pub fn blocks(self) -> u32 {
        // SAFETY: it is open.
        unsafe { pg_sys::RelationGetNumberOfBlocksInFork(self.0, pg_sys::ForkNumber::MAIN_FORKNUM) }
    }

    /// Tells the serializable transactions that have read any of it of a write.
    pub fn check_for_serializable_conflict(self) {
        let whole = pg_sys::InvalidBlockNumber;
        // SAFETY: it is open, and no tuple or page is named.
        unsafe { compat::CheckForSerializableConflictIn(self.0, std::ptr::null_mut(), whole) };
    }

    /// Adds to what pg_stat_all_indexes shows.
    pub fn count(self, counts: ScanCounts) {
        self.add_to_counters([counts.scans, counts.read, counts.fetched, 0, 0]);
    }

    /// Counts a page that was found in the cache, for pg_statio_all_indexes.
    pub fn count_hit(self) {
        self.add_to_counters([0, 0, 0, 1, 1]);
    }

    #[inline]
    fn add_to_counters(self, amounts: [i64; 5]) {
        if !self.data().pgstat_enabled {
            return;
        }
        // SAFETY: this follows pgstat_should_count_relation of pgstat.h.
        unsafe {
            if self.data().pgstat_info.is_null() {
                pg_sys::pgstat_assoc_relation(self.0);
            }
            let counters = compat::counters(&mut *self.data().pgstat_info);
            counters.into_iter().zip(amounts).for_each(|(counter, amount)| *counter += amount);
        }
    }
}

/// The table of an index, or `None` if it is not an index.
pub fn table_of(index: Oid) -> Option<Oid> {
    // SAFETY: it only reads the catalog.
    Some(unsafe { pg_sys::IndexGetRelation(index, true) }).filter(|&table| table != Oid::INVALID)
}

/// A name from the catalog, for a message.
pub fn text_of(name: &pg_sys::NameData) -> String {
    // SAFETY: a name ends in a NUL.
    crate::pg::error::server_text(unsafe { CStr::from_ptr(name.data.as_ptr()) }.to_bytes())
}

pub fn to_tid(pointer: pg_sys::ItemPointerData) -> Tid {
    let (block, offset) = pgrx::itemptr::item_pointer_get_both(pointer);
    Tid { block, offset }
}

pub fn to_pointer(Tid { block, offset }: Tid) -> pg_sys::ItemPointerData {
    let ip_blkid = pg_sys::BlockIdData { bi_hi: (block >> 16) as u16, bi_lo: block as u16 };
    pg_sys::ItemPointerData { ip_blkid, ip_posid: offset }
}
