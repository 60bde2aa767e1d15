//! Generated products, for the README's queries.

use anyhow::Result;
use fastrand::Rng;
use postgres::types::Type;

use super::{copy_into, ensure_table};
use crate::index::Index;
use crate::server::Server;

pub const ROWS: usize = 1_000_000;

const TAGS: &str = "outdoor light waterproof tent compact 2-person winter tarp hiking summer down \
    stove folding family wool trail insulated solar climbing kayak hammock lantern titanium kids \
    boots rope recycled cotton steel bamboo reflective padded quick-dry windproof vintage fishing \
    cycling ski travel canvas leather mesh thermal inflatable rechargeable ultralight 4-person repair";
const BRANDS: [&str; 8] = ["Acme", "Birch", "Cairn", "Delta", "Ember", "Fjord", "Gale", "Heath"];

/// The days of 2026, counted from 2000 as PostgreSQL does.
const DAYS: std::ops::Range<i32> = 9497..9862;

pub fn load(server: &mut Server, schema: &str) -> Result<()> {
    let rows = server.options.scaled(ROWS) as i32;
    let vocabulary: Vec<&str> = TAGS.split_whitespace().collect();
    let mut rng = Rng::with_seed(7);
    ensure_table(server, "products", |server| {
        server.execute(&format!(
            "CREATE TABLE {schema}.products (id int, brand text, price int, added date, tags text[])"
        ))?;
        copy_into(server, "products", |copy| {
            for id in 1..=rows {
                let count = rng.usize(2..=6);
                let mut draw =
                    || vocabulary[(rng.f64().powf(1.5) * vocabulary.len() as f64) as usize];
                let mut tags: Vec<&str> = (0..count).map(|_| draw()).collect();
                tags.sort_unstable();
                tags.dedup();
                copy.row(5)?.int(id).bytes(BRANDS[rng.usize(..BRANDS.len())]);
                copy.int(rng.i32(5..1000)).int(rng.i32(DAYS)).array(&Type::TEXT, tags.iter());
            }
            Ok(())
        })?;
        server.execute("ALTER TABLE products ADD PRIMARY KEY (id)")
    })
}

pub fn bsi() -> Index {
    Index::new("products", "bsi", "bsi (tags, brand, price, added)")
}
