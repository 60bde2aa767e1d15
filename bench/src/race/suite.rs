//! Many different queries, each timed with bsi, with no bsi index ("plain") and by DuckDB.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::{Agreement, Contender, Role, TIME_BOX, as_contender, repeat};
use crate::duckdb::{self, DuckDb};
use crate::index::{Index, build_all};
use crate::plan;
use crate::report::{Bar, Value};
use crate::server::{Memory, Rows, Server, abridged};

/// A query's name and text.
pub type Query = (String, String);

pub struct Suite<'a> {
    pub name: &'a str,
    pub tables: &'a [&'a str],
    /// The indexes that plain has too.
    pub btrees: Vec<Index>,
    pub bsi: Vec<Index>,
    pub queries: Vec<Query>,
    /// How bsi's answers must agree with plain's.
    pub agreement: Agreement,
    /// Whether plain may have parallel workers.
    pub parallel: bool,
    pub duckdb: bool,
    /// The least speed of bsi over plain, for each query.
    pub floor: f64,
}

/// The times of a query. One is lacking if it was not asked for, or the answer was wrong.
#[derive(Clone, Copy, Default)]
pub struct Times {
    bsi: Option<Duration>,
    plain: Option<Duration>,
    duckdb: Option<Duration>,
}

impl Times {
    pub fn over_plain(&self) -> Option<f64> {
        Some(self.plain?.div_duration_f64(self.bsi?))
    }

    pub fn over_duckdb(&self) -> Option<f64> {
        Some(self.duckdb?.div_duration_f64(self.bsi?))
    }
}

pub fn geometric_mean(times: &[Times], gain: fn(&Times) -> Option<f64>) -> Option<f64> {
    let logs: Option<f64> = times.iter().map(|times| gain(times).map(f64::ln)).sum();
    Some((logs? / times.len() as f64).exp())
}

