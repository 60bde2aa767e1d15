//! The algorithms of Kaser and Lemire as published, run on the same fragments as the product.
//!
//! The merging algorithms may hold all fragments at once, which in an index would take a copy of
//! each.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::AddAssign;

use bsi_core::bits::{Bitmap, Fragment, Ones, kernels};
use bsi_core::count::Inputs;
use bsi_core::slices::{Sliced, Slices};

use crate::inputs::Query;

/// A position in a fragment, which only moves forward.
struct Cursor<'a> {
    /// For a list or ranges, the part that has not been passed.
    rest: Fragment<'a>,
    rows: usize,
}

/// Drops the leading items that are `before`, by a doubling search.
fn gallop<T>(items: &mut &[T], before: impl Fn(&T) -> bool) {
    let mut step = 1;
    while items.get(step - 1).is_some_and(&before) {
        *items = &items[step..];
        step *= 2;
    }
    *items = &items[items[..items.len().min(step - 1)].partition_point(before)..];
}

impl<'a> Cursor<'a> {
    fn new(query: &Query<'a>, index: usize) -> Self {
        Self { rest: query.look(index), rows: query.rows() }
    }

    /// The first row at or after `from`.
    fn seek(&mut self, from: usize) -> Option<usize> {
        match &mut self.rest {
            Fragment::None => None,
            Fragment::All => (from < self.rows).then_some(from),
            Fragment::List(list) => {
                gallop(list, |&row| usize::from(row) < from);
                list.first().map(|&row| row.into())
            }
            Fragment::Ranges(ranges) => {
                gallop(ranges, |&[_, last]| usize::from(last) < from);
                ranges.first().map(|&[first, _]| from.max(first.into()))
            }
            Fragment::Dense(words) => match words.get(from / 64)? >> (from % 64) {
                0 => Ones::new(&words[from / 64 + 1..]).next().map(|row| row + (from | 63) + 1),
                word => Some(from + word.trailing_zeros() as usize),
            },
        }
    }

    fn holds(&mut self, row: usize) -> bool {
        match self.rest {
            Fragment::Dense(words) => words[row / 64] >> (row % 64) & 1 != 0,
            _ => self.seek(row) == Some(row),
        }
    }

    /// The end of the range that starts at `row`, where the cursor is.
    fn range_end(&mut self, row: usize) -> usize {
        match self.rest {
            Fragment::Ranges(ranges) => usize::from(ranges[0][1]) + 1,
            _ => (row + 1..self.rows).find(|&next| !self.holds(next)).unwrap_or(self.rows),
        }
    }
}

/// A heap entry that orders by row.
fn entry(row: usize, input: usize) -> Reverse<u32> {
    Reverse((row << 16 | input) as u32)
}

fn split(Reverse(entry): Reverse<u32>) -> (usize, usize) {
    (entry as usize >> 16, entry as usize & 0xffff)
}

/// ScanCount: a counter for each row, of one byte if that is enough.
pub fn scan_count(query: &Query, threshold: usize) -> Bitmap {
    fn run<C>(counters: &mut [C; 65_536], query: &Query, threshold: C) -> Bitmap
    where
        C: Copy + From<u8> + AddAssign + Ord,
    {
        let mut found = Bitmap::none(query.rows());
        counters[..found.words().len() * 64].fill(0.into());
        for index in 0..query.shapes().len() {
            match query.look(index) {
                Fragment::Ranges(ranges) => ranges.iter().for_each(|&[first, last]| {
                    counters[first.into()..=last.into()].iter_mut().for_each(|c| *c += 1.into());
                }),
                other => other.for_each(query.rows(), |row| counters[row & 0xffff] += 1.into()),
            }
        }
        for (word, counters) in found.words_mut().iter_mut().zip(counters.as_chunks::<64>().0) {
            if counters.iter().fold(C::from(0), |most, &c| most.max(c)) >= threshold {
                let flags = counters.map(|count| u8::from(count >= threshold));
                let pack = |eight| u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080);
                *word = flags.as_chunks().0.iter().rev().fold(0, |w, &f| w << 8 | pack(f) >> 56);
            }
        }
        found
    }
    thread_local! {
        static NARROW: RefCell<[u8; 65_536]> = const { RefCell::new([0; 65_536]) };
        static WIDE: RefCell<[u16; 65_536]> = const { RefCell::new([0; 65_536]) };
    }
    match query.shapes().len() {
        ..256 => NARROW.with_borrow_mut(|counters| run(counters, query, threshold as u8)),
        _ => WIDE.with_borrow_mut(|counters| run(counters, query, threshold as u16)),
    }
}

pub fn merge_opt(query: &Query, threshold: usize) -> Bitmap {
    merge(query, threshold, threshold - 1)
}

/// DivideSkip, which sets inputs aside by the formula of Li et al., with its parameter in the range
/// that the paper found best.
pub fn divide_skip(query: &Query, threshold: usize) -> Bitmap {
    let largest = query.shapes().iter().map(|shape| shape.count).max().unwrap_or(0).max(1);
    let aside = threshold as f64 / (0.04 * f64::from(largest).log2() + 1.0);
    merge(query, threshold, (aside as usize).min(threshold - 1))
}

