//! Each lossy form on the kind of data that it is meant for, beside its peers.

use anyhow::Result;
use fastrand::Rng;
use postgres::types::Type;

use super::footprint;
use crate::data::{Copy, copy_into, derive_table, ensure_table, gcide};
use crate::index::Index;
use crate::plan;
use crate::race::{Agreement, Contender, QUERIES, Race, Role, as_contender};
use crate::report::{Bar, Value};
use crate::server::{Server, literal};

/// A name, and what follows `USING`.
type Form = (&'static str, &'static str);

struct Trial<'a> {
    case: &'a str,
    table: &'a str,
    /// The column under test, which keeps apart the names of several trials on one table.
    column: &'a str,
    conditions: &'a [String],
    lossy: Form,
    /// The lossy form is held to half the size of the smallest of these.
    exact: &'a [Form],
    other_lossy: &'a [Form],
    has_bars: bool,
}

impl Trial<'_> {
    fn run(&self, server: &mut Server) -> Result<()> {
        let Self { case, table, .. } = *self;
        let query = |condition| format!("SELECT id FROM {table} WHERE {condition}");
        let queries: Vec<String> = self.conditions.iter().map(query).collect();
        let contender = |&(name, definition): &Form| {
            let suffix = name.to_lowercase().replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            let index = Index::new(table, &format!("{}_{suffix}", self.column), definition);
            match definition.starts_with("bsi") {
                true => Contender::bsi_scan(&index, &queries).named(name),
                false => Contender::peer(name, &[index], &queries),
            }
        };
        let forms = [&[self.lossy], self.exact, self.other_lossy].concat();
        let mut field: Vec<Contender> = forms.iter().map(contender).collect();
        field.push(Contender::scan(&queries));
        let standings = Race { case, table, agreement: Agreement::Multiset }.run(server, &field)?;

        let (mut lossy_size, mut exact_sizes) = (None, Vec::new());
        for contender in field.iter().filter(|contender| !contender.indexes.is_empty()) {
            let name = contender.name.as_str();
            if standings.time_of(name).is_none() {
                continue;
            }
            let size = footprint::record(server, case, name, &contender.indexes)?.bytes;
            if name == self.lossy.0 {
                lossy_size = Some(size);
            } else if self.exact.iter().any(|form| form.0 == name) {
                exact_sizes.push(size);
            }
            let rejected = false_candidates(server, contender)?;
            server.report.record(case, name, [("False candidates", Value::Count(rejected))]);
        }

        if self.has_bars && server.options.peers {
            let smallest = exact_sizes.into_iter().reduce(f64::min);
            let share = lossy_size.zip(smallest).map(|(lossy, exact)| lossy / exact);
            let what = format!("{case}: size against the smallest exact index");
            server.report.bars.push(Bar::at_most(&what, Value::Ratio, share, 0.5));
            standings.require(server, self.lossy.0, "scan", 10.0);
        }
        Ok(())
    }

    /// Runs the trial, and then again on a copy of the table sorted by the column, with fewer peers.
    fn run_unsorted_and_sorted(&self, server: &mut Server) -> Result<()> {
        self.run(server)?;
        let order = self.column;
        let (case, table) =
            (&format!("{}, sorted", self.case), &format!("{}_by_{order}", self.table));
        let create = format!("CREATE TABLE {table} AS TABLE {} ORDER BY {order}", self.table);
        derive_table(server, table, &create)?;
        let only = |forms: &[Form], method| -> Vec<Form> {
            forms.iter().copied().filter(|form| form.1.starts_with(method)).collect()
        };
        let (exact, other_lossy) = (&only(self.exact, "bsi"), &only(self.other_lossy, "brin"));
        Trial { case, table, exact, other_lossy, has_bars: false, ..*self }.run(server)
    }
}

/// The mean number of rows that a query fetches and rejects.
fn false_candidates(server: &mut Server, contender: &Contender) -> Result<f64> {
    as_contender(server, contender, |server| {
        if contender.role == Role::Peer {
            server.execute("SET LOCAL jit = off")?;
        }
        let removed = contender.queries.iter().map(|query| plan::rows_removed(server, query));
        Ok(removed.sum::<Result<f64>>()? / contender.queries.len() as f64)
    })
}

/// Makes a table of an `id` and `columns`, whose values `write` supplies.
fn generate(
    server: &mut Server,
    table: &str,
    rows: usize,
    columns: &[&str],
    mut write: impl FnMut(&mut Copy, &mut Rng, i32),
) -> Result<()> {
    let rows = server.options.scaled(rows) as i32;
    ensure_table(server, table, |server| {
        server.execute(&format!("CREATE TABLE {table} (id int, {})", columns.join(", ")))?;
        let mut rng = Rng::with_seed(6);
        copy_into(server, table, |copy| {
            for id in 0..rows {
                write(copy.row(1 + columns.len() as i16)?.int(id), &mut rng, id);
            }
            Ok(())
        })
    })
}

/// An expression's value in a few arbitrary rows, as constants.
fn samples(server: &mut Server, table: &str, expression: &str) -> Result<Vec<String>> {
    let sql = format!("SELECT {expression} FROM {table} ORDER BY hashint4(id) LIMIT {QUERIES}");
    Ok(server.rows(&sql)?.iter().map(|value| literal(value)).collect())
}

