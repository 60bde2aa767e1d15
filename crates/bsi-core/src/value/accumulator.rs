//! Adding up entries and values that come in any order.

use std::collections::BTreeMap;
use std::iter::zip;

use zerocopy::FromBytes;
use zerocopy::little_endian::{I64, U32};

use super::{Entry, Error, Operation, Result, Value};

/// The most entries that wait in the buffer, which then takes 4 MB.
const MAX_WAITING: usize = 1 << 18;

/// Below this many entries, sorting them to save memory is not worth its time.
const FEW: usize = 256;

/// A running sum for each key.
///
/// Entries wait in a buffer, which becomes a value when it is full, and values of similar size are
/// added together. Memory therefore grows with the number of distinct keys, not of inputs.
///
/// ```
/// use bsi_core::value::Accumulator;
///
/// let mut sums = Accumulator::default();
/// sums.add(7, i64::MAX)?;
/// sums.add_all(&[1, 7], &[5, 1])?;
/// assert!(sums.finish().is_err());
///
/// // Only the final sum of a key must fit 64 bits.
/// sums.add(7, -i64::MAX)?;
/// assert_eq!(sums.finish()?.entries(), [(1, 5), (7, 1)]);
/// # Ok::<(), bsi_core::value::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Accumulator {
    waiting: Vec<Entry>,
    /// Partial sums. Each has more than twice as many keys as the next.
    sums: Vec<Value<'static>>,
    wraps: Wraps,
}

/// Partial sums wrap around at 64 bits. For each key whose sum has wrapped, this holds how many
/// times 2^64 the sum has lost. Whether a total fits then does not depend on the order of the
/// inputs.
#[derive(Debug, Clone, Default)]
struct Wraps(BTreeMap<i64, i64>);

impl Wraps {
    /// Truncates a key's exact sum to 64 bits, and records what that loses.
    #[inline]
    fn wrap(&mut self, key: i64, exact: i128) -> i64 {
        let wrapped = exact as i64;
        if i128::from(wrapped) != exact {
            self.add(key, ((exact - i128::from(wrapped)) >> 64) as i64);
        }
        wrapped
    }

    #[cold]
    fn add(&mut self, key: i64, wraps: i64) {
        let total = self.0.entry(key).or_default();
        *total = total.wrapping_add(wraps);
        if *total == 0 {
            self.0.remove(&key);
        }
    }
}

impl Accumulator {
    #[inline]
    pub fn add(&mut self, key: i64, value: i64) -> Result<()> {
        if self.waiting.len() == self.waiting.capacity() {
            self.make_room()?;
        }
        self.waiting.push((key, value));
        Ok(())
    }

    /// Adds `values[i]` to the sum of `keys[i]`, for each `i`. It is fastest when the keys ascend.
    pub fn add_all(&mut self, mut keys: &[i64], mut values: &[i64]) -> Result<()> {
        assert_eq!(keys.len(), values.len());
        while !keys.is_empty() {
            if self.waiting.len() == self.waiting.capacity() {
                self.make_room()?;
            }
            let count = keys.len().min(self.waiting.capacity() - self.waiting.len());
            self.waiting.extend(zip(&keys[..count], values).map(|(key, value)| (*key, *value)));
            (keys, values) = (&keys[count..], &values[count..]);
        }
        Ok(())
    }

    /// Adds every entry of a value.
    pub fn add_value(&mut self, value: Value) -> Result<()> {
        if value.len() < FEW {
            return value.into_entries().try_for_each(|(key, value)| self.add(key, value));
        }
        self.push_sum(value.into_owned())
    }

    /// Adds everything that `other` holds.
    pub fn absorb(&mut self, other: &Self) -> Result<()> {
        other.wraps.0.iter().for_each(|(&key, &wraps)| self.wraps.add(key, wraps));
        other.waiting.iter().try_for_each(|&(key, value)| self.add(key, value))?;
        other.sums.iter().try_for_each(|sum| self.add_value(sum.clone()))
    }

