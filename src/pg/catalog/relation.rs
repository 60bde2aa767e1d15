//! An open relation.

use bsi_core::store::format::Tid;
use pgrx::pg_sys::{self, Oid};

use crate::pg::compat;

/// A handle to an open table or index.
#[derive(Clone, Copy)]
pub struct Relation(pg_sys::Relation);

/// What the definition of an index says of a column.
pub struct IndexAttribute {
    pub attribute: pg_sys::FormData_pg_attribute,
    /// The type for which its operator class is declared.
    pub declared: Oid,
    pub collation: Oid,
    /// Whether its operator class has support function 1.
    pub has_support: bool,
}

impl Relation {
    /// # Safety
    /// It must stay open as long as the result, or any copy of it, is used.
    pub unsafe fn new(relation: pg_sys::Relation) -> Self {
        Self(relation)
    }

    /// Opens a relation. It is closed by [`Relation::close`], or by an abort.
    ///
    /// # Safety
    /// `lock` must be a lock mode, and `NoLock` only if a lock is held. The result must not be used
    /// once the transaction has ended.
    pub unsafe fn open(id: Oid, lock: u32) -> Self {
        // SAFETY: an unknown relation raises an error.
        Self(unsafe { pg_sys::relation_open(id, lock as _) })
    }

    /// Closes the relation, and keeps the lock until the transaction ends.
    ///
    /// # Safety
    /// It must come from [`Relation::open`], and not be used again.
    pub unsafe fn close(self) {
        // SAFETY: the caller's promise.
        unsafe { pg_sys::relation_close(self.0, pg_sys::NoLock as _) };
    }

    /// Runs `f` with a relation open.
    ///
    /// # Safety
    /// As for [`Relation::open`]. Nothing that outlives `f` may use the relation.
    pub unsafe fn with<T>(id: Oid, lock: u32, f: impl FnOnce(Self) -> T) -> T {
        // SAFETY: the caller's promise.
        unsafe {
            let relation = Self::open(id, lock);
            let result = f(relation);
            relation.close();
            result
        }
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

    /// Sets or clears the mark, which is a non-null `rd_amcache`.
    ///
    /// # Safety
    /// The relation must be a bsi index: other access methods keep data in that field.
    pub unsafe fn set_marked(self, is_marked: bool) {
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

    /// The index's row of pg_index. Panics if the relation is not an index.
    pub fn index_form(&self) -> &pg_sys::FormData_pg_index {
        // SAFETY: it is null unless the relation is an index.
        unsafe { self.data().rd_index.as_ref() }.expect("the relation is an index")
    }

    pub fn attributes(self) -> Vec<pg_sys::FormData_pg_attribute> {
        // SAFETY: the descriptor lives as long as the relation is open.
        let descriptor = unsafe { pgrx::PgTupleDesc::from_pg_unchecked(self.data().rd_att) };
        descriptor.iter().copied().collect()
    }

    /// The key columns of an index whose method has support functions.
    pub fn key_columns(self) -> Vec<IndexAttribute> {
        let data = self.data();
        assert!(!data.rd_support.is_null(), "the access method has support functions");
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

    /// Reports a write to the serializable transactions that hold a predicate lock on the whole
    /// relation.
    pub fn check_for_serializable_conflict(self) {
        let whole = pg_sys::InvalidBlockNumber;
        // SAFETY: it is open, and no tuple or page is named.
        unsafe { compat::CheckForSerializableConflictIn(self.0, std::ptr::null_mut(), whole) };
    }
}

/// The table of an index, or `None` if it is not an index.
pub fn table_of(index: Oid) -> Option<Oid> {
    // SAFETY: it only reads the catalog.
    Some(unsafe { pg_sys::IndexGetRelation(index, true) }).filter(|&table| table != Oid::INVALID)
}

/// A name from the catalog, in the database's encoding.
pub fn bytes_of(name: &pg_sys::NameData) -> Vec<u8> {
    name.data.iter().map(|&byte| byte as u8).take_while(|&byte| byte != 0).collect()
}

/// A name from the catalog, for a message.
pub fn text_of(name: &pg_sys::NameData) -> String {
    crate::pg::error::server_text(&bytes_of(name))
}

/// A TID as one number, which keeps the order of TIDs.
pub fn pack_tid(tid: Tid) -> u64 {
    u64::from(tid.block) << 16 | u64::from(tid.offset)
}

pub fn unpack_tid(number: u64) -> Tid {
    Tid { block: (number >> 16) as u32, offset: number as u16 }
}

pub fn to_tid(pointer: pg_sys::ItemPointerData) -> Tid {
    let (block, offset) = pgrx::itemptr::item_pointer_get_both(pointer);
    Tid { block, offset }
}

pub fn to_pointer(Tid { block, offset }: Tid) -> pg_sys::ItemPointerData {
    let ip_blkid = pg_sys::BlockIdData { bi_hi: (block >> 16) as u16, bi_lo: block as u16 };
    pg_sys::ItemPointerData { ip_blkid, ip_posid: offset }
}
