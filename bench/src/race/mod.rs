//! Timing several contenders on the same queries, and checking that they agree.

mod agreement;
mod contender;
pub mod suite;

use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};

pub use self::agreement::Agreement;
pub use self::contender::{Contender, Role};
use crate::duckdb::DuckDb;
use crate::index::{build_all, hide_others};
use crate::plan;
use crate::report::{Bar, Value};
use crate::server::{Rows, Server, abridged};

/// How many different queries make up a case.
pub const QUERIES: usize = 6;

/// Passes over the queries go on for this long. There is always one.
pub const TIME_BOX: Duration = Duration::from_millis(400);

/// A peer runs under the fastest of these.
const PEER_SETTINGS: [&str; 3] = [
    "SET LOCAL jit = off; SET LOCAL max_parallel_workers_per_gather = 0",
    "SET LOCAL jit = off; SET LOCAL max_parallel_workers_per_gather = DEFAULT;
     SET LOCAL parallel_setup_cost = 0; SET LOCAL parallel_tuple_cost = 0.001",
    "SET LOCAL jit = on; SET LOCAL max_parallel_workers_per_gather = DEFAULT;
     SET LOCAL parallel_setup_cost = DEFAULT; SET LOCAL parallel_tuple_cost = DEFAULT",
];

pub struct Race<'a> {
    /// The label of its rows in the report.
    pub case: &'a str,
    pub table: &'a str,
    pub agreement: Agreement,
}

pub struct Finish {
    pub name: String,
    role: Role,
    /// The mean over the queries of each one's median.
    pub time: Duration,
}

/// The contenders that finished with the right answers.
pub struct Standings {
    case: String,
    pub finishes: Vec<Finish>,
}

impl Race<'_> {
    /// A contender that fails is reported, and does not stop the others.
    pub fn run(&self, server: &mut Server, contenders: &[Contender]) -> Result<Standings> {
        let mut finishes = Vec::new();
        let mut reference: Option<(&str, Vec<Rows>)> = None;
        let mut disagreed = false;
        for contender in contenders {
            if contender.role != Role::Bsi && !server.options.peers {
                continue;
            }
            let label = format!("{}, {}", self.case, contender.name);
            let laps = match self.measure(server, contender) {
                Ok(laps) => laps,
                Err(error) => {
                    server.report.fail(&error.context(label));
                    server.reconnect()?;
                    continue;
                }
            };
            let (times, answers): (Vec<Duration>, Vec<Rows>) = laps.into_iter().unzip();
            if contender.comparable {
                let (name, wanted) =
                    reference.get_or_insert_with(|| (&contender.name, answers.clone()));
                if let Err(error) = self.compare(contender, &answers, wanted) {
                    server.report.fail(&error.context(format!("{label} disagrees with {name}")));
                    disagreed = true;
                }
            }
            if contender.role != Role::Oracle {
                let time = server.report.record_times(self.case, &contender.name, &times);
                let (name, role) = (contender.name.clone(), contender.role);
                finishes.push(Finish { name, role, time });
            }
        }
        // Nobody knows who was right, so no bar can be met.
        if disagreed {
            finishes.clear();
        }
        Ok(Standings { case: self.case.into(), finishes })
    }

    fn measure(&self, server: &mut Server, contender: &Contender) -> Result<Vec<(Duration, Rows)>> {
        let queries = &contender.queries;
        ensure!(!queries.is_empty(), "the data yields no queries at this scale");
        if let Role::DuckDb { enums } = contender.role {
            let duckdb = DuckDb::holding(server, &[self.table], enums)?;
            duckdb.timed_rows(&queries[0])?;
            return repeat(queries, TIME_BOX, |query| duckdb.timed_rows(query));
        }
        as_contender(server, contender, |server| {
            if contender.role == Role::Oracle {
                return Ok(vec![server.timed_rows(&queries[0])?]);
            }
            server.warm(self.table)?;
            contender.indexes.iter().try_for_each(|index| server.warm(&index.name))?;
            if contender.role == Role::Peer {
                choose_settings(server, &queries[0])?;
            }
            queries
                .iter()
                .try_for_each(|query| plan::expect(server, query, &contender.expected))?;
            if contender.role == Role::Bsi {
                for query in queries {
                    let plan = plan::explain(server, "ANALYZE, BUFFERS", query)?;
                    server.report.plans.push(format!("{query};\n{plan}"));
                }
            }
            let Some(write) = &contender.write else {
                return repeat(queries, TIME_BOX, |query| server.timed_rows(query));
            };
            let mut writer = server.connect()?;
            repeat(queries, TIME_BOX, |query| {
                writer.batch_execute(write)?;
                server.timed_rows(query)
            })
        })
    }

    fn compare(&self, contender: &Contender, answers: &[Rows], wanted: &[Rows]) -> Result<()> {
        let mut all = contender.queries.iter().zip(answers).zip(wanted);
        match all.find(|((_, got), wanted)| !self.agreement.holds(got, wanted)) {
            None => Ok(()),
            Some(((query, got), wanted)) => Err(anyhow!(
                "{}\ngave {}\n not {}",
                abridged(query),
                abridged(&got.join(" ")),
                abridged(&wanted.join(" "))
            )),
        }
    }
}

