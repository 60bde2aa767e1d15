//! The README's three queries, at rest and on a table that is being written.

use anyhow::Result;

use crate::data::products;
use crate::index::Index;
use crate::plan::{AGGREGATE, TOP_K};
use crate::race::{Agreement, Contender, Race};
use crate::server::Server;

pub struct Exhibit {
    pub name: &'static str,
    pub query: &'static str,
    node: &'static str,
    /// The same question without bsi's functions, if it has any.
    plain: Option<&'static str>,
    /// Another index that serves it: a name, a suffix and a definition.
    peer: [&'static str; 3],
}

pub const EXHIBITS: [Exhibit; 3] = [
    Exhibit {
        name: "ranking",
        query: "SELECT id, tags, price FROM products
ORDER BY bsi_overlap(tags, '{tent,light,2-person}') DESC, price, id LIMIT 10",
        node: TOP_K,
        plain: Some(
            "SELECT id, tags, price FROM products WHERE tags && '{tent,light,2-person}'
             ORDER BY ('tent' = ANY (tags))::int + ('light' = ANY (tags))::int
                      + ('2-person' = ANY (tags))::int DESC, price, id LIMIT 10",
        ),
        peer: ["GIN", "gin", "gin (tags)"],
    },
    Exhibit {
        name: "facet",
        query: "SELECT tag, count(*) FROM products, unnest(tags) tag WHERE price < 200
GROUP BY tag ORDER BY 2 DESC, 1 LIMIT 10",
        node: AGGREGATE,
        plain: None,
        peer: ["b-tree", "price", "btree (price)"],
    },
    Exhibit {
        name: "dashboard",
        query: "SELECT date_trunc('month', added), count(*), sum(price * 0.9) FROM products
WHERE brand LIKE 'A%' GROUP BY 1 ORDER BY 1",
        node: AGGREGATE,
        plain: None,
        peer: ["b-tree", "brand", "btree (brand) INCLUDE (added, price)"],
    },
];

impl Exhibit {
    /// bsi, and then its peers.
    pub fn field(&self) -> [Contender; 3] {
        let plain = [self.plain.unwrap_or(self.query).to_owned()];
        let [name, suffix, definition] = self.peer;
        [
            Contender::bsi(&products::bsi(), self.node, &[self.query.into()]),
            Contender::peer(name, &[Index::new("products", suffix, definition)], &plain),
            Contender::scan(&plain),
        ]
    }
}

pub fn race(case: &str) -> Race<'_> {
    Race { case, table: "products", agreement: Agreement::Sequence }
}

pub fn products(server: &mut Server) -> Result<()> {
    products::load(server, "scratch")?;
    for exhibit in &EXHIBITS {
        race(exhibit.name).run(server, &exhibit.field())?;
    }
    server.execute("UPDATE products SET price = price + 1 WHERE hashint4(id) % 100 = 0")?;
    server.execute("CHECKPOINT")?;
    let touch_a_row = format!(
        "UPDATE products SET price = price WHERE id = (SELECT ceil(random() * {})::int)",
        server.options.scaled(products::ROWS)
    );
    for exhibit in &EXHIBITS {
        let [bsi, peer, scan] = exhibit.field();
        let field = [bsi.beside_writer(&touch_a_row), peer, scan];
        race(&format!("{}, live", exhibit.name)).run(server, &field)?;
    }
    Ok(())
}
