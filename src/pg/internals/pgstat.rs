//! Adding to the cumulative statistics of a relation, which the server does only through macros.
//!
//! Mirrors `pgstat_should_count_relation` and the `pgstat_count_*` macros in pgstat.h.
//! Tested by `internals::scans_and_buffer_hits_are_counted`.

use pgrx::pg_sys;

use crate::pg::catalog::relation::Relation;

impl Relation {
    /// Adds to `idx_scan`, `idx_tup_read` and `idx_tup_fetch` of pg_stat_all_indexes.
    pub fn count_scans(self, scans: i64, read: i64, fetched: i64) {
        self.add_to_counters([scans, read, fetched, 0, 0]);
    }

    /// Counts a page that was found in shared buffers, for the pg_statio views.
    pub fn count_hit(self) {
        self.add_to_counters([0, 0, 0, 1, 1]);
    }

    #[inline]
    fn add_to_counters(self, amounts: [i64; 5]) {
        if !self.data().pgstat_enabled {
            return;
        }
        // SAFETY: the relation is open, and has its counters once it has been associated with them.
        unsafe {
            if self.data().pgstat_info.is_null() {
                pg_sys::pgstat_assoc_relation(self.as_ptr());
            }
            let counters = crate::pg::compat::counters(&mut *self.data().pgstat_info);
            counters.into_iter().zip(amounts).for_each(|(counter, amount)| *counter += amount);
        }
    }
}
