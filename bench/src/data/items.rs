//! Generated products with 3 to 20 skewed tags out of 5,000, in each form that tags are kept in.

use anyhow::Result;
use fastrand::Rng;
use postgres::types::Type;

use super::{copy_into, derive_table, ensure_table};
use crate::index::Index;
use crate::server::Server;

const COLOURS: [&str; 8] = ["black", "white", "grey", "red", "green", "blue", "yellow", "brown"];

/// Loads items, and coded_items, which has the same tags as integers and as a tsvector.
pub fn load(server: &mut Server) -> Result<()> {
    let rows = server.options.scaled(1_000_000) as i32;
    ensure_table(server, "items", |server| {
        server.execute(
            "CREATE TABLE items (id int NOT NULL, brand text, price int, tags text[], attrs jsonb)",
        )?;
        let mut rng = Rng::with_seed(13);
        copy_into(server, "items", |copy| {
            for id in 1..=rows {
                let tags = draw_tags(&mut rng);
                let brand = format!("b{}", (200.0 * rng.f64().powi(2)) as u32);
                let mut attrs = serde_json::json!({ "brand": brand, "tags": tags });
                if rng.u8(..3) == 0 {
                    attrs["colour"] = COLOURS[rng.usize(..COLOURS.len())].into();
                }
                if rng.u8(..5) == 0 {
                    attrs["size"] = rng.u8(30..50).into();
                }
                copy.row(5)?.int(id).bytes(&brand).int(rng.i32(1..1000));
                // The binary form of jsonb is a version and then the text.
                copy.array(&Type::TEXT, tags.iter()).bytes(format!("\x01{attrs}"));
            }
            Ok(())
        })?;
        server.execute("ALTER TABLE items ADD PRIMARY KEY (id)")
    })?;
    derive_table(
        server,
        "coded_items",
        "CREATE TABLE coded_items AS
         SELECT id, price, replace(tags::text, 't', '')::int[] AS codes,
                array_to_tsvector(tags) AS words
         FROM items",
    )
}

pub fn bsi() -> Index {
    Index::new("items", "bsi", "bsi (id, brand, price, tags)")
}

/// The lower its number, the commoner a tag is.
fn draw_tags(rng: &mut Rng) -> Vec<String> {
    let count = rng.usize(3..=20);
    let mut tags = Vec::new();
    while tags.len() < count {
        let tag = format!("t{}", (5000.0 * rng.f64().powi(3)) as u32);
        if !tags.contains(&tag) {
            tags.push(tag);
        }
    }
    tags
}
