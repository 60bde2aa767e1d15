//! Giving each group a number.
//!
//! A hash table holds every key. If the keys have few enough possible values, an array in front of
//! it has a slot for each combination of values, so that a row finds its group by arithmetic and
//! one load.

use std::hash::BuildHasher;
use std::iter::zip;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::bits::{Bitmap, kernels, with_numbers};
use crate::eval::Values;
use crate::slices::{Lattice, Sliced};

/// Marks a slot of the array whose group has not been looked up yet.
const UNSET: u32 = u32::MAX;

/// The array may have this many slots for each row seen so far.
const SLOTS_PER_ROW: u128 = 8;
/// An array of up to this many slots is always allowed.
const LEAST_SLOTS: u128 = 4096;

/// Gives each distinct key a group number, from zero in order of appearance.
#[derive(Default)]
pub(super) struct GroupTable {
    /// How many values a key has.
    width: usize,
    /// The key of each group, end to end. `None` is NULL.
    keys: Vec<Option<i64>>,
    by_key: HashTable<u32>,
    hasher: RandomState,
    /// For each key, the values that the array covers. NULL has the position after the last value.
    axes: Vec<Lattice>,
    /// The array: the group of each combination of positions on the axes.
    slots: Vec<u32>,
    most_slots: usize,
    rows_seen: usize,
}

impl GroupTable {
    /// A table for keys of `width` values. If `width` is zero, its one group exists from the start.
    pub fn new(width: usize, memory: usize) -> Self {
        let mut table =
            Self { width, most_slots: memory / 4 / size_of::<u32>(), ..Self::default() };
        if width == 0 {
            table.enter(&[]);
        }
        table
    }

    pub fn len(&self) -> usize {
        self.by_key.len()
    }

    pub fn memory(&self) -> usize {
        size_of_val(&*self.keys) + self.by_key.allocation_size() + size_of_val(&*self.slots)
    }

    pub fn key(&self, group: usize) -> &[Option<i64>] {
        &self.keys[group * self.width..][..self.width]
    }

    pub fn find(&self, key: &[Option<i64>]) -> Option<usize> {
        let found = self.by_key.find(self.hasher.hash_one(key), |&at| self.key(at as usize) == key);
        found.map(|&at| at as usize)
    }

    /// Returns the number of the group that has `key`, adding the group if it is new.
    pub fn enter(&mut self, key: &[Option<i64>]) -> usize {
        let Self { width, keys, by_key, hasher, .. } = self;
        let next = by_key.len();
        let of = |at: &u32| &keys[*at as usize * *width..][..*width];
        let entry =
            by_key.entry(hasher.hash_one(key), |at| of(at) == key, |at| hasher.hash_one(of(at)));
        let group = *entry.or_insert(next as u32).get() as usize;
        if group == next {
            keys.extend_from_slice(key);
        }
        group
    }

    /// Fills `groups` with the group number of each of `rows`, adding any new groups.
    pub fn assign(&mut self, keys: &[Values], rows: &Bitmap, groups: &mut Vec<i64>) {
        let count = rows.count();
        self.rows_seen += count;
        groups.clear();
        groups.resize(count, 0);
        match keys {
            [] => {}
            _ if self.cover(keys) => self.by_slot(keys, rows, groups),
            _ => self.by_hash(keys, rows, groups),
        }
    }

    /// Makes the array cover all values that these keys can have. Returns false if it would be too
    /// large.
    fn cover(&mut self, keys: &[Values]) -> bool {
        let own: Vec<Lattice> = keys.iter().map(|key| key.slices.lattice()).collect();
        let joined: Vec<Lattice> = zip(&self.axes, &own).map(|(old, own)| old.join(*own)).collect();
        if !joined.is_empty() && joined == self.axes {
            return true;
        }
        let most =
            (self.rows_seen as u128 * SLOTS_PER_ROW).min(self.most_slots as u128).max(LEAST_SLOTS);
        let slots = |axes: &[Lattice]| {
            axes.iter().fold(1, |n: u128, axis| n.saturating_mul(axis.len() + 1))
        };
        // Prefer axes that also cover the earlier segments, and that have room to spare, so that
        // the next segment does not force another reset.
        let widened = |axes: &[Lattice]| axes.iter().map(|axis| axis.widened()).collect();
        let choices = [widened(&joined), joined, widened(&own), own];
        let Some(axes) = choices.into_iter().find(|axes| !axes.is_empty() && slots(axes) <= most)
        else {
            return false;
        };
        self.slots.clear();
        self.slots.resize(slots(&axes) as usize, UNSET);
        self.axes = axes;
        true
    }

    /// Finds each row's group through the array.
    fn by_slot(&mut self, keys: &[Values], rows: &Bitmap, groups: &mut Vec<i64>) {
        // Compute each row's slot, in `groups`.
        for (at, (key, axis)) in zip(keys, &self.axes).enumerate() {
            if at == 0 {
                key.read_positions(*axis, rows, groups);
                continue;
            }
            with_numbers(|positions| {
                key.read_positions(*axis, rows, positions);
                kernels::multiply_add(groups, axis.len() as i64 + 1, positions);
            });
        }

        // Replace each slot by its group. Only a slot's first use goes to the hash table.
        let mut slots = std::mem::take(&mut self.slots);
        let mut key = vec![None; keys.len()];
        for group in groups {
            let slot = &mut slots[*group as usize];
            if *slot == UNSET {
                *slot = self.enter_slot(*group as u128, &mut key);
            }
            *group = (*slot).into();
        }
        self.slots = slots;
    }

    /// Works out the key that a slot stands for, in the buffer `key`, and returns its group.
    #[cold]
    fn enter_slot(&mut self, mut slot: u128, key: &mut [Option<i64>]) -> u32 {
        for (value, axis) in zip(&mut *key, &self.axes).rev() {
            let position = (slot as u64 % (axis.len() as u64 + 1)).into();
            slot = (slot as u64 / (axis.len() as u64 + 1)).into();
            *value = (position < axis.len()).then(|| axis.at(position) as i64);
        }
        self.enter(key) as u32
    }

    /// Finds each row's group in the hash table.
    fn by_hash(&mut self, keys: &[Values], rows: &Bitmap, groups: &mut [i64]) {
        let mut all = vec![None; groups.len() * keys.len()];
        // Decode a key at a time into `all`, which has the whole key of one row after another.
        for (at, key) in keys.iter().enumerate() {
            with_numbers(|values| {
                key.slices.read(rows, values);
                let cells = all.chunks_exact_mut(keys.len());
                zip(cells, &*values).for_each(|(key, v)| key[at] = Some(*v));
                if let Some(nulls) = &key.nulls {
                    nulls.read(rows, values);
                    let cells = all.chunks_exact_mut(keys.len());
                    zip(cells, &*values).filter(|row| *row.1 != 0).for_each(|row| row.0[at] = None);
                }
            });
        }
        zip(groups, all.chunks_exact(keys.len()))
            .for_each(|(group, key)| *group = self.enter(key) as i64);
    }
}

impl Values {
    /// Fills `positions` with the position of each row's value on `axis`, which must contain all
    /// the values.
    fn read_positions(&self, axis: Lattice, rows: &Bitmap, positions: &mut Vec<i64>) {
        let first = self.slices.bounds().0.abs_diff(axis.min) / axis.step;
        let stride = self.slices.grain() / axis.step;
        self.slices.read_as(first as i64, stride as i64, rows, positions);
        if let Some(nulls) = &self.nulls {
            with_numbers(|is_null| {
                nulls.read(rows, is_null);
                kernels::replace_where(positions, is_null, axis.len() as i64);
            });
        }
    }
}
