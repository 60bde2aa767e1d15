//! A cache of a query's lookups in one run's dictionary.
//!
//! One lookup finds a key's fragments for all segments of the run, so it is made once, when first
//! needed. Once the memory limit is reached, further lookups are not cached and each segment
//! repeats them.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use hashbrown::HashMap;

use super::group::Band;
use crate::store::format::{Key, Locator, NumberEntry, SegmentEntry};
use crate::store::run::RunReader;
use crate::{Error, Result};

/// The keys in some range that one segment has, with their fragments.
pub(super) type TermList = Rc<Vec<(Rc<[u8]>, Locator)>>;

/// The cached dictionary lookups of one run.
#[derive(Default)]
pub(super) struct Catalog {
    pub segments: Vec<SegmentEntry>,
    /// How many more bytes may be cached.
    spare: Cell<usize>,
    keys: RefCell<HashMap<Key, Vec<Locator>>>,
    numbers: RefCell<HashMap<usize, Vec<Rc<NumberEntry>>>>,
    /// Keyed by the two ends of the range, and by the id of the band that filtered it, or zero.
    ranges: RefCell<HashMap<(Key, Key, u64), CachedRange>>,
}

/// The keys of one range, listed for as many segments of the run as memory allows.
struct CachedRange {
    /// Indexed by segment. `None` for a segment whose list did not fit.
    lists: Vec<Option<TermList>>,
    bytes: usize,
}

/// The bytes that a cached lookup, or a key in a range, takes besides its own data.
const OVERHEAD: usize = 64;

impl Catalog {
    pub fn new(segments: Vec<SegmentEntry>, memory: usize) -> Self {
        Self { segments, spare: Cell::new(memory), ..Self::default() }
    }

    /// Takes `bytes` from the spare memory. Returns false, and takes nothing, if too little is
    /// left.
    fn reserve(&self, bytes: usize) -> bool {
        self.spare.get().checked_sub(bytes).inspect(|&left| self.spare.set(left)).is_some()
    }

    /// Where one segment's fragment of a key is stored.
    pub fn locator(&self, reader: &RunReader, key: &Key, segment: u8) -> Result<Locator> {
        let mut keys = self.keys.borrow_mut();
        if let Some(locators) = keys.get(key) {
            return Ok(Locator::find(locators, segment));
        }
        reader.pages.check_interrupts();
        let locators = reader.locators(key)?;
        let found = Locator::find(&locators, segment);
        if self.reserve(OVERHEAD + size_of_val(&locators[..])) {
            keys.insert(key.clone(), locators);
        }
        Ok(found)
    }

    /// The bounds and slice locations of a column in one segment. If the column is NULL in every
    /// row of the segment, the entry describes the constant zero.
    pub fn numbers(
        &self,
        reader: &RunReader,
        column: usize,
        segment: u8,
    ) -> Result<Rc<NumberEntry>> {
        let mut numbers = self.numbers.borrow_mut();
        if let Some(entries) = numbers.get(&column) {
            return Ok(entries[usize::from(segment)].clone());
        }
        let mut entries = vec![Rc::default(); self.segments.len()];
        reader.scan(&Key::number(column, 0), &Key::number(column, u8::MAX), |key, value| {
            let entry = key.last().and_then(|&segment| entries.get_mut(usize::from(segment)));
            *entry.ok_or_else(no_such_segment)? = Rc::new(NumberEntry::parse(value)?);
            Ok(())
        })?;
        Ok(numbers.entry(column).or_insert(entries)[usize::from(segment)].clone())
    }

    /// The keys in a range that a segment has and that `band` admits, with their fragments.
    pub fn range(
        &self,
        reader: &RunReader,
        keys: Range<&Key>,
        band: Option<&Band>,
        segment: u8,
    ) -> Result<TermList> {
        let mut ranges = self.ranges.borrow_mut();
        let bounds = (keys.start.clone(), keys.end.clone(), band.map_or(0, |band| band.id));
        let here = usize::from(segment);
        if let Some(list) = ranges.get(&bounds).and_then(|window| window.lists[here].clone()) {
            return Ok(list);
        }

        // Drop the cached lists of other segments, and read the range again around this one.
        self.spare.update(|spare| spare + ranges.remove(&bounds).map_or(0, |window| window.bytes));
        let window = self.read_window(reader, keys, band, here)?;
        let list = window.lists[here].clone().expect("the window has its centre");
        if self.reserve(window.bytes) {
            ranges.insert(bounds, window);
        }
        Ok(list)
    }

    /// Reads a range of keys for the segments around `centre`. Whenever memory runs out, it drops
    /// the more distant half of those segments.
    fn read_window(
        &self,
        reader: &RunReader,
        keys: Range<&Key>,
        band: Option<&Band>,
        centre: usize,
    ) -> Result<CachedRange> {
        let mut lists = vec![(Vec::new(), 0); self.segments.len()];
        let mut reach = lists.len();
        let mut bytes = OVERHEAD * lists.len();
        reader.pages.check_interrupts();
        reader.scan(keys.start.bytes(), keys.end.bytes(), |key, value| {
            if band.is_some_and(|band| !band.has(key)) {
                return Ok(());
            }

            // Add the key to the list of each segment that has it. The lists share one copy.
            let mut shared: Option<Rc<[u8]>> = None;
            for &locator in Locator::parse(value)? {
                let segment = usize::from(locator.segment);
                let (list, size) = lists.get_mut(segment).ok_or_else(no_such_segment)?;
                if segment.abs_diff(centre) <= reach {
                    let cost = OVERHEAD + if shared.is_none() { key.len() } else { 0 };
                    list.push((shared.get_or_insert_with(|| key.into()).clone(), locator));
                    (*size, bytes) = (*size + cost, bytes + cost);
                }
            }

            // Narrow the set of segments until their lists fit.
            while bytes > self.spare.get() && reach > 0 {
                reach /= 2;
                let far = lists.iter_mut().enumerate().filter(|l| l.0.abs_diff(centre) > reach);
                bytes -= far.map(|(_, list)| std::mem::take(list).1).sum::<usize>();
            }
            Ok(())
        })?;
        let kept =
            |(at, (list, _)): (usize, _)| (at.abs_diff(centre) <= reach).then(|| Rc::new(list));
        Ok(CachedRange { lists: lists.into_iter().enumerate().map(kept).collect(), bytes })
    }
}

fn no_such_segment() -> Error {
    Error::damaged("a dictionary entry names a segment that its run lacks")
}