pub fn signatures(server: &mut Server) -> Result<()> {
    generate(server, "batches", 200_000, &["messages uuid[]"], |copy, rng, _| {
        copy.array(&Type::UUID, (0..8).map(|_| rng.u128(..).to_be_bytes()));
    })?;
    let messages = samples(server, "batches", "messages[3:3]")?;
    let conditions: Vec<String> = messages.iter().map(|one| format!("messages @> {one}")).collect();
    let trial = Trial {
        case: "arrays of uuids",
        table: "batches",
        column: "messages",
        conditions: &conditions,
        lossy: ("bsi signatures", "bsi (messages array_signature_ops)"),
        exact: &[("bsi exact", "bsi (messages)"), ("GIN", "gin (messages)")],
        other_lossy: &[(
            "bsi signatures, block map",
            "bsi (messages array_signature_ops (block_map = on))",
        )],
        has_bars: true,
    };
    trial.run(server)?;

    gcide::load(server)?;
    let choice = format!("WHERE ndoc BETWEEN 5 AND 50 ORDER BY md5(word) LIMIT {QUERIES}");
    let words = gcide::words(server, &choice)?;
    let conditions: Vec<String> =
        words.iter().map(|word| format!("body @@ '{word}'::tsquery")).collect();
    let trial = Trial {
        case: "dictionary entries",
        table: "gcide",
        column: "body",
        conditions: &conditions,
        lossy: ("bsi signatures", "bsi (body tsvector_signature_ops)"),
        exact: &[("bsi exact", "bsi (body)"), ("GIN", "gin (body)")],
        other_lossy: &[("GiST", "gist (body)")],
        has_bars: false,
    };
    trial.run(server)
}

pub fn trigrams(server: &mut Server) -> Result<()> {
    const PATHS: [&str; 6] = ["orders", "customers", "invoices", "shipments", "returns", "carts"];
    generate(server, "requests", 200_000, &["line text"], |copy, rng, _| {
        let method = ["GET", "GET", "PUT", "POST"][rng.usize(..4)];
        let session: String = (0..24).map(|_| rng.alphanumeric()).collect();
        let (path, item) = (PATHS[rng.usize(..PATHS.len())], rng.u32(..1_000_000));
        copy.bytes(format!("{method} /api/{path}/{item}?session={session}"));
    })?;
    let patterns = samples(server, "requests", "'%' || right(line, 10) || '%'")?;
    let conditions: Vec<String> =
        patterns.iter().map(|pattern| format!("line LIKE {pattern}")).collect();
    let trial = Trial {
        case: "log lines",
        table: "requests",
        column: "line",
        conditions: &conditions,
        lossy: ("bsi signatures", "bsi (line text_signature_ops)"),
        exact: &[("pg_trgm GIN", "gin (line gin_trgm_ops)")],
        other_lossy: &[("pg_trgm GiST", "gist (line gist_trgm_ops(siglen = 64))")],
        has_bars: true,
    };
    trial.run_unsorted_and_sorted(server)
}

/// Readings arrive in bursts: each thousand come from eight of 5,000 devices.
fn load_readings(server: &mut Server) -> Result<()> {
    let mut active = [0; 8];
    generate(server, "readings", 1_000_000, &["device text", "value float8"], |copy, rng, id| {
        if id % 1000 == 0 {
            active.fill_with(|| rng.u32(..5000));
        }
        let value = 100.0 * (rng.f64() + rng.f64());
        copy.bytes(format!("device-{:04}", active[rng.usize(..8)])).bytes(value.to_be_bytes());
    })
}

pub fn bins(server: &mut Server) -> Result<()> {
    load_readings(server)?;
    let lows = samples(server, "readings", "value")?;
    let range = |low| format!("value BETWEEN {low} AND {low}::float8 + 0.05");
    let conditions: Vec<String> = lows.iter().map(range).collect();
    let trial = Trial {
        case: "ranges of a float",
        table: "readings",
        column: "value",
        conditions: &conditions,
        lossy: ("bsi 1024 bins", "bsi (value) WITH (bins = 1024)"),
        exact: &[("bsi slices", "bsi (value)"), ("b-tree", "btree (value)")],
        other_lossy: &[("BRIN", "brin (value)")],
        has_bars: true,
    };
    trial.run_unsorted_and_sorted(server)
}

pub fn pages(server: &mut Server) -> Result<()> {
    load_readings(server)?;
    let devices = samples(server, "readings", "device")?;
    let conditions: Vec<String> =
        devices.iter().map(|device| format!("device = {device}")).collect();
    let trial = Trial {
        case: "one device",
        table: "readings",
        column: "device",
        conditions: &conditions,
        lossy: ("bsi 4 pages per bit", "bsi (device) WITH (pages_per_bit = 4)"),
        exact: &[("bsi exact", "bsi (device)"), ("b-tree", "btree (device)")],
        other_lossy: &[
            ("BRIN", "brin (device)"),
            ("bloom", "bloom (device) WITH (length = 32, col1 = 6)"),
        ],
        has_bars: true,
    };
    trial.run_unsorted_and_sorted(server)
}
