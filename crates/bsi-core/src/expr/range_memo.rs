//! The memoized outcomes of a function of numbers.
//!
//! All 64-bit numbers are divided into ranges. A range either has one outcome, or is a *gap* whose
//! outcomes are unknown. To find a number's range quickly, the span that the ranges cover is also
//! cut into *slots* of equal width, which are looked up by a shift.

use hashbrown::HashMap;

use super::{MemoizedFunction, OperandValue, Outcome};

/// How many slots to aim for, for each range.
const SLOTS_PER_RANGE: usize = 16;
/// The bounds on how many slots to aim for.
const LEAST_SLOTS: usize = 1 << 13;
const MAX_SLOTS: usize = 1 << 17;

/// Learning a number rebuilds all ranges. Once there are `MANY_RANGES`, new numbers wait in a hash
/// table until there is one for every `RANGES_PER_WAITING` ranges.
const MANY_RANGES: usize = 4096;
const RANGES_PER_WAITING: usize = 4;

/// Marks a slot that spans several ranges, or whose outcome is not a 32-bit number.
const MIXED: i32 = i32::MIN;

pub(crate) struct RangeMemo {
    /// The first number of each range. A range ends where the next begins.
    starts: Vec<i64>,
    /// The outcome of each range, or `None` for a gap.
    outcomes: Vec<Option<Outcome>>,
    /// For each slot, the range that holds its first number, followed by the last range. Slot `i`
    /// begins at `base + (i << shift)`.
    directory: Vec<u32>,
    /// The outcome of each slot, or [`MIXED`].
    direct: Vec<i32>,
    base: i64,
    shift: u32,
    /// Outcomes that are not yet part of the ranges.
    waiting: HashMap<i64, Outcome>,
}

impl Default for RangeMemo {
    fn default() -> Self {
        Self {
            starts: vec![i64::MIN],
            outcomes: vec![None],
            directory: vec![0; 2],
            direct: vec![MIXED],
            waiting: HashMap::new(),
            base: 0,
            shift: 0,
        }
    }
}

impl RangeMemo {
    pub fn memory(&self) -> usize {
        let ranges = size_of_val(&*self.starts) + size_of_val(&*self.outcomes);
        let slots = size_of_val(&*self.directory) + size_of_val(&*self.direct);
        ranges + slots + self.waiting.allocation_size()
    }

    /// The fast path: replaces each number whose slot has a single outcome by that outcome, and
    /// calls `f` with the position of every other number.
    pub fn recall_direct(&self, numbers: &mut [i64], mut f: impl FnMut(usize)) {
        let (base, shift, direct) = (self.base, self.shift, &self.direct[..]);
        let Some(last) = direct.len().checked_sub(1) else { return };
        for (at, number) in numbers.iter_mut().enumerate() {
            match direct[((number.wrapping_sub(base) as u64 >> shift) as usize).min(last)] {
                MIXED => f(at),
                outcome => *number = outcome.into(),
            }
        }
    }

    /// Returns a function that looks up a number's outcome, if it is memoized.
    pub fn recaller(&self) -> impl Fn(i64) -> Option<Outcome> {
        let find = self.finder();
        move |number| self.outcomes[find(number)].or_else(|| self.waiting.get(&number).copied())
    }

    /// All memoized outcomes, possibly with repeats.
    pub fn outcomes(&self) -> impl Iterator<Item = Outcome> {
        self.outcomes.iter().flatten().chain(self.waiting.values()).copied()
    }

    /// Returns a function that finds the index of the range that holds a number.
    fn finder(&self) -> impl Fn(i64) -> usize {
        let (starts, directory) = (&self.starts[..], &self.directory[..]);
        let (base, shift, last) = (self.base, self.shift, directory.len() - 2);
        move |number| {
            let slot = ((number.max(base).wrapping_sub(base) as u64 >> shift) as usize).min(last);
            let (first, last) = (directory[slot] as usize, directory[slot + 1] as usize);
            if first == last || number < starts[first + 1] {
                return first;
            }
            first + starts[first + 1..=last].partition_point(|&start| start <= number)
        }
    }

