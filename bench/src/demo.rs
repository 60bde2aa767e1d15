//! `make demo` and `make psql`.

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};
use bsi_cluster::{Cluster, Installation};
use fastrand::Rng;
use postgres::types::Type;

use crate::data::{copy_into, ensure_table};
use crate::index::Index;
use crate::options::Options;
use crate::plan::{self, AGGREGATE, TOP_K};
use crate::race::{Agreement, Contender, Race, as_contender};
use crate::report::Value;
use crate::server::Server;

const DATABASE: &str = "demo";

const TAGS: &str = "outdoor light waterproof tent compact 2-person winter tarp hiking summer down \
    stove folding family wool trail insulated solar climbing kayak hammock lantern titanium kids \
    boots rope recycled cotton steel bamboo reflective padded quick-dry windproof vintage fishing \
    cycling ski travel canvas leather mesh thermal inflatable rechargeable ultralight 4-person repair";
const BRANDS: [&str; 8] = ["Acme", "Birch", "Cairn", "Delta", "Ember", "Fjord", "Gale", "Heath"];

struct Exhibit {
    title: &'static str,
    node: &'static str,
    query: &'static str,
    /// The same question without bsi.
    plain: &'static str,
    gin_applies: bool,
}

const FACETS: &str = "SELECT brand, count(*), round(avg(price), 2) AS price FROM products
WHERE tags && '{tent,tarp}' GROUP BY brand ORDER BY brand";

const EXHIBITS: [Exhibit; 3] = [
    Exhibit {
        title: "A ranking: the products that share the most tags with a list",
        node: TOP_K,
        query: "SELECT id, tags, price FROM products WHERE in_stock
ORDER BY bsi_overlap(tags, '{tent,light,2-person}') DESC, price, id LIMIT 10",
        plain: "SELECT id, tags, price FROM products WHERE in_stock AND tags && '{tent,light,2-person}'
                ORDER BY ('tent' = ANY (tags))::int + ('light' = ANY (tags))::int
                         + ('2-person' = ANY (tags))::int DESC, price, id LIMIT 10",
        gin_applies: true,
    },
    Exhibit {
        title: "A threshold: how many meet at least two of three criteria",
        node: AGGREGATE,
        query: "SELECT count(*) FROM products
WHERE bsi_matches(brand = 'Acme', price < 200, tags @> '{tent}') >= 2",
        plain: "SELECT count(*) FROM products
                WHERE brand = 'Acme' AND price < 200 OR tags @> '{tent}' AND (brand = 'Acme' OR price < 200)",
        gin_applies: false,
    },
    Exhibit { title: "Facets: counts by brand", node: AGGREGATE, query: FACETS, plain: FACETS, gin_applies: true },
];

pub fn show(options: Options, dir: &Path) -> Result<()> {
    if dir.exists() {
        ensure!(!is_running(dir), "the demo's database is open; end make psql first");
        fs::remove_dir_all(dir)?;
    }
    let rows = options.scaled(1_000_000);
    let options = Options { peers: true, kept_dir: Some(dir.into()), ..options };
    let server = &mut Server::start(options, DATABASE)?;
    server.reset()?;
    println!("\nLoading {rows} generated products");
    load_products(server, rows)?;

    let bsi = Index::new("products", "bsi", "bsi (tags, brand, price, in_stock)");
    let gin = Index::new("products", "gin", "gin (tags)");
    for index in [&bsi, &gin] {
        println!("\n{};", index.create_statement());
        println!("  {}", Value::Bytes(index.build(server)?.bytes));
    }
    EXHIBITS.iter().try_for_each(|exhibit| present(server, exhibit, &bsi, &gin))?;
    println!("\nmake psql opens this database.");
    Ok(())
}

fn present(server: &mut Server, exhibit: &Exhibit, bsi: &Index, gin: &Index) -> Result<()> {
    let Exhibit { title, node, query, plain, gin_applies } = *exhibit;
    let plain = [plain.to_owned()];
    let mut field = vec![Contender::bsi(bsi, node, &[query.into()]), Contender::scan(&plain)];
    if gin_applies {
        field.insert(1, Contender::peer("GIN", std::slice::from_ref(gin), &plain));
    }
    let race = Race { case: title, table: "products", agreement: Agreement::Sequence };
    let standings = race.run(server, &field)?;
    ensure!(server.report.errors.is_empty(), "{}", server.report.errors.join("\n"));

    println!("\n== {title}\n\n{query};\n");
    server
        .cluster
        .client_command("psql", DATABASE)
        .args(["-X", "-P", "pager=off", "-c", query])
        .status()?;
    let options = "ANALYZE, COSTS OFF, TIMING OFF, SUMMARY OFF";
    println!(
        "{}\n",
        as_contender(server, &field[0], |server| plan::explain(server, options, query))?
    );
    for finish in standings.finishes {
        println!("{:>6}  {}", finish.name, Value::from(finish.time));
    }
    Ok(())
}

fn load_products(server: &mut Server, rows: usize) -> Result<()> {
    let vocabulary: Vec<&str> = TAGS.split_whitespace().collect();
    let mut rng = Rng::with_seed(7);
    ensure_table(server, "products", |server| {
        server.execute(
            "CREATE TABLE products (id int PRIMARY KEY, tags text[], brand text, price int, in_stock bool)",
        )?;
        copy_into(server, "products", |copy| {
            for id in 1..=rows as i32 {
                let count = rng.usize(2..=6);
                let mut draw =
                    || vocabulary[(rng.f64().powf(1.5) * vocabulary.len() as f64) as usize];
                let mut tags: Vec<&str> = (0..count).map(|_| draw()).collect();
                tags.sort_unstable();
                tags.dedup();
                copy.row(5)?.int(id).array(&Type::TEXT, tags.iter());
                copy.bytes(BRANDS[rng.usize(..BRANDS.len())]).int(rng.i32(5..1000));
                copy.bytes([u8::from(rng.f64() < 0.8)]);
            }
            Ok(())
        })
    })
}

/// Starts the demo's server, and stops it when psql ends.
pub fn open(dir: &Path) -> Result<()> {
    ensure!(!is_running(dir), "the demo's database is open already");
    let builder = Cluster::builder(Installation::from_env()?).keep_in(dir);
    let cluster = builder.set("shared_buffers", "512MB").start()?;
    let status = cluster.client_command("psql", DATABASE).status()?;
    ensure!(status.success(), "psql failed ({status})");
    Ok(())
}

fn is_running(dir: &Path) -> bool {
    let lock = fs::read_to_string(dir.join("data/postmaster.pid")).unwrap_or_default();
    lock.lines().next().is_some_and(|pid| Path::new("/proc").join(pid).exists())
}
