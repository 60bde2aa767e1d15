//! The inner loops, over 64-bit words. Each is written so that the compiler vectorizes it. A loop
//! over several arrays stops at the end of the shortest.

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

    /// Overwrites `target` with the bits that are in both `a` and `b`.
    pub fn set_and(target: &mut [u64], a: &[u64], b: &[u64]) {
        zip(zip(target, a), b).for_each(|((t, a), b)| *t = a & b);
    }

    /// Sets in `target` the bits that are in both `a` and `b`.
    pub fn or_and(target: &mut [u64], a: &[u64], b: &[u64]) {
        zip(zip(target, a), b).for_each(|((t, a), b)| *t |= a & b);
    }

    /// Splits `rows` in two: `choice` becomes the rows that are in `choice`, and `rows` keeps the
    /// others.
    pub fn split(rows: &mut [u64], choice: &mut [u64]) {
        for (r, c) in zip(rows, choice) {
            (*r, *c) = (*r & !*c, *r & *c);
        }
    }

    pub fn not(target: &mut [u64]) {
        target.iter_mut().for_each(|t| *t = !*t);
    }

    /// Copies the bits of `other` into `target` wherever `choice` is set.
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

    /// How many of the listed rows are set.
    pub fn count_listed(words: &[u64; 1024], list: &[u16]) -> u64 {
        list.iter().map(|&row| words[usize::from(row) / 64] >> (row % 64) & 1).sum()
    }

    /// The number of ranges of consecutive ones.
    pub fn count_ranges(words: &[u64]) -> u64 {
        let Some(first) = words.first() else { return 0 };
        let starts = |w: u64, before: u64| u64::from((w & !(w << 1 | before >> 63)).count_ones());
        starts(*first, 0) + zip(&words[1..], words).map(|(w, b)| starts(*w, *b)).sum::<u64>()
    }

    /// A half adder: leaves the low bit of `sum + carry` in `sum`, and the high bit in `carry`.
    pub fn half_add(sum: &mut [u64], carry: &mut [u64]) {
        for (s, c) in zip(sum, carry) {
            (*s, *c) = (*s ^ *c, *s & *c);
        }
    }

    /// A full adder: leaves the low bit of `sum + carry + other` in `sum`, and the high bit in
    /// `carry`.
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

    /// Compares the numbers in some slices, lowest slice first, with a constant. On entry `tied`
    /// has the rows to compare, and on return the rows that equal the constant. `before` gets the
    /// rows that are greater than the constant if `greater` is set, and otherwise the rows that are
    /// less.
    ///
    /// It takes 512 rows at a time, and stops reading their slices soon after none is tied.
    pub fn compare(before: &mut [u64], tied: &mut [u64], slices: &[&[u64]], constant: u128, greater: bool) {
        // For each slice, from the highest: the constant's bit, and whether a row that differs from
        // it comes first. Both are spread over a word.
        let own = |bit: usize| (constant >> bit) as u64 & 1;
        let steps = slices.iter().enumerate().rev().map(|(bit, slice)| {
            (slice.as_chunks::<8>().0, own(bit).wrapping_neg(), (own(bit) ^ u64::from(greater)).wrapping_neg())
        });
        let steps: Vec<_> = steps.collect();
        let lanes = zip(before.as_chunks_mut::<8>().0, tied.as_chunks_mut::<8>().0);
        for (at, (before, tied)) in lanes.enumerate() {
            let (mut ahead, mut open) = ([0; 8], *tied);
            for (done, &(slice, wanted, leads)) in steps.iter().enumerate() {
                if done % 8 == 7 && open == [0; 8] {
                    break;
                }
                let words = &slice[at];
                let differing: Bits512 = std::array::from_fn(|lane| open[lane] & (words[lane] ^ wanted));
                ahead = std::array::from_fn(|lane| ahead[lane] | differing[lane] & leads);
                open = std::array::from_fn(|lane| open[lane] ^ differing[lane]);
            }
            (*before, *tied) = (ahead, open);
        }
    }

    /// Multiplies two factors row by row. `product` gets the low slices of the product minus its
    /// least possible value, `a.base * b.base`.
    ///
    /// It takes 512 rows at a time through all the steps, so that nothing leaves the first-level
    /// cache.
    pub fn multiply(product: &mut [&mut [u64]], a: &Factor, b: &Factor) {
        let least = (u128::from(a.base) * u128::from(b.base)).wrapping_neg();
        let mut scratch = Aligned([[0; 8]; 384]);
        let (left, rest) = scratch.0.split_at_mut(a.width);
        let (right, rest) = rest.split_at_mut(b.width);
        let (sum, first) = rest[..2 * product.len()].split_at_mut(product.len());
        zip(0.., &mut *first).for_each(|(bit, lanes)| *lanes = spread(least >> bit));
        for start in (0..product.first().map_or(0, |slice| slice.len())).step_by(8) {
            a.load(start, left);
            b.load(start, right);
            sum.copy_from_slice(first);

            // Long multiplication: add the shifted left factor in the rows that have each bit of
            // the right.
            for (shift, choice) in right.iter().enumerate().take(sum.len()) {
                let (low, high) = sum[shift..].split_at_mut(left.len().min(product.len() - shift));
                let mut carry = [0; 8];
                for (lanes, addend) in zip(low, &*left) {
                    add_lanes(lanes, &mut carry, std::array::from_fn(|lane| addend[lane] & choice[lane]));
                }
                high.iter_mut().for_each(|lanes| add_lanes(lanes, &mut carry, [0; 8]));
            }
            zip(&mut *product, &*sum).for_each(|(slice, lanes)| slice[start..start + 8].copy_from_slice(lanes));
        }
    }

    /// The greatest number in some slices, which come lowest first. The highest slice must not be
    /// empty. No number may exceed `bound`, and the search ends as soon as it finds that value.
    pub fn greatest(slices: &[&[u64]], bound: u64) -> u64 {
        let Some((highest, lower)) = slices.split_last() else { return 0 };
        let mut greatest = 0;
        let mut tied = [0; 64];
        for (at, words) in (0..).step_by(64).zip(highest.chunks(64)) {
            if words.iter().fold(0, |all, w| all | w) == 0 {
                continue;
            }

            // Find the greatest number among these 4,096 rows, a bit at a time from the top.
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

    /// The least and the greatest of some values.
    pub fn bounds(values: &[i64]) -> (i64, i64) {
        values.iter().fold((i64::MAX, i64::MIN), |(min, max), &v| (min.min(v), max.max(v)))
    }

    /// Replaces each value `v` by `base + step * v`.
    pub fn stretch(values: &mut [i64], base: i64, step: i64) {
        values.iter_mut().for_each(|v| *v = base.wrapping_add(v.wrapping_mul(step)));
    }

    /// Replaces each value `v` by `(v - base) / step`, which undoes [`stretch`]. The division must
    /// be exact. It is done as a shift and a multiplication by an inverse modulo 2^64.
    pub fn positions(values: &mut [i64], base: i64, step: u64) {
        let (shift, odd) = (step.trailing_zeros(), step >> step.trailing_zeros());
        let inverse = (0..5).fold(odd, |x, _| x.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(x))));
        values.iter_mut().for_each(|v| *v = (v.wrapping_sub(base) as u64 >> shift).wrapping_mul(inverse) as i64);
    }

    /// Replaces each value `v` by `v * factor` plus its addend.
    pub fn multiply_add(values: &mut [i64], factor: i64, addends: &[i64]) {
        zip(values, addends).for_each(|(v, a)| *v = v.wrapping_mul(factor).wrapping_add(*a));
    }

    /// Replaces each value whose flag is not zero by `replacement`.
    pub fn replace_where(values: &mut [i64], flags: &[i64], replacement: i64) {
        zip(values, flags).for_each(|(v, f)| *v = if *f != 0 { replacement } else { *v });
    }

    /// Filters `values` by `flags`, which has a 0 or a 1 for each. The chosen values replace the
    /// flags.
    pub fn choose(flags: &mut Vec<i64>, values: &[i64]) {
        let all = &mut flags[..values.len()];
        let mut kept = 0;
        for (at, &value) in values.iter().enumerate() {
            let flag = all[at];
            all[kept] = value;
            kept += flag as usize;
        }
        flags.truncate(kept);
    }

    /// The version of [`scatter`] for any processor.
    fn scatter_portably(slices: &mut [&mut [u64]], values: &[i64], mask: &[u64], base: i64) {
        let mut values = values.iter();
        for (at, word) in mask.iter().enumerate() {
            let mut offsets = [0; 64];
            for (row, value) in zip(super::Ones::new(&[*word]), &mut values) {
                offsets[row] = value.wrapping_sub(base) as u64;
            }
            for (bit, slice) in slices.iter_mut().enumerate() {
                slice[at] = zip(0.., offsets).fold(0, |all, (row, offset)| all | (offset >> bit & 1) << row);
            }
        }
    }

    /// The version of [`gather`] for any processor.
    fn gather_portably(values: &mut Vec<i64>, slices: &[&[u64]], mask: &[u64], base: i64) {
        match slices.len() {
            ..=8 => gather_within::<8>(values, slices, mask, base),
            9..=16 => gather_within::<16>(values, slices, mask, base),
            17..=32 => gather_within::<32>(values, slices, mask, base),
            _ => gather_within::<64>(values, slices, mask, base),
        }
    }
}