    /// The ranges that overlap `low..=high`: the first number, last number and outcome of each.
    pub fn covering(
        &self,
        low: i64,
        high: i64,
    ) -> impl ExactSizeIterator<Item = (i64, i64, Option<Outcome>)> {
        let find = self.finder();
        (find(low)..find(high) + 1).map(|at| (self.starts[at], self.end(at), self.outcomes[at]))
    }

    /// The last number of a range.
    fn end(&self, range: usize) -> i64 {
        self.starts.get(range + 1).map_or(i64::MAX, |next| next - 1)
    }

    /// Memoizes the outcomes of `numbers`, which must ascend and not be memoized yet. The function
    /// is not applied to a number whose outcome follows from that of another.
    pub fn learn(&mut self, numbers: &[i64], function: &dyn MemoizedFunction) {
        let apply = |number| function.apply(OperandValue::Number(number));
        let ranges = self.starts.len();
        let waiting = self.waiting.len() + numbers.len();
        if ranges >= MANY_RANGES && waiting * RANGES_PER_WAITING < ranges {
            return self.waiting.extend(numbers.iter().map(|&number| (number, apply(number))));
        }

        // Rebuild the ranges, merging in the new numbers and the waiting ones.
        let old = std::mem::take(self);
        let outcome_of =
            |number| old.waiting.get(&number).copied().unwrap_or_else(|| apply(number));
        let mut all: Vec<i64> = old.waiting.keys().chain(numbers).copied().collect();
        all.sort_unstable();
        let mut numbers = &all[..];
        for (at, &outcome) in old.outcomes.iter().enumerate() {
            self.begin(old.starts[at], outcome);
            let (start, end) = (old.starts[at], old.end(at));
            let inside = numbers.iter().take_while(|&&number| number <= end).count();
            let inside = numbers.split_off(..inside).expect("they were counted");
            self.fill(start, end, inside, function, outcome_of);
        }
        self.index();
    }

    /// Adds ranges for `numbers` within the gap `start..=end`, which is the last range so far.
    fn fill(
        &mut self,
        mut start: i64,
        end: i64,
        mut numbers: &[i64],
        function: &dyn MemoizedFunction,
        outcome_of: impl Fn(i64) -> Outcome,
    ) {
        while let [number, ..] = *numbers {
            let outcome = outcome_of(number);
            let (mut low, mut high) = function.bucket_around(number);

            // If the function names no range around the number, ask how far its outcome stays
            // level.
            if low == high {
                let is_one_bucket =
                    |other| function.is_one_bucket(number.min(other), number.max(other));
                // The ranges next to this gap end in values of rows, so `is_one_bucket` may be asked
                // about those ends too.
                let before = self.outcomes.len().checked_sub(2).and_then(|at| self.outcomes[at]);
                if before == Some(outcome) && is_one_bucket(start - 1) {
                    low = start;
                }
                let same = gallop(numbers, is_one_bucket);
                let reaches_next =
                    same == numbers.len() && end < i64::MAX && is_one_bucket(end + 1);
                high = if reaches_next { end } else { numbers[same - 1] };
            }
            self.begin(low.max(start), Some(outcome));
            if high >= end {
                return;
            }
            start = high + 1;
            self.begin(start, None);
            numbers = &numbers[numbers.partition_point(|&number| number < start)..];
        }
    }

    /// Begins a new range at `start`, unless the last range has the same outcome and can go on.
    fn begin(&mut self, start: i64, outcome: Option<Outcome>) {
        if self.starts.last() == Some(&start) {
            self.starts.pop();
            self.outcomes.pop();
        }
        if self.outcomes.last() != Some(&outcome) {
            self.starts.push(start);
            self.outcomes.push(outcome);
        }
    }

