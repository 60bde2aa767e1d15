//! Generated queries around the nodes give the rows and the errors that they give with no index.
//!
//! Where `generator` varies values and conditions, this varies what surrounds them. A new shape of
//! query or expression is a line in `cases.grammar`.

mod case;
mod failure;
mod grammar;
mod report;
mod tables;

use fastrand::Rng;

use crate::harness::environment::{announce, queries, seed};
use crate::harness::private_server;
use case::{Case, Difference};
use grammar::{Derivation, Grammar};
use report::Report;
use tables::{Tables, Verdict};

/// After this many cases, the tables are made anew with other values.
const CASES_PER_ROUND: usize = 2000;
/// How many differences of each kind are reduced and printed.
const EXAMPLES: usize = 2;

struct Generator {
    grammar: Grammar,
    major_version: u32,
}

impl Generator {
    fn case(&self, derivation: &Derivation) -> Case {
        let text = self.grammar.text(derivation);
        match self.major_version {
            15 => Case(text.replace("debug_parallel_query", "force_parallel_mode")),
            _ => Case(text),
        }
    }

    /// Simplifies a case for as long as it keeps its symptom, and describes what is left.
    fn reduce(&self, tables: &mut Tables, derivation: &Derivation, found: Difference) -> String {
        for simpler in self.grammar.simpler(derivation) {
            match tables.judge(&self.case(&simpler)) {
                Verdict::Different(next) if next.symptom == found.symptom => {
                    return self.reduce(tables, &simpler, next);
                }
                _ => {}
            }
        }
        format!("{};\n{:.3000}", self.case(derivation).0, found.detail)
    }

    fn try_one(&self, tables: &mut Tables, rng: &mut Rng, report: &mut Report) {
        let derivation = self.grammar.derive("case", rng);
        report.cases += 1;
        match tables.judge(&self.case(&derivation)) {
            Verdict::Same(outcome) => report.note_agreement(&outcome),
            Verdict::Unsettled => report.unsettled += 1,
            Verdict::Different(difference) => {
                let subject = derivation.choice_in("query").unwrap_or(derivation.ending());
                let name = format!("{subject}: {}", difference.symptom);
                let kind = report.kinds.entry(name).or_default();
                kind.count += 1;
                if kind.count <= EXAMPLES {
                    let example = self.reduce(tables, &derivation, difference);
                    kind.examples.push(format!("-- with :seed {}\n{example}", tables.seed));
                }
            }
        }
    }
}

#[test]
fn queries_around_the_nodes_agree_with_no_index() {
    let server = private_server().set("log_min_messages", "fatal").start().unwrap();
    let generator = Generator {
        grammar: Grammar::parse(include_str!("cases.grammar")),
        major_version: server.installation().major_version(),
    };
    let mut rng = Rng::with_seed(seed());
    let mut report = Report::default();
    while report.cases < queries() {
        let mut tables = Tables::create(&server, rng.u32(..));
        for _ in 0..CASES_PER_ROUND.min(queries() - report.cases) {
            generator.try_one(&mut tables, &mut rng, &mut report);
        }
        tables.remove(&server);
    }
    announce(&format!("{report}; BSI_SEED={}", seed()));
    report.assert_clean();
}