/// One bit of each of 512 rows.
type Bits512 = [u64; 8];

#[repr(align(64))]
struct Aligned<T>(T);

/// An operand of [`multiply`]. A row's value is `base` plus its number in `slices`, and has at most
/// `width` bits.
pub struct Factor<'a> {
    pub slices: Vec<&'a [u64]>,
    pub base: u64,
    pub width: usize,
}

impl Factor<'_> {
    /// Fills `bits` with the slices of the values of 512 rows, starting at word `start`.
    #[inline(always)]
    fn load(&self, start: usize, bits: &mut [Bits512]) {
        let mut carry = [0; 8];
        for (bit, lanes) in bits.iter_mut().enumerate() {
            let words = self.slices.get(bit).and_then(|slice| slice[start..].first_chunk());
            *lanes = words.copied().unwrap_or([0; 8]);
            add_lanes(lanes, &mut carry, spread((self.base >> bit).into()));
        }
    }
}

/// The lowest bit of a number, repeated for each of 512 rows.
#[inline(always)]
fn spread(number: u128) -> Bits512 {
    [(number as u64 & 1).wrapping_neg(); 8]
}

/// A full adder for 512 rows.
#[inline(always)]
fn add_lanes(sum: &mut Bits512, carry: &mut Bits512, other: Bits512) {
    let (s, c) = (*sum, *carry);
    *sum = std::array::from_fn(|lane| s[lane] ^ other[lane] ^ c[lane]);
    *carry =
        std::array::from_fn(|lane| (s[lane] & other[lane]) | (c[lane] & (s[lane] | other[lane])));
}