    /// About how many bytes it holds.
    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + self.waiting.capacity() * size_of::<Entry>()
            + self.sums.iter().map(|sum| sum.bytes().len()).sum::<usize>()
            + self.wraps.0.len() * 2 * size_of::<Entry>()
    }

    /// The sums so far, or an error if one does not fit 64 bits. More can be added afterwards.
    pub fn finish(&self) -> Result<Value<'static>> {
        let (total, wraps) = self.total()?;
        wraps.0.keys().next().map_or(Ok(total), |&key| Err(Error::Overflow(key)))
    }

    /// The state as bytes: how many keys have wrapped, each such key with its count of wraps, and
    /// then the sums as a value.
    pub fn serialize(&self) -> Result<Vec<u8>> {
        let (total, Wraps(wraps)) = self.total()?;
        let mut bytes = (wraps.len() as u32).to_le_bytes().to_vec();
        bytes.extend(wraps.into_iter().flat_map(<[i64; 2]>::from).flat_map(i64::to_le_bytes));
        bytes.extend_from_slice(total.bytes());
        Ok(bytes)
    }

    /// Reads what [`Accumulator::serialize`] wrote in another process of the same server.
    pub fn deserialize(bytes: &[u8]) -> Result<Self> {
        const TRUNCATED: Error = Error::Malformed("an aggregate state is cut short");
        let (count, rest) = U32::read_from_prefix(bytes).or(Err(TRUNCATED))?;
        let (wraps, total) = <[[I64; 2]]>::ref_from_prefix_with_elems(rest, count.get() as usize)
            .or(Err(TRUNCATED))?;
        Ok(Self {
            waiting: Vec::new(),
            sums: vec![Value::read(total)?.into_owned()],
            wraps: Wraps(wraps.iter().map(|[key, wraps]| (key.get(), wraps.get())).collect()),
        })
    }

    /// Adds the buffer and the partial sums together, without changing them.
    fn total(&self) -> Result<(Value<'static>, Wraps)> {
        let mut rest =
            Self { waiting: self.waiting.clone(), sums: vec![], wraps: self.wraps.clone() };
        rest.sort_waiting();
        let mut total = Value::from_sorted(&rest.waiting)?;
        for sum in self.sums.iter().rev() {
            total = if total.is_empty() { sum.clone() } else { rest.add_wrapping(sum, &total)? };
        }
        Ok((total, rest.wraps))
    }

    /// Makes room in a full buffer.
    fn make_room(&mut self) -> Result<()> {
        let capacity = self.waiting.capacity();

        // Combining the entries of equal keys may free half of it.
        if capacity >= FEW {
            self.sort_waiting();
        }
        if self.waiting.len() * 2 < capacity {
            return Ok(());
        }

        // Otherwise grow it, or at its limit turn it into a partial sum.
        if capacity < MAX_WAITING {
            self.waiting.reserve_exact((capacity * 2).max(4) - self.waiting.len());
            return Ok(());
        }
        let sum = Value::from_sorted(&self.waiting)?;
        self.waiting.clear();
        self.push_sum(sum)
    }

    /// Sorts the buffer by key, and adds up the entries of equal keys.
    fn sort_waiting(&mut self) {
        if self.waiting.is_sorted_by(|a, b| a.0 < b.0) {
            return;
        }
        self.waiting.sort_unstable_by_key(|entry| entry.0);
        self.waiting.dedup_by(|next, kept| {
            let repeated = next.0 == kept.0;
            if repeated {
                kept.1 = self.wraps.wrap(kept.0, i128::from(kept.1) + i128::from(next.1));
            }
            repeated
        });
    }

    /// Keeps a partial sum, after adding to it the earlier ones that are at most twice its size.
    fn push_sum(&mut self, mut sum: Value<'static>) -> Result<()> {
        while let Some(last) = self.sums.pop_if(|last| last.len() <= 2 * sum.len()) {
            sum = self.add_wrapping(&last, &sum)?;
        }
        // The sum may be kept for long, so free the spare capacity that its writer reserved.
        sum.bytes.to_mut().shrink_to_fit();
        self.sums.push(sum);
        Ok(())
    }

    fn add_wrapping(&mut self, a: &Value, b: &Value) -> Result<Value<'static>> {
        a.combine_with(Operation::Add, b, |key, exact| Ok(self.wraps.wrap(key, exact)))
    }
}
