//! Partitions on other servers, reached over loopback through postgres_fdw.

use bsi_cluster::{Cluster, SUPERUSER};

use crate::harness::environment::{announce_skip, installation};
use crate::harness::pages::{self, Example};
use crate::harness::route::DEFAULT;
use crate::harness::{Database, Order, first_difference, items, private_server, shared_server};

/// An example that starts with this line runs on each shard, and any other on the coordinator.
const ON_SHARDS: &str = "-- on each shard";
const ROWS_EACH: i32 = 30_000;

struct Shard {
    database: Database,
    server: Cluster,
}

impl Shard {
    /// Two shards with one password, or none if postgres_fdw is not installed.
    fn pair() -> Option<([Self; 2], String)> {
        if !installation().has_extension("postgres_fdw") {
            announce_skip("postgres_fdw");
            return None;
        }
        let password: String = std::iter::repeat_with(fastrand::alphanumeric).take(24).collect();
        let shards = [(); 2].map(|()| {
            let server = private_server()
                .listen_on_loopback()
                .set("session_preload_libraries", "auto_explain")
                .set("auto_explain.log_min_duration", 0)
                .set("auto_explain.log_analyze", true)
                .set("auto_explain.log_timing", false)
                .start()
                .unwrap();
            let database = Database::on(&server);
            database.session().run(&format!("ALTER ROLE {SUPERUSER} PASSWORD '{password}'"));
            Self { database, server }
        });
        Some((shards, format!("user '{SUPERUSER}', password '{password}'")))
    }

    fn address(&self) -> String {
        format!("host '127.0.0.1', port '{}', dbname '{}'", self.server.port(), self.database.name)
    }
}

#[test]
fn each_shard_ranks_from_its_own_index_and_sends_few_rows() {
    let Some((shards, login)) = Shard::pair() else { return };
    let database = Database::new();
    let mut session = database.session();
    session.run(&format!(
        "CREATE EXTENSION postgres_fdw; CREATE TABLE whole AS {};
         CREATE TABLE items (LIKE whole) PARTITION BY RANGE (id)",
        items::select(0..2 * ROWS_EACH, 0)
    ));
    for (shard, n) in shards.iter().zip(0..) {
        let (first, end) = (n * ROWS_EACH, (n + 1) * ROWS_EACH);
        let mut remote = shard.database.session();
        remote.run(&format!(
            "{}; {}; {}",
            items::table(0),
            items::insert(first..end),
            items::INDEX
        ));
        remote.run("VACUUM ANALYZE items");
        session.run(&format!(
            "CREATE SERVER shard_{n} FOREIGN DATA WRAPPER postgres_fdw
             OPTIONS ({}, extensions 'bsi', use_remote_estimate 'true');
             CREATE USER MAPPING FOR CURRENT_USER SERVER shard_{n} OPTIONS ({login});
             CREATE FOREIGN TABLE items_{n} PARTITION OF items FOR VALUES FROM ({first}) TO ({end})
             SERVER shard_{n} OPTIONS (table_name 'items')",
            shard.address()
        ));
    }

    session.run("SET enable_partitionwise_aggregate = on");
    session.steer(
        DEFAULT.showing(&["Merge Append", "Foreign Scan"]).without(&["->  Sort"]),
        items::RANKING,
    );
    for sql in [
        items::RANKING,
        items::THRESHOLD,
        items::FACETS,
        "SELECT bsi_agg(id, price) FROM items WHERE price < 9",
    ] {
        let expected = session.rows(&sql.replace("FROM items", "FROM whole"));
        assert_eq!(first_difference(&session.rows(sql), &expected, Order::of(sql)), None, "{sql}");
    }

    // PostgreSQL pushes an aggregate down only to a single foreign table, so we add the shards up.
    let part = |table| {
        format!("SELECT count(*) AS n, bsi_agg(price, id) AS b FROM {table} WHERE in_stock")
    };
    assert_eq!(
        session.row(&format!(
            "SELECT sum(n), bsi_add_agg(b) FROM ({} UNION ALL {}) s",
            part("items_0"),
            part("items_1")
        )),
        session.row(&part("whole"))
    );
    for shard in &shards {
        let log = shard.server.log().unwrap();
        let rows_from = |node: &str| {
            let runs = log.lines().filter(|line| line.contains(node));
            let figures =
                runs.filter_map(|line| line.split_once("actual rows=")?.1.split(' ').next());
            figures.map(|rows| rows.parse::<f64>().unwrap()).sum::<f64>()
        };
        // postgres_fdw fetches 100 rows at a time.
        assert!((1.0..=100.0).contains(&rows_from("BSI Top-K")), "{log}");
        assert!(rows_from("BSI Aggregate") >= 1.0, "{log}");
    }
}

/// Replaces those options of a statement that say where to connect, or as whom.
fn with_options(statement: &str, ours: &str) -> String {
    let (head, rest) = statement.split_once("OPTIONS (").expect("a statement with OPTIONS (...)");
    let (options, tail) = rest.split_once(')').unwrap();
    let replaced = ["host", "hostaddr", "service", "port", "dbname", "user", "password"];
    let is_kept = |option: &&str| !replaced.contains(&option.split_whitespace().next().unwrap());
    let options: Vec<_> = options.split(',').filter(is_kept).chain([ours]).collect();
    format!("{head}OPTIONS ({}){tail}", options.join(","))
}

#[test]
fn the_manuals_examples_of_sharding_run() {
    for (page, mut examples) in pages::read_all() {
        examples.retain(|example| example.needs("postgres_fdw"));
        if examples.is_empty() {
            continue;
        }
        let Some((shards, login)) = Shard::pair() else { return };
        let (on_shards, mut on_coordinator): (Vec<Example>, Vec<Example>) = examples
            .into_iter()
            .partition(|example| example.sql.to_lowercase().starts_with(ON_SHARDS));
        for Shard { server, database } in &shards {
            pages::try_run(server, &database.name, &on_shards)
                .unwrap_or_else(|e| panic!("{page}, {e}"));
        }
        let mut addresses = shards.iter().map(Shard::address).cycle();
        for example in &mut on_coordinator {
            let redirect = |statement: String| match statement.to_uppercase() {
                upper if upper.contains("CREATE SERVER") => {
                    with_options(&statement, &addresses.next().unwrap())
                }
                upper if upper.contains("CREATE USER MAPPING") => with_options(&statement, &login),
                _ => statement,
            };
            example.sql = pages::statements(&example.sql).into_iter().map(redirect).collect();
        }
        let database = Database::new();
        pages::try_run(shared_server(), &database.name, &on_coordinator)
            .unwrap_or_else(|e| panic!("{page}, {e}"));
    }
}
