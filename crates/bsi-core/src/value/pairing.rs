//! Walking two values in step, over the same keys of each.

use std::hint::select_unpredictable;

use super::segment::StoredSegment;
use super::window::{self, KeyWindow};
use super::{Entry, Result, Value};

/// What one value has in some range of windows.
#[derive(Clone, Copy)]
pub enum Side<'a> {
    Window(StoredSegment<'a>),
    Entries(&'a [Entry]),
}

impl Side<'_> {
    /// Lays out a part that lies in one window.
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
    /// The window of this number, which at least one of them stores as a segment.
    Window(i64, Side<'a>, Side<'a>),
    Lists(&'a [Entry], &'a [Entry]),
}

/// Calls `f` with pairs that cover all keys of both values, ascending.
pub fn for_each_pair(a: &Value, b: &Value, mut f: impl FnMut(Pair) -> Result<()>) -> Result<()> {
    let (mut a, mut b) = (SideCursor::new(a.segments()), SideCursor::new(b.segments()));
    loop {
        let ranges = [a.ready(), b.ready()];
        let Some(first) = ranges.iter().flatten().map(|range| range.0).min() else { return Ok(()) };
        // Stop at the end of a list, or short of a stored window unless that comes first.
        let ends = ranges.iter().flatten().map(|&(start, end)| end.unwrap_or(first.max(start - 1)));
        let last = ends.min().unwrap_or(first);
        f(match (a.take_through(last), b.take_through(last)) {
            (Side::Entries(a), Side::Entries(b)) => Pair::Lists(a, b),
            (a, b) => Pair::Window(first, a, b),
        })?;
    }
}

/// A key of two values, and its number in each: 0 in one that lacks it.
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

struct SideCursor<'a, I> {
    segments: I,
    /// The current segment, if it is a window.
    window: Option<StoredSegment<'a>>,
    /// Otherwise its entries, and how many have been taken.
    list: Vec<Entry>,
    taken: usize,
}

impl<'a, I: Iterator<Item = StoredSegment<'a>>> SideCursor<'a, I> {
    fn new(segments: I) -> Self {
        Self { segments, window: None, list: Vec::new(), taken: 0 }
    }

    /// Moves on if the current segment is used up. Returns the first window of what is left of it
    /// and, for a list, the last.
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
