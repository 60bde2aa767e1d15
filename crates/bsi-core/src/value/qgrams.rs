//! The q-grams of a string.

use std::collections::VecDeque;

use hashbrown::HashSet;

use super::{Error, Result, interrupt};

/// The most characters in a q-gram.
pub const MAX_Q: i32 = 64;

/// The most distinct q-grams of one string.
pub const MAX_QGRAMS: usize = 1_000_000;

/// Pads `text` with `q - 1` spaces at each end, and calls `f` with each distinct sequence of `q`
/// characters in it, in order of first appearance. `char_len` returns how many bytes the first
/// character of its argument has.
pub fn for_each(
    text: &[u8],
    q: i32,
    char_len: impl Fn(&[u8]) -> usize,
    mut f: impl FnMut(&[u8]),
) -> Result<()> {
    if !(1..=MAX_Q).contains(&q) {
        return Err(Error::Argument(format!("q must be between 1 and {MAX_Q}")));
    }
    let q = q as usize;
    let padding = vec![b' '; q - 1];
    let padded = [&padding, text, &padding].concat();
    let mut seen = HashSet::with_hasher(foldhash::fast::RandomState::default());
    // Where each character of the current q-gram starts, and where the last one ends.
    let mut starts = VecDeque::with_capacity(q);
    let mut end = 0;
    while end < padded.len() {
        interrupt::check();
        starts.push_back(end);
        end += char_len(&padded[end..]).clamp(1, padded.len() - end);
        if starts.len() == q
            && let Some(start) = starts.pop_front()
            && seen.insert(&padded[start..end])
        {
            if seen.len() > MAX_QGRAMS {
                let limit = format!("a string cannot have more than {MAX_QGRAMS} distinct q-grams");
                return Err(Error::Limit(limit));
            }
            f(&padded[start..end]);
        }
    }
    Ok(())
}