impl Suite<'_> {
    /// Reports each query and its bar, and returns its times with the benchmark's memory settings.
    pub fn run(&mut self, server: &mut Server) -> Result<Vec<Times>> {
        if !self.duckdb {
            // Its copies of earlier tables take gigabytes.
            server.duckdb = None;
        }
        build_all(server, &self.btrees)?;
        self.bsi.retain(|index| index.build(server).map_err(|e| server.report.fail(&e)).is_ok());

        let (mut times, answers) = self.time_postgres(server, Memory::Ample)?;
        if self.duckdb && server.options.peers {
            self.time_duckdb(server, &mut times, &answers)?;
        }
        server.restart_with(Memory::Default)?;
        let frugal = self.time_postgres(server, Memory::Default);
        server.restart_with(Memory::Ample)?;
        let (frugal, _) = frugal?;

        for (((name, _), times), frugal) in self.queries.iter().zip(&times).zip(&frugal) {
            let figures = [
                ("bsi", times.bsi.map(Value::from)),
                ("Plain", times.plain.map(Value::from)),
                ("DuckDB", times.duckdb.map(Value::from)),
                ("Gain", times.over_plain().map(Value::Ratio)),
                ("Gain, default memory", frugal.over_plain().map(Value::Ratio)),
            ];
            let measured = figures.into_iter().filter_map(|(name, value)| Some((name, value?)));
            server.report.record(name, "", measured);
            self.require(server, &format!("{name} over plain"), times.over_plain(), self.floor);
        }
        let gains: Option<Vec<f64>> = frugal.iter().map(Times::over_plain).collect();
        let least = gains.and_then(|gains| gains.into_iter().reduce(f64::min));
        self.require(server, "least over plain, default memory", least, self.floor.min(1.0));
        Ok(times)
    }

    /// Records a bar on a speed of bsi.
    pub fn require(&self, server: &mut Server, what: &str, gain: Option<f64>, goal: f64) {
        if server.options.peers {
            let what = format!("{}: {what}", self.name);
            server.report.bars.push(Bar::at_least(&what, Value::Ratio, gain, goal));
        }
    }

    /// Each query's times, and plain's answer.
    fn time_postgres(
        &self,
        server: &mut Server,
        memory: Memory,
    ) -> Result<(Vec<Times>, Vec<Option<Rows>>)> {
        let indexes = self.btrees.iter().chain(&self.bsi).map(|index| index.name.as_str());
        self.tables.iter().copied().chain(indexes).try_for_each(|name| server.warm(name))?;
        let mut plain = Contender::new(Role::Peer, "plain", &[]);
        plain.indexes.clone_from(&self.btrees);
        if !self.parallel {
            plain = plain.after("SET LOCAL max_parallel_workers_per_gather = 0");
        }
        let mut bsi = Contender::new(Role::Bsi, "bsi", &[]);
        bsi.indexes = [&self.btrees[..], &self.bsi].concat();

        let time_query = |query: &Query| {
            let ours = self.time_one(server, &bsi, query, memory);
            let theirs = server.options.peers.then(|| self.time_one(server, &plain, query, memory));
            let (plain, wanted) = theirs.flatten().unzip();
            let is_right = |(_, got): &(Duration, Rows)| {
                let check = |wanted| check(self.agreement, "bsi", query, got, wanted);
                wanted.as_ref().map_or(Ok(()), check).map_err(|e| server.report.fail(&e)).is_ok()
            };
            let bsi = ours.filter(is_right).map(|(time, _)| time);
            (Times { bsi, plain, duckdb: None }, wanted)
        };
        Ok(self.queries.iter().map(time_query).unzip())
    }

    /// A query that fails is reported, and does not stop the others.
    fn time_one(
        &self,
        server: &mut Server,
        contender: &Contender,
        (name, sql): &Query,
        memory: Memory,
    ) -> Option<(Duration, Rows)> {
        // A bar near 1× needs more than one run of a slow query to stand out from the noise.
        let is_close = self.floor < 1.0 && memory == Memory::Ample;
        let time_box = if is_close { TIME_BOX * 3 } else { TIME_BOX / 2 };
        let time_box = time_box.mul_f64(server.options.scale.clamp(0.1, 1.0));
        let lap = as_contender(server, contender, |server| {
            server.execute("SET LOCAL statement_timeout = '2min'")?;
            let mut plan = plan::explain(server, "COSTS", sql)?;
            let queries = std::slice::from_ref(sql);
            let lap = repeat(queries, time_box, |sql| server.timed_rows(sql))?.remove(0);
            if contender.role == Role::Bsi && memory == Memory::Ample {
                if lap.0 < TIME_BOX {
                    plan = plan::explain(server, "ANALYZE, BUFFERS", sql)?;
                }
                server.report.plans.push(format!("-- {name}\n{sql};\n{plan}"));
            }
            Ok(lap)
        });
        lap.map_err(|e| server.report.fail(&e.context(format!("{name}, {}", contender.name)))).ok()
    }

    fn time_duckdb(
        &self,
        server: &mut Server,
        times: &mut [Times],
        answers: &[Option<Rows>],
    ) -> Result<()> {
        for enums in [false, true] {
            for ((query, times), wanted) in self.queries.iter().zip(&mut *times).zip(answers) {
                let duckdb = DuckDb::holding(server, self.tables, enums)?;
                let sql = [duckdb::translate(&query.1)];
                let (time, got) =
                    repeat(&sql, TIME_BOX / 4, |sql| duckdb.timed_rows(sql))?.remove(0);
                match wanted.as_ref().map(|to| check(Agreement::Values, "DuckDB", query, &got, to))
                {
                    Some(Err(error)) => server.report.fail(&error),
                    _ => times.duckdb = Some(times.duckdb.map_or(time, |other| other.min(time))),
                }
            }
        }
        Ok(())
    }
}

fn check(agreement: Agreement, who: &str, query: &Query, got: &Rows, wanted: &Rows) -> Result<()> {
    ensure!(
        agreement.holds(got, wanted),
        "{}: {who} disagrees with plain\ngave {}\n not {}",
        query.0,
        abridged(&got.join(" ")),
        abridged(&wanted.join(" "))
    );
    Ok(())
}

/// Reads queries that each follow a line `-- name`.
pub fn parse(file: &str) -> Vec<Query> {
    let named = file.split("-- ").filter_map(|part| part.split_once('\n'));
    named.map(|(name, sql)| (name.into(), sql.trim().trim_end_matches(';').into())).collect()
}
