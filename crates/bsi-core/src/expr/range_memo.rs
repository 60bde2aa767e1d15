//! What is known of a function of numbers: ranges that each have one outcome, and gaps between them.

use hashbrown::HashMap;

use super::{MemoizedFunction, OperandValue, Outcome};

/// The slots of the directory for each range, and the fewest and the most slots.
const SLOTS_PER_RANGE: usize = 16;
const LEAST_SLOTS: usize = 1 << 13;
const MAX_SLOTS: usize = 1 << 17;

/// Learning rewrites all the ranges. Once there are many, single numbers wait until they are a fair
/// share of them.
const MANY_RANGES: usize = 4096;
const RANGES_PER_WAITING: usize = 4;

/// In place of the outcome of a slot that has several, or one that is no small number.
const MIXED: i32 = i32::MIN;

pub(crate) struct RangeMemo {
    /// Where each range begins. It ends where the next does.
    starts: Vec<i64>,
    /// `None` for a gap.
    outcomes: Vec<Option<Outcome>>,
    /// For each stretch of 2^`shift` numbers from `base`, the range of its first; then the last range.
    directory: Vec<u32>,
    /// The outcome of each stretch.
    direct: Vec<i32>,
    base: i64,
    shift: u32,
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

    /// Replaces most numbers by their outcomes, and calls `f` with the position of each other one.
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

    /// Something that gives the outcome of a number, if that is known.
    pub fn recaller(&self) -> impl Fn(i64) -> Option<Outcome> {
        let find = self.finder();
        move |number| self.outcomes[find(number)].or_else(|| self.waiting.get(&number).copied())
    }

    /// All that are known.
    pub fn outcomes(&self) -> impl Iterator<Item = Outcome> {
        self.outcomes.iter().flatten().chain(self.waiting.values()).copied()
    }

    /// Something that gives the position of a number's range.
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

    /// The ranges that have numbers in `low..=high`, each with its ends.
    pub fn covering(
        &self,
        low: i64,
        high: i64,
    ) -> impl ExactSizeIterator<Item = (i64, i64, Option<Outcome>)> {
        let find = self.finder();
        (find(low)..find(high) + 1).map(|at| (self.starts[at], self.end(at), self.outcomes[at]))
    }

    fn end(&self, range: usize) -> i64 {
        self.starts.get(range + 1).map_or(i64::MAX, |next| next - 1)
    }

    /// Applies the function to some numbers, which ascend and lie in gaps, or to as few of them as
    /// settle the rest.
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

    /// Adds ranges within the gap from `start` to `end`, which is the last range so far.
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
            let (mut low, mut high) = function.cell(number);
            if low == high {
                let is_level = |other| function.is_level(number.min(other), number.max(other));
                // The ends of the ranges on either side are numbers of rows too.
                let before = self.outcomes.len().checked_sub(2).and_then(|at| self.outcomes[at]);
                if before == Some(outcome) && is_level(start - 1) {
                    low = start;
                }
                let level = gallop(numbers, is_level);
                let reaches_next = level == numbers.len() && end < i64::MAX && is_level(end + 1);
                high = if reaches_next { end } else { numbers[level - 1] };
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

    /// Ends the last range, unless it has the same outcome.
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
        // For the numbers beyond either end.
        self.direct.push(MIXED);
    }
}

/// How many of the numbers, from the first, are level with it. Few are asked about if few are.
fn gallop(numbers: &[i64], is_level: impl Fn(i64) -> bool) -> usize {
    let mut known = 1;
    while known < numbers.len() {
        let next = (2 * known).min(numbers.len());
        if !is_level(numbers[next - 1]) {
            return known + numbers[known..next - 1].partition_point(|&number| is_level(number));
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

    /// It notes what it is applied to, once each. Its outcomes are NULL, small and large.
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
                let (mut quick, mut left) = (asked.clone(), BTreeSet::new());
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
