//! Lets the server cancel a long operation on values.

use std::sync::OnceLock;

static CHECK: OnceLock<fn()> = OnceLock::new();

/// Registers `check`, which long operations call about once for each segment. It cancels an
/// operation by unwinding. Only the first registration counts.
#[inline]
pub fn install(check: fn()) {
    CHECK.get_or_init(|| check);
}

#[inline]
pub(super) fn check() {
    if let Some(check) = CHECK.get() {
        check();
    }
}

/// An unstable sort that can be cancelled. It partitions a long input, and checks between the
/// parts.
pub(super) fn sort_by_key<T, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K + Copy) {
    const STEP: usize = 1 << 20;
    check();
    if items.len() <= STEP {
        items.sort_unstable_by_key(key);
    } else if !items.is_sorted_by_key(key) {
        let (lower, _, upper) = items.select_nth_unstable_by_key(items.len() / 2, key);
        sort_by_key(lower, key);
        sort_by_key(upper, key);
    }
}
