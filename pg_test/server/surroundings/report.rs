//! What a run covered, and the kinds of difference that it found.

use std::collections::BTreeMap;
use std::fmt;

use super::case::Outcome;

/// Texts of plans, each with the least share of the cases, in percent, that must show it.
const COVERAGE: [(&str, f64); 16] = [
    ("BSI Scan", 10.0),
    ("BSI Top-K", 5.0),
    ("BSI Aggregate", 5.0),
    ("BSI Multiset", 1.0),
    ("Once Per Value", 1.0),
    ("Once Per Bucket", 1.0),
    ("On Slices", 1.0),
    ("Later Cond", 0.5),
    ("Join Cond", 1.0),
    ("Left Join Cond", 0.3),
    ("Anti Join Cond", 0.05),
    ("Unnest:", 1.0),
    ("Looked Up", 0.5),
    ("Columns From Index", 1.0),
    ("Bitmap Index Scan", 0.5),
    ("Gather", 0.5),
];

/// The largest share of the cases, in percent, whose outcome may depend on PostgreSQL's own plan.
const MOST_UNSETTLED: f64 = 0.5;

#[derive(Default)]
pub struct Kind {
    pub count: usize,
    pub examples: Vec<String>,
}

#[derive(Default)]
pub struct Report {
    pub cases: usize,
    pub unsettled: usize,
    pub kinds: BTreeMap<String, Kind>,
    errors: usize,
    shown: [usize; COVERAGE.len()],
}

impl Report {
    pub fn note_agreement(&mut self, outcome: &Outcome) {
        let Outcome::Rows { plans, .. } = outcome else { return self.errors += 1 };
        for ((text, _), count) in COVERAGE.iter().zip(&mut self.shown) {
            *count += usize::from(plans.contains(text));
        }
    }

    fn percent(&self, count: usize) -> f64 {
        100.0 * count as f64 / self.cases as f64
    }

    pub fn assert_clean(&self) {
        assert!(self.kinds.is_empty(), "{} kinds of difference", self.kinds.len());
        assert!(self.percent(self.unsettled) <= MOST_UNSETTLED, "too many cases are unsettled");
        for ((text, least), count) in COVERAGE.into_iter().zip(self.shown) {
            assert!(self.percent(count) >= least, "{text} is in under {least}% of the cases");
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, kind) in &self.kinds {
            writeln!(f, "== {name}, {} times\n{}", kind.count, kind.examples.join("\n"))?;
        }
        let differences: usize = self.kinds.values().map(|kind| kind.count).sum();
        write!(
            f,
            "{} cases: {differences} differ, {} are unsettled, {} fail alike",
            self.cases, self.unsettled, self.errors
        )?;
        for ((text, _), count) in COVERAGE.into_iter().zip(self.shown) {
            write!(f, "; {text} in {:.1}%", self.percent(count))?;
        }
        Ok(())
    }
}
