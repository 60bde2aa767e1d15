//! The inner loops, over words. Each is written so that the compiler vectorises it, and works on
//! the common prefix of its arguments.

use std::iter::zip;

kernel! {
    pub fn and(target: &mut [u64], other: &[u64]) {
        zip(target, other).for_each(|(t, o)| *t &= o);
    }

    pub fn or(target: &mut [u64], other: &[u64]) {
        zip(target, other).for_each(|(t, o)| *t |= o);
    }

    pub fn xor(target: &mut [u64], other: &[u64]) {
        zip(target, other).for_each(|(t, o)| *t ^= o);
    }

    pub fn and_not(target: &mut [u64], other: &[u64]) {
        zip(target, other).for_each(|(t, o)| *t &= !o);
    }

    /// Adds the bits that are in both `a` and `b`.
    pub fn or_and(target: &mut [u64], a: &[u64], b: &[u64]) {
        zip(zip(target, a), b).for_each(|((t, a), b)| *t |= a & b);
    }

    pub fn not(target: &mut [u64]) {
        target.iter_mut().for_each(|t| *t = !*t);
    }

    /// Takes the bits of `other` where `choice` is set.
    pub fn blend(target: &mut [u64], other: &[u64], choice: &[u64]) {
        zip(zip(target, other), choice).for_each(|((t, o), c)| *t ^= (*t ^ o) & c);
    }

    pub fn any(words: &[u64]) -> bool {
        words.chunks(64).any(|chunk| chunk.iter().fold(0, |all, w| all | w) != 0)
    }

    pub fn count(words: &[u64]) -> u64 {
        words.iter().map(|w| u64::from(w.count_ones())).sum()
    }

    pub fn count_and(a: &[u64], b: &[u64]) -> u64 {
        zip(a, b).map(|(a, b)| u64::from((a & b).count_ones())).sum()
    }

    /// The number of ranges of consecutive ones.
    pub fn count_ranges(words: &[u64]) -> u64 {
        let Some(first) = words.first() else { return 0 };
        let starts = |w: u64, before: u64| u64::from((w & !(w << 1 | before >> 63)).count_ones());
        starts(*first, 0) + zip(&words[1..], words).map(|(w, b)| starts(*w, *b)).sum::<u64>()
    }

    /// Leaves `sum + carry` in `sum`, and what is carried out of it in `carry`.
    pub fn half_add(sum: &mut [u64], carry: &mut [u64]) {
        for (s, c) in zip(sum, carry) {
            (*s, *c) = (*s ^ *c, *s & *c);
        }
    }

    /// Leaves `sum + carry + other` in `sum`, and what is carried out of it in `carry`.
    pub fn full_add(sum: &mut [u64], carry: &mut [u64], other: &[u64]) {
        for ((s, c), o) in zip(zip(sum, carry), other) {
            let half = *s ^ *c;
            (*s, *c) = (half ^ o, (*s & *c) | (half & o));
        }
    }

    /// One step of a comparison that goes from the lowest slice up: where `a` and `b` differ,
    /// `greater` takes the bit of `a`.
    pub fn compare_step(greater: &mut [u64], a: &[u64], b: &[u64]) {
        zip(zip(greater, a), b).for_each(|((g, a), b)| *g = (a & !b) | (*g & !(a ^ b)));
    }

    /// The greatest number in some slices, lowest first, of which the highest is not empty.
    /// The search ends early at `bound`, which no number exceeds.
    pub fn greatest(slices: &[&[u64]], bound: u64) -> u64 {
        let Some((highest, lower)) = slices.split_last() else { return 0 };
        let mut greatest = 0;
        let mut tied = [0; 64];
        for (at, words) in (0..).step_by(64).zip(highest.chunks(64)) {
            if words.iter().fold(0, |all, w| all | w) == 0 {
                continue;
            }
            zip(&mut tied, words).for_each(|(t, w)| *t = *w);
            let mut number = 1;
            for slice in lower.iter().rev() {
                let slice = &slice[at..at + words.len()];
                let set = zip(&tied, slice).fold(0, |all, (t, s)| all | t & s) != 0;
                let keep = if set { 0 } else { !0 };
                zip(&mut tied, slice).for_each(|(t, s)| *t &= s | keep);
                number = number << 1 | u64::from(set);
            }
            greatest = greatest.max(number);
            if greatest >= bound {
                break;
            }
        }
        greatest
    }

    /// Sets bit `i` of the words to bit `bit` of `values[i]`.
    pub fn extract_slice(words: &mut [u64], values: &[u64], bit: u32) {
        let probe = 1 << bit;
        for (word, values) in zip(words, values.chunks(64)) {
            let bits = values.iter().enumerate().map(|(i, v)| u64::from(v & probe != 0) << i);
            *word = bits.fold(0, |all, b| all | b);
        }
    }

    /// Appends the value of each row of `mask`, read from at most 64 slices, plus `base`.
    pub fn gather(values: &mut Vec<i64>, slices: &[&[u64]], mask: &[u64], base: i64) {
        let mut column = [0; 64];
        let column = &mut column[..slices.len()];
        for (at, &wanted) in mask.iter().enumerate().filter(|(_, wanted)| **wanted != 0) {
            zip(&mut *column, slices).for_each(|(word, slice)| *word = slice[at]);
            let rows = super::Ones::new(std::slice::from_ref(&wanted));
            if wanted.count_ones() < 8 {
                values.extend(rows.map(|row| {
                    let offset = column.iter().rev().fold(0, |v, word| v << 1 | (word >> row & 1));
                    base.wrapping_add_unsigned(offset)
                }));
            } else {
                let mut offsets = [0u64; 64];
                for word in column.iter().rev() {
                    for (row, offset) in offsets.iter_mut().enumerate() {
                        *offset = *offset << 1 | (word >> row & 1);
                    }
                }
                values.extend(rows.map(|row| base.wrapping_add_unsigned(offsets[row & 63])));
            }
        }
    }
}
