//! Walking two values together, so that each step sees the same range of keys in both.

use std::hint::select_unpredictable;

use super::segment::StoredSegment;
use super::window::{self, KeyWindow};
use super::{Entry, Result, Value};

/// What one value has in a range of windows: a window that it stores as a segment, or some entries
/// of a list.
#[derive(Clone, Copy)]
pub enum Side<'a> {
    Window(StoredSegment<'a>),
    Entries(&'a [Entry]),
}

impl Side<'_> {
    /// Converts a side whose keys all lie in one window to slices.
    pub fn window(self) -> KeyWindow {
        match self {
            Self::Window(segment) => segment.window(),
            Self::Entries(entries) => KeyWindow::from_entries(entries),
        }
    }
}

/// What two values have in the same range of windows.
#[allow(clippy::large_enum_variant, reason = "a pair is passed on, never kept")]
pub enum Pair<'a> {
    /// One window, by its number. At least one of the values stores it as a segment.
    Window(i64, Side<'a>, Side<'a>),
    /// Entries that both values store in lists. Either side may be empty.
    Lists(&'a [Entry], &'a [Entry]),
}

/// Calls `f` with pairs that cover all keys of both values, ascending.
pub fn for_each_pair(a: &Value, b: &Value, mut f: impl FnMut(Pair) -> Result<()>) -> Result<()> {
    let (mut a, mut b) = (SideCursor::new(a.segments()), SideCursor::new(b.segments()));
    loop {
        let ranges = [a.ready(), b.ready()];
        let Some(first) = ranges.iter().flatten().map(|range| range.0).min() else { return Ok(()) };
        // The pair ends where a list ends, or just before a stored window. A stored window that
        // comes first is a pair by itself.
        let ends = ranges.iter().flatten().map(|&(start, end)| end.unwrap_or(first.max(start - 1)));
        let last = ends.min().unwrap_or(first);
        f(match (a.take_through(last), b.take_through(last)) {
            (Side::Entries(a), Side::Entries(b)) => Pair::Lists(a, b),
            (a, b) => Pair::Window(first, a, b),
        })?;
    }
}

/// A key of either of two values, with its number in each. The number is 0 in a value that lacks
/// the key, and `is_shared` tells whether both have it.
#[derive(Clone, Copy)]
pub struct Merged {
    pub key: i64,
    pub a: i64,
    pub b: i64,
    pub is_shared: bool,
}

/// Calls `f` with each key of either list, ascending.
#[inline(always)]
pub fn merge(a: &[Entry], b: &[Entry], mut f: impl FnMut(Merged) -> Result<()>) -> Result<()> {
    let (mut i, mut j) = (0, 0);
    while let (Some(x), Some(y)) = (a.get(i), b.get(j)) {
        let (in_a, in_b) = (x.0 <= y.0, y.0 <= x.0);
        f(Merged {
            key: select_unpredictable(in_a, x.0, y.0),
            a: select_unpredictable(in_a, x.1, 0),
            b: select_unpredictable(in_b, y.1, 0),
            is_shared: x.0 == y.0,
        })?;
        i += usize::from(in_a);
        j += usize::from(in_b);
    }
    a[i..].iter().try_for_each(|&(key, a)| f(Merged { key, a, b: 0, is_shared: false }))?;
    b[j..].iter().try_for_each(|&(key, b)| f(Merged { key, a: 0, b, is_shared: false }))
}

/// A position in one of the two values.
struct SideCursor<'a, I> {
    segments: I,
    /// The current segment, if it is a window.
    window: Option<StoredSegment<'a>>,
    /// The entries of the current segment, if it is a list.
    list: Vec<Entry>,
    /// How many entries of the list have been taken.
    taken: usize,
}

impl<'a, I: Iterator<Item = StoredSegment<'a>>> SideCursor<'a, I> {
    fn new(segments: I) -> Self {
        Self { segments, window: None, list: Vec::new(), taken: 0 }
    }

    /// Moves to the next segment if the current one is used up. Returns the number of the first
    /// window in what is left of the segment and, for a list, the number of the last. `None` at the
    /// end.
    fn ready(&mut self) -> Option<(i64, Option<i64>)> {
        if self.window.is_none() && self.taken == self.list.len() {
            match self.segments.next()? {
                segment if segment.is_window() => self.window = Some(segment),
                segment => (self.list, self.taken) = (segment.entries(), 0),
            }
        }
        let first_key = self.window.map_or_else(|| self.list[self.taken].0, |w| w.first_key);
        let last = self.list[self.taken..].last().map(|entry| window::number(entry.0));
        Some((window::number(first_key), last))
    }

    /// Takes what the current segment has in the windows up to number `last`.
    fn take_through(&mut self, last: i64) -> Side<'_> {
        if let Some(segment) = self.window.take_if(|w| window::number(w.first_key) <= last) {
            return Side::Window(segment);
        }
        let rest = &self.list[self.taken..];
        let count = rest.partition_point(|entry| window::number(entry.0) <= last);
        self.taken += count;
        Side::Entries(&rest[..count])
    }
}