/// Sets the largest inputs aside, merges the others with skipping, and searches the inputs that
/// were set aside for each row that the merge yields. An input is not read until it is searched.
fn merge(query: &Query, threshold: usize, aside: usize) -> Bitmap {
    let order = query.ascending();
    let (small, large) = order.split_at(order.len() - aside);
    let mut small: Vec<_> = small.iter().map(|&index| Cursor::new(query, index)).collect();
    let mut opened: Vec<Cursor> = Vec::with_capacity(aside);
    let firsts = small.iter_mut().enumerate().filter_map(|(i, c)| Some(entry(c.seek(0)?, i)));
    let mut heap: BinaryHeap<_> = firsts.collect();
    let mut found = Bitmap::none(query.rows());
    let mut popped = Vec::new();
    let needed = threshold - aside;
    while heap.len() >= needed {
        let row = split(*heap.peek().unwrap()).0;
        let mut count = 0;
        while let Some(mut top) = heap.peek_mut().filter(|top| split(**top).0 == row) {
            let input = split(*top).1;
            count += 1;
            if needed > 1 {
                popped.push(split(PeekMut::pop(top)).1);
            } else if let Some(next) = small[input].seek(row + 1) {
                *top = entry(next, input);
            } else {
                PeekMut::pop(top);
            }
        }
        let mut resume = row + 1;
        if count >= needed {
            for (done, &index) in large.iter().enumerate() {
                if count >= threshold || count + aside - done < threshold {
                    break;
                }
                if done == opened.len() {
                    opened.push(Cursor::new(query, index));
                }
                count += usize::from(opened[done].holds(row));
            }
            if count >= threshold {
                found.insert(row);
            }
        } else {
            popped.extend((count + 1..needed).filter_map(|_| heap.pop()).map(|top| split(top).1));
            resume = split(*heap.peek().unwrap()).0;
        }
        heap.extend(popped.drain(..).filter_map(|i| Some(entry(small[i].seek(resume)?, i))));
    }
    found
}

/// Merges the inputs one by one, smallest first, into rows with counts, and prunes on the way.
pub fn w2cti(query: &Query, threshold: usize) -> Bitmap {
    thread_local!(static LISTS: RefCell<[Vec<(u16, u16)>; 2]> = RefCell::default());
    LISTS.with_borrow_mut(|[total, next]| {
        total.clear();
        let order = query.ascending();
        for (done, &index) in order.iter().enumerate() {
            let needed = threshold.saturating_sub(order.len() - done - 1) as u16;
            if needed > 1 {
                if total.is_empty() {
                    break;
                }
                let mut input = Cursor::new(query, index);
                total.retain_mut(|(row, count)| {
                    *count += u16::from(input.holds((*row).into()));
                    *count >= needed
                });
                continue;
            }
            next.clear();
            let mut old = total.iter().copied().peekable();
            query.look(index).for_each(query.rows(), |row| {
                while let Some(before) = old.next_if(|old| usize::from(old.0) < row) {
                    next.push(before);
                }
                let count = old.next_if(|old| usize::from(old.0) == row).map_or(0, |old| old.1);
                next.push((row as u16, count + 1));
            });
            next.extend(old);
            std::mem::swap(total, next);
        }
        let mut found = Bitmap::none(query.rows());
        total.iter().for_each(|&(row, _)| found.insert(row.into()));
        found
    })
}

/// Adds each input as a dense bitmap, and ripples its carry until that is empty.
pub fn bstm(query: &Query, threshold: usize, mask: &Bitmap) -> Bitmap {
    let mut slices: Vec<Bitmap> = Vec::new();
    for index in 0..query.shapes().len() {
        let mut carry = Bitmap::of(query.look(index), query.rows());
        let absorbed = slices.iter_mut().any(|slice| {
            kernels::half_add(slice.words_mut(), carry.words_mut());
            carry.is_empty()
        });
        slices.extend((!absorbed).then_some(carry));
    }
    let counts = Slices::new(query.rows(), 0, (1 << slices.len()) - 1, slices);
    let Ok(found) = counts.between(threshold as i128, i128::MAX, mask);
    found
}

/// Sweeps the ends of all ranges in order, through a heap.
pub fn rbmrg(query: &Query, threshold: usize) -> Bitmap {
    let mut inputs: Vec<_> =
        (0..query.shapes().len()).map(|index| (Cursor::new(query, index), false)).collect();
    let firsts = inputs.iter_mut().enumerate().filter_map(|(i, c)| Some(entry(c.0.seek(0)?, i)));
    let mut heap: BinaryHeap<_> = firsts.collect();
    let mut found = Bitmap::none(query.rows());
    let mut count = 0;
    let mut since = 0;
    while heap.len() >= threshold {
        let mut top = heap.peek_mut().unwrap();
        let (row, input) = split(*top);
        if count >= threshold {
            found.insert_range(since..row);
        }
        since = row;
        let (cursor, inside) = &mut inputs[input];
        *inside = !*inside;
        count = if *inside { count + 1 } else { count - 1 };
        match if *inside { Some(cursor.range_end(row)) } else { cursor.seek(row) } {
            Some(next) => *top = entry(next, input),
            None => drop(PeekMut::pop(top)),
        }
    }
    found
}
