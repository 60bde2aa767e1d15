//! A model of a table with tags and a number, and its index.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::rc::Rc;

use bsi_core::Result;
use bsi_core::bits::Bitmap;
use bsi_core::eval::{Heap, Needs, RecheckExpr, View, Visibility};
use bsi_core::expr::Condition;
use bsi_core::schema::{ColumnSchema, Encoding, Schema};
use bsi_core::store::check::{Auditor, audit, row_digests};
use bsi_core::store::format::{Key, Mark, Meta, Row, Tid};
use bsi_core::store::run::Stretch;
use bsi_core::store::{self, Builder, Maintenance, Memory};

use crate::disk::Disk;

pub const TAGS: usize = 0;
pub const NUMBER: usize = 1;
pub const MEMORY: usize = 64 << 20;

#[derive(Debug, Clone, PartialEq)]
pub struct Tuple {
    pub tags: Vec<u16>,
    pub number: Option<i64>,
}

impl Tuple {
    pub fn random(rng: &mut fastrand::Rng, tags: usize) -> Self {
        let mut tags: Vec<u16> = (0..tags).map(|_| (rng.f64().powi(4) * 60_000.0) as u16).collect();
        tags.sort_unstable();
        tags.dedup();
        Self { tags, number: (rng.u8(..10) > 0).then(|| rng.i64(-50..200)) }
    }

    pub fn row(&self, tid: Tid) -> Row {
        let mut row = Row::default();
        row.start(tid);
        self.tags.iter().for_each(|tag| row.term(&tag.to_be_bytes()));
        row.end_column();
        match self.number {
            Some(number) => row.number(number),
            None => row.mark(Mark::Null),
        }
        row
    }
}

pub fn has(tag: u16) -> Condition {
    Condition::Has(Key::term(TAGS, &tag.to_be_bytes()))
}

pub fn schema() -> Schema {
    let column = |encoding| ColumnSchema { encoding, scale: None };
    Schema::new(vec![column(Encoding::Terms), column(Encoding::Slices)])
}

pub fn tid(index: usize) -> Tid {
    Tid { block: index as u32 / 50, offset: (index % 50) as u16 + 1 }
}

pub struct Table {
    pub disk: Rc<Disk>,
    pub tuples: BTreeMap<Tid, Tuple>,
    pub rng: fastrand::Rng,
    /// No TID before this one is free.
    first_free: usize,
}

impl Table {
    /// Builds the index on `rows` rows, which arrive a little out of order.
    pub fn build(seed: u64, rows: usize, tags: usize, memory: usize) -> Self {
        let disk = Rc::new(Disk::default());
        let mut rng = fastrand::Rng::with_seed(seed);
        let tuples: BTreeMap<_, _> =
            (0..rows).map(|i| (tid(i), Tuple::random(&mut rng, tags))).collect();
        let mut arrivals: Vec<_> = tuples.iter().collect();
        arrivals.chunks_mut(70).for_each(|chunk| rng.shuffle(chunk));
        schema().create(&*disk);
        let scratch = Memory::default();
        let mut builder = Builder::new(&scratch, memory);
        arrivals.iter().for_each(|(tid, tuple)| builder.push(tuple.row(**tid).as_ref()).unwrap());
        Maintenance::with(&*disk, memory, |m| m.publish(&builder.write(m)?, &[])).unwrap();
        Self { disk, tuples, rng, first_free: rows }
    }

    /// Inserts rows at the lowest free TIDs.
    pub fn insert(&mut self, rows: usize, tags: usize) {
        for _ in 0..rows {
            while self.tuples.contains_key(&tid(self.first_free)) {
                self.first_free += 1;
            }
            let tid = tid(self.first_free);
            let tuple = Tuple::random(&mut self.rng, tags);
            store::insert(&*self.disk, tuple.row(tid).as_ref(), MEMORY).unwrap();
            self.tuples.insert(tid, tuple);
        }
    }

    /// Deletes a share of the rows, and vacuums.
    pub fn vacuum(&mut self, share: f64) {
        self.delete(share);
        self.maintain(|m| m.clean_up());
    }

    /// Deletes a share of the rows, and leaves them in their segments, marked dead.
    pub fn delete(&mut self, share: f64) {
        self.tuples.retain(|_, _| self.rng.f64() >= share);
        self.first_free = 0;
        self.maintain(|m| m.delete(|tid| !self.tuples.contains_key(&tid)));
    }

    pub fn maintain<T>(&self, f: impl FnOnce(&Maintenance) -> Result<T>) -> T {
        Maintenance::with(&*self.disk, MEMORY, f).unwrap()
    }

    pub fn meta(&self) -> Meta {
        Meta::read(&*self.disk).unwrap()
    }

    pub fn view(&self, needs: Needs) -> View {
        View::open(self.disk.clone(), needs, MEMORY).unwrap()
    }

    pub fn expected(&self) -> Contents {
        Contents::expected(self.tuples.iter().map(|(tid, tuple)| tuple.row(*tid)))
    }

    pub fn assert_indexed(&self) {
        assert!(
            Contents::of(&self.disk).unwrap() == self.expected(),
            "the index differs from the table"
        );
    }
}

/// For each row of an index, a digest of all its cells.
#[derive(Debug, Default, PartialEq)]
pub struct Contents(pub BTreeMap<Tid, u64>);

impl Contents {
    pub fn expected(rows: impl Iterator<Item = Row>) -> Self {
        let sum =
            |row: &Row| row_digests(row.as_ref()).unwrap().into_iter().fold(0, u64::wrapping_add);
        Self(rows.map(|row| (row.as_ref().tid, sum(&row))).collect())
    }

    pub fn of(disk: &Disk) -> Result<Self> {
        Self::seen_by(disk, &Meta::read(disk)?)
    }

    pub fn seen_by(disk: &Disk, meta: &Meta) -> Result<Self> {
        let mut contents = Self::default();
        audit(disk, meta, 1 << 20, &mut contents)?;
        Ok(contents)
    }
}

impl Auditor for Contents {
    fn row(&mut self, tid: Tid) -> bool {
        assert!(self.0.insert(tid, 0).is_none(), "{tid:?} is indexed twice");
        true
    }

    fn cell(&mut self, tid: Tid, digest: u64) {
        self.0.entry(tid).and_modify(|sum| *sum = sum.wrapping_add(digest));
    }
}

/// A heap in which every page is all-visible, for queries in which no row needs a recheck.
pub struct Frozen;

impl Visibility for Frozen {
    fn all_visible(&mut self, _: RangeInclusive<u32>) -> bool {
        true
    }

    fn remove_invisible(&mut self, stretches: &[Stretch], _: &mut Bitmap) {
        assert!(stretches.is_empty(), "{stretches:?} were fetched");
    }
}

impl Heap for Frozen {
    fn satisfies(&mut self, _: RecheckExpr, tid: Tid) -> bool {
        panic!("{tid:?} needed a recheck")
    }

    fn evaluate(&mut self, _: RecheckExpr, tid: Tid) -> Option<i64> {
        panic!("{tid:?} needed a recheck")
    }
}