/// Runs `work` with the contender's indexes and settings, and no others.
pub fn as_contender<T>(
    server: &mut Server,
    contender: &Contender,
    work: impl FnOnce(&mut Server) -> Result<T>,
) -> Result<T> {
    build_all(server, &contender.indexes)?;
    server.rolled_back(|server| {
        if contender.write.is_none() {
            hide_others(server, &contender.indexes)?;
        }
        server.execute(&contender.setup)?;
        work(server)
    })
}

fn choose_settings(server: &mut Server, query: &str) -> Result<()> {
    // The first plan of a session pays for loading catalogs.
    plan::explain(server, "COSTS", query)?;
    let mut best = (Duration::MAX, "");
    for settings in PEER_SETTINGS {
        server.execute(settings)?;
        // A quick query is noisy, and cheap to repeat.
        let (start, mut time) = (Instant::now(), Duration::MAX);
        while start.elapsed() < TIME_BOX / 8 {
            time = time.min(server.timed_rows(query)?.0);
        }
        best = best.min((time, settings));
    }
    server.execute(best.1)
}

/// Each query's median time, and its answer.
pub fn repeat<Q>(
    queries: &[Q],
    time_box: Duration,
    mut run: impl FnMut(&Q) -> Result<(Duration, Rows)>,
) -> Result<Vec<(Duration, Rows)>> {
    let mut laps = vec![(Vec::new(), Rows::new()); queries.len()];
    let start = Instant::now();
    while laps[0].0.is_empty() || start.elapsed() < time_box {
        for (query, (times, answer)) in queries.iter().zip(&mut laps) {
            let (time, rows) = run(query)?;
            times.push(time);
            *answer = rows;
        }
    }
    let median = |mut times: Vec<Duration>| {
        times.sort_unstable();
        times[(times.len() - 1) / 2]
    };
    Ok(laps.into_iter().map(|(times, answer)| (median(times), answer)).collect())
}

impl Standings {
    pub fn time_of(&self, name: &str) -> Option<Duration> {
        self.finishes.iter().find(|finish| finish.name == name).map(|finish| finish.time)
    }

    /// Records the bar that the contender "bsi" is `factor` times as fast as PostgreSQL's best.
    pub fn require_over_best_peer(&self, server: &mut Server, factor: f64) {
        let peers = self.finishes.iter().filter(|finish| finish.role == Role::Peer);
        let best = peers.min_by_key(|finish| finish.time);
        self.require(server, "bsi", best.map_or("the best peer", |finish| &finish.name), factor);
    }

    /// Records the bar that one contender is `factor` times as fast as another.
    pub fn require(&self, server: &mut Server, fast: &str, slow: &str, factor: f64) {
        if server.options.peers {
            let times = self.time_of(fast).zip(self.time_of(slow));
            let speedup = times.map(|(fast, slow)| slow.div_duration_f64(fast));
            let what = format!("{}: speed of {fast} over {slow}", self.case);
            server.report.bars.push(Bar::at_least(&what, Value::Ratio, speedup, factor));
        }
    }
}
