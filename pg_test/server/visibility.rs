//! Counting on pages that are not all-visible.
