//! A table distributed by Citus, on a coordinator and two workers that meet over Unix sockets.

use bsi_cluster::Cluster;

use crate::harness::environment::{announce_skip, installation};
use crate::harness::{Order, Session, first_difference, items, pages, private_server};

const DATABASE: &str = "postgres";

/// The coordinator and the workers, or none if Citus is not installed.
fn nodes() -> Option<[Cluster; 3]> {
    if !installation().has_extension("citus") {
        announce_skip("Citus");
        return None;
    }
    let nodes = [(); 3].map(|()| {
        let mut node = private_server()
            .set("shared_preload_libraries", "citus, auto_explain")
            .set("auto_explain.log_min_duration", 0)
            .set("citus.enable_statistics_collection", false)
            .set("citus.shard_count", 4)
            .create()
            .unwrap();
        node.set("citus.local_hostname", node.socket_dir().display()).unwrap();
        node.start().unwrap();
        session(&node).run("CREATE EXTENSION citus");
        node
    });
    let mut coordinator = session(&nodes[0]);
    let functions = ["citus_set_coordinator_host", "citus_add_node", "citus_add_node"];
    for (function, node) in functions.into_iter().zip(&nodes) {
        let (host, port) = (node.socket_dir().display(), node.port());
        coordinator.run(&format!("SELECT {function}('{host}', {port})"));
    }
    Some(nodes)
}

fn session(node: &Cluster) -> Session {
    Session::open(&node.config(DATABASE))
}

#[test]
fn each_shard_answers_from_its_own_index() {
    let Some([coordinator, workers @ ..]) = nodes() else { return };
    let mut session = session(&coordinator);
    // Explaining the coordinator's plan would put one more in a worker's log.
    session.run("SET auto_explain.log_min_duration = -1; CREATE EXTENSION bsi");
    session.run(&format!("{}; CREATE TABLE whole AS TABLE items", items::table(120_000)));
    session.run("SELECT create_distributed_table('items', 'id')");
    session.run(items::INDEX);
    session.run("VACUUM ANALYZE items");

    let sums = "SELECT bsi_agg(id, price) FROM items WHERE in_stock";
    let sums_by_shard = format!(
        "SELECT bsi_add_agg(nullif(result, '')::bsi) FROM run_command_on_shards('items', '{}')",
        sums.replace("items", "%s")
    );
    let threshold = items::THRESHOLD.replace("id, note", "count(*)");
    for (node, sql, plain) in [
        ("(BSI Top-K)", items::RANKING, items::RANKING),
        ("(BSI Aggregate)", &threshold, &threshold),
        ("(BSI Aggregate)", items::FACETS, items::FACETS),
        ("(BSI Aggregate)", &sums_by_shard, sums),
    ] {
        let runs = || workers.each_ref().map(|worker| worker.log().unwrap().matches(node).count());
        let before = runs();
        let found = session.rows(sql);
        assert_eq!(runs(), before.map(|count| count + 2), "two shards on each worker: {sql}");
        let expected = session.rows(&plain.replace("FROM items", "FROM whole"));
        assert_eq!(first_difference(&found, &expected, Order::of(sql)), None, "{sql}");
    }
    assert_eq!(session.row(sums), session.row(&sums_by_shard));
}

#[test]
fn the_manuals_examples_for_citus_run() {
    let Some([coordinator, _workers @ ..]) = nodes() else { return };
    let all = pages::read_all().into_iter().flat_map(|(_, examples)| examples);
    let examples: Vec<_> = all.filter(|example| example.needs("citus")).collect();
    assert!(!examples.is_empty());
    pages::try_run(&coordinator, DATABASE, &examples).unwrap();
}