    /// Rebuilds the slots from the ranges.
    fn index(&mut self) {
        let [_, first, ..] = self.starts[..] else { return };
        self.base = first - 1;
        let span = self.starts[self.starts.len() - 1].abs_diff(self.base);
        let slots = (self.starts.len() * SLOTS_PER_RANGE).clamp(LEAST_SLOTS, MAX_SLOTS) as u64;
        self.shift = u64::BITS - (span / slots).leading_zeros();

        // Note the range in which each slot begins.
        let slot_from = |start: i64| start.abs_diff(self.base).div_ceil(1 << self.shift) as usize;
        self.directory.clear();
        for (range, &next) in (0..).zip(&self.starts[1..]) {
            self.directory.resize(slot_from(next), range);
        }
        self.directory.extend([self.starts.len() as u32 - 1; 2]);

        // Note the outcome of each slot that lies within one range.
        let ends = self.starts[1..].iter().map(|next| next.abs_diff(self.base) >> self.shift);
        self.direct.clear();
        for (range, end) in (0..).zip(ends) {
            let number = self.outcomes[range].and_then(Outcome::number);
            let small = number.and_then(|number| number.try_into().ok()).unwrap_or(MIXED);
            let first = slot_from(self.starts[range].max(self.base));
            self.direct.resize(self.direct.len().max(first.min(end as usize)), MIXED);
            self.direct.resize(self.direct.len().max(end as usize), small);
        }
        // Numbers beyond either end of the slots are looked up in this last entry.
        self.direct.push(MIXED);
    }
}

/// How many leading numbers are level with the first. The search doubles its step, so it asks about
/// few numbers if few are level.
fn gallop(numbers: &[i64], is_one_bucket: impl Fn(i64) -> bool) -> usize {
    let mut known = 1;
    while known < numbers.len() {
        let next = (2 * known).min(numbers.len());
        if !is_one_bucket(numbers[next - 1]) {
            return known
                + numbers[known..next - 1].partition_point(|&number| is_one_bucket(number));
        }
        known = next;
    }
    known
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;
    use std::collections::BTreeSet;

    use super::*;

    /// A function that records its inputs and refuses to see one twice. Its outcomes include NULL,
    /// small numbers and large numbers.
    #[derive(Default)]
    struct Scramble(RefCell<BTreeSet<i64>>);

    fn scramble(number: i64) -> Outcome {
        match (number / 3).rem_euclid(11) {
            0 => Outcome::Null,
            1 => Outcome::Number(number),
            2 => Outcome::Number(MIXED.into()),
            other => Outcome::Number(other),
        }
    }

    impl MemoizedFunction for Scramble {
        fn apply(&self, input: OperandValue) -> Outcome {
            let OperandValue::Number(number) = input else { unreachable!() };
            assert!(self.0.borrow_mut().insert(number));
            scramble(number)
        }
    }

    #[test]
    fn what_has_been_learnt_is_recalled_and_nothing_else() {
        let mut rng = fastrand::Rng::with_seed(7);
        for range in [-50..=50, 0..=30_000, i64::MAX - 30_000..=i64::MAX, i64::MIN..=i64::MAX] {
            let mut ranges = RangeMemo::default();
            let function = Scramble::default();
            let mut has_waited = false;
            for _ in 0..30 {
                let some: BTreeSet<i64> = (0..400).map(|_| rng.i64(range.clone())).collect();
                let new: Vec<i64> = some.difference(&function.0.borrow()).copied().collect();
                ranges.learn(&new, &function);
                has_waited |= !ranges.waiting.is_empty();

                let others = (0..400).map(|_| rng.i64(range.clone())).chain([i64::MIN, i64::MAX]);
                let asked: Vec<i64> = some.into_iter().chain(others).collect();
                let mut quick = asked.clone();
                let mut left = BTreeSet::new();
                ranges.recall_direct(&mut quick, |at| _ = left.insert(at));
                for (at, number) in asked.into_iter().enumerate() {
                    let expected = function.0.borrow().contains(&number).then(|| scramble(number));
                    assert_eq!(ranges.recaller()(number), expected);
                    assert!(left.contains(&at) || expected == Some(Outcome::Number(quick[at])));
                }
            }
            assert_eq!(has_waited, *range.end() > 50);
        }
    }
}