/// Decodes slices into numbers: for each row of `mask`, appends `base` plus the row's number. There
/// may be at most 64 slices.
#[allow(unsafe_code)]
pub fn gather(values: &mut Vec<i64>, slices: &[&[u64]], mask: &[u64], base: i64) {
    #[cfg(target_arch = "x86_64")]
    if super::simd::Level::current() == super::simd::Level::Avx512
        && count(mask) * 8 > mask.len() as u64
    {
        // SAFETY: the current level is one that the processor supports.
        return unsafe { super::avx512::gather(values, slices, mask, base) };
    }
    gather_portably(values, slices, mask, base);
}

/// Encodes numbers into slices, which undoes [`gather`]. Each row of `mask` gets its value minus
/// `base`, and every other row gets zero.
#[allow(unsafe_code)]
pub fn scatter(slices: &mut [&mut [u64]], values: &[i64], mask: &[u64], base: i64) {
    #[cfg(target_arch = "x86_64")]
    if super::simd::Level::current() == super::simd::Level::Avx512 {
        // SAFETY: the current level is one that the processor supports.
        return unsafe { super::avx512::scatter(slices, values, mask, base) };
    }
    scatter_portably(slices, values, mask, base);
}

/// If fewer than this many of 512 rows are wanted, their bits are read one at a time.
const FEW_ROWS: u32 = 4;

/// Does the work of [`gather`] for at most `WIDTH` slices, 512 rows at a time.
#[inline(always)]
fn gather_within<const WIDTH: usize>(
    values: &mut Vec<i64>,
    slices: &[&[u64]],
    mask: &[u64],
    base: i64,
) {
    let mut matrix = [[0; 8]; WIDTH];
    for (start, mask) in zip((0..).step_by(8), mask.chunks(8)) {
        if mask.first_chunk() == Some(&[0; 8]) {
            continue;
        }

        // Read a few rows bit by bit.
        if mask.iter().map(|word| word.count_ones()).sum::<u32>() < FEW_ROWS {
            for row in super::Ones::new(mask) {
                let bits =
                    slices.iter().rev().map(|slice| slice[start + row / 64] >> (row % 64) & 1);
                values.push(base.wrapping_add_unsigned(bits.fold(0, |all, bit| all << 1 | bit)));
            }
            continue;
        }

        // Otherwise load the slices and transpose them, so that each row's bits lie together.
        matrix[slices.len()..].fill([0; 8]);
        for (vector, slice) in zip(&mut matrix, slices) {
            match slice[start..].first_chunk() {
                Some(words) => *vector = *words,
                None => zip(vector, &slice[start..]).for_each(|(to, from)| *to = *from),
            }
        }
        transpose(&mut matrix);

        // Pick out the wanted rows.
        for (lane, mut wanted) in zip(0..8, mask.iter().copied()) {
            values.extend((0..wanted.count_ones()).map(|_| {
                let row = wanted.trailing_zeros() as usize;
                wanted &= wanted - 1;
                let offset =
                    matrix[row % WIDTH][lane] >> (row / WIDTH * WIDTH) & !0 >> (64 - WIDTH);
                base.wrapping_add_unsigned(offset)
            }));
        }
    }
}

/// Transposes each square of `WIDTH` by `WIDTH` bits, by swapping ever larger corners.
#[inline(always)]
fn transpose<const WIDTH: usize>(matrix: &mut [[u64; 8]; WIDTH]) {
    for step in (0..WIDTH.ilog2()).map(|stage| 1 << stage) {
        let corner = u64::MAX / ((1 << step) + 1);
        for pair in matrix.chunks_exact_mut(2 * step) {
            let (low, high) = pair.split_at_mut(step);
            for (low, high) in zip(low.as_flattened_mut(), high.as_flattened_mut()) {
                let differ = (*low >> step ^ *high) & corner;
                (*low, *high) = (*low ^ differ << step, *high ^ differ);
            }
        }
    }
}
