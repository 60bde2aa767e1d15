//! Seeded tables and queries, to hold the index to an unindexed copy through a table's life.

mod columns;
mod everyday;
mod expressions;
mod queries;
pub mod shapes;

use std::io::Write;
use std::ops::Range;

use fastrand::Rng;

use crate::harness::{Mismatch, Order, Twin};
use queries::Query;
use shapes::Shape;

/// How many mismatches of each kind a failure prints.
const REPORTED: usize = 4;

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// Takes a table through its life, querying at each stage. Returns the number of comparisons.
pub fn exercise(shape: &Shape, seed: u64) -> usize {
    let twin = Twin::new(&shape.create_table(), "");
    let rng = Rng::with_seed(seed);
    let mut life = Life { shape, seed, rng, twin, comparisons: 0, mismatches: Vec::new() };
    let rows = shape.rows;
    // Enough to seal the tail several times, and to leave some of it unsealed.
    let added = (rows / 2).min(10_000);

    life.insert(0..rows);
    life.twin.run("ANALYZE t");
    life.twin.indexed.run(&shape.create_index());
    life.query("the build");

    life.insert(rows..rows + added);
    life.query("inserts");

    life.update();
    let gap = life.rng.i32(0..rows / 2);
    life.twin.run(&format!(
        "DELETE FROM t WHERE id % 11 = 3 OR id BETWEEN {gap} AND {gap} + {added}
         OR id > {rows} + {added} / 2"
    ));
    life.query("updates and deletes");

    life.twin.vacuum();
    life.query("VACUUM");

    life.insert(rows + added..rows + 2 * added);
    life.query("the reuse of TIDs");

    life.twin.indexed.run("SELECT bsi_compact('t_bsi')");
    life.twin.vacuum();
    life.query("compaction");
    life.comparisons
}

struct Life<'a> {
    shape: &'a Shape,
    seed: u64,
    rng: Rng,
    twin: Twin,
    comparisons: usize,
    mismatches: Vec<(Mismatch, String)>,
}

impl Life<'_> {
    fn insert(&mut self, ids: Range<i32>) {
        let mut data = String::new();
        for id in ids {
            data += &format!("{id}\t{}", self.rng.u16(..1000));
            for column in self.shape.columns {
                let value = column.stored(&mut self.rng, id);
                data.push('\t');
                data += &value.map_or("\\N".into(), |value| value.replace('\\', "\\\\"));
            }
            data.push('\n');
        }
        for session in [&mut self.twin.plain, &mut self.twin.indexed] {
            let mut copy = session.client.copy_in("COPY t FROM STDIN").unwrap();
            copy.write_all(data.as_bytes()).unwrap();
            copy.finish().unwrap();
        }
    }

    fn update(&mut self) {
        let step = (self.shape.rows / 1000).max(13);
        for _ in 0..4 {
            let column = pick(&mut self.rng, self.shape.columns);
            let value = column.stored(&mut self.rng, 0);
            let value = value.map_or("NULL".into(), |value| crate::harness::quote(&value));
            let (name, which) = (column.name, self.rng.i32(0..step));
            self.twin.run(&format!("UPDATE t SET {name} = {value} WHERE id % {step} = {which}"));
        }
        // No index covers this column, so the updates are HOT where the page has room.
        self.twin.run(&format!("UPDATE t SET payload = payload + 1 WHERE id % {step} = 5"));
    }

    fn query(&mut self, stage: &str) {
        for _ in 0..self.shape.queries_per_stage {
            let query = Query::generate(self.shape, self.rng.fork(), self.comparisons);
            self.comparisons += 1;
            let context = format!("after {stage}: {query}");
            let _note = NoteOnPanic(format!("BSI_SEED={} {context}", self.seed));
            if let Err(mismatch) = self.compare(&query) {
                self.mismatches.push((mismatch, context));
            }
        }
        self.twin.indexed.run("SELECT bsi_check('t_bsi')");
    }

    fn compare(&mut self, query: &Query) -> Result<(), Mismatch> {
        let order = Order::of(&query.sql);
        let outcome = match query.prepared() {
            None => self.twin.compare(query.route, &query.sql, order),
            Some((prepare, execute)) => {
                self.twin.run(&prepare);
                let outcome = self.twin.compare(query.route, &execute, order);
                self.twin.run("DEALLOCATE generated");
                outcome
            }
        };
        if let Some(error) = outcome? {
            let is_intended = query.may_fail && error.code().code().starts_with("22");
            assert!(is_intended, "the generator wrote a faulty query: {error}");
        }
        Ok(())
    }
}

/// Mismatches are reported at the end, so that an unintended plan does not hide a wrong answer,
/// and also when something else ends the test early.
impl Drop for Life<'_> {
    fn drop(&mut self) {
        let (answers, plans): (Vec<_>, Vec<_>) = self
            .mismatches
            .iter()
            .partition(|(mismatch, _)| matches!(mismatch, Mismatch::Answer(_)));
        for (mismatch, context) in answers.iter().take(REPORTED).chain(plans.iter().take(REPORTED))
        {
            eprintln!("BSI_SEED={} {context}\n{mismatch}\n", self.seed);
        }
        assert!(
            self.mismatches.is_empty() || std::thread::panicking(),
            "BSI_SEED={}: {} wrong answers and {} unintended plans in {} queries",
            self.seed,
            answers.len(),
            plans.len(),
            self.comparisons
        );
    }
}

struct NoteOnPanic(String);

impl Drop for NoteOnPanic {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.0);
        }
    }
}
