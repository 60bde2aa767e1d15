//! Sharing one view, and its segments, among the processes of a parallel aggregation.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use bsi_core::codec;
use bsi_core::store::format::{Meta, PAGE_SIZE};

use super::Context;
use crate::pg::compat;

/// What the processes of a parallel scan share.
pub struct ParallelScan {
    /// The leader's copy of the metapage. The leader's metapage pin protects the pages that it
    /// names.
    meta: [u8; PAGE_SIZE],
    /// How many pieces of work have been handed out.
    taken: AtomicUsize,
    /// What the processes have counted for EXPLAIN.
    counts: [AtomicU64; 4],
}

impl ParallelScan {
    pub fn new(meta: &Meta) -> Self {
        let mut shared =
            Self { meta: [0; PAGE_SIZE], taken: AtomicUsize::new(0), counts: Default::default() };
        let bytes = codec::encode(meta);
        shared.meta[..bytes.len()].copy_from_slice(&bytes);
        shared
    }

    pub fn meta(&self) -> Meta {
        codec::decode(&self.meta).expect("the leader wrote it")
    }

    /// Hands out the number of the next piece of work.
    pub fn take_next(&self) -> usize {
        self.taken.fetch_add(1, Relaxed)
    }
}

impl Context {
    /// Moves this process's counts for EXPLAIN to shared memory, where the leader will find them.
    pub fn publish_counts(&mut self) {
        let Some(shared) = self.shared else { return };
        let fetched = std::mem::take(&mut self.heap.visible.fetcher.fetched);
        let counts = self.statistics.counters().map(|counter| counter.take());
        for (pool, count) in shared.counts.iter().zip(counts.into_iter().chain([fetched])) {
            pool.fetch_add(count, Relaxed);
        }
    }

    /// Stops using the shared memory, which is about to go. The leader first collects the counts of
    /// all processes.
    pub fn leave_shared(&mut self) {
        let Some(shared) = self.shared.take().filter(|_| !compat::is_parallel_worker()) else {
            return;
        };
        let [counts @ .., fetched] = shared.counts.each_ref().map(|pool| pool.swap(0, Relaxed));
        self.heap.visible.fetcher.fetched += fetched;
        for (counter, count) in self.statistics.counters().into_iter().zip(counts) {
            counter.update(|own| own + count);
        }
    }
}
