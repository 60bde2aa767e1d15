//! The three kinds of query over text and numbers in Stockinger et al.: counts, rows and joins.

use anyhow::{Result, ensure};
use fastrand::Rng;

use crate::data::{derive_table, gcide};
use crate::index::Index;
use crate::plan::AGGREGATE;
use crate::race::{Agreement, Contender, QUERIES, Race};
use crate::server::Server;

/// Puts tsqueries of one to three of the 100 commonest words in place of `$1`.
fn queries(server: &mut Server, template: &str) -> Result<Vec<String>> {
    gcide::load(server)?;
    let mut words = gcide::words(server, "ORDER BY ndoc DESC, word LIMIT 100")?;
    ensure!(words.len() == 100, "the dictionary has too few words");
    let mut rng = Rng::with_seed(4);
    let shapes: [&str; QUERIES] = ["A", "A", "A & B", "A | B", "A & !B", "A & (B | C)"];
    let query = |shape: &str| {
        rng.shuffle(&mut words);
        let tsquery = shape.replace('A', &words[0]).replace('B', &words[1]).replace('C', &words[2]);
        template.replace("$1", &format!("'{tsquery}'::tsquery"))
    };
    Ok(shapes.map(query).to_vec())
}

fn field(bsi: Contender) -> [Contender; 4] {
    let queries = bsi.queries.clone();
    let both_columns = Index::new("gcide", "length_gin", "gin (body, length)");
    [
        bsi,
        Contender::peer("GIN", &[gcide::gin()], &queries),
        Contender::peer("btree_gin", &[both_columns], &queries),
        Contender::scan(&queries),
    ]
}

pub fn count(server: &mut Server) -> Result<()> {
    let queries = queries(server, "SELECT count(*) FROM gcide WHERE body @@ $1 AND length > 200")?;
    let field = field(Contender::bsi(&gcide::bsi(), AGGREGATE, &queries));
    let race = Race { case: "text", table: "gcide", agreement: Agreement::Sequence };
    race.run(server, &field)?.require_over_best_peer(server, 15.0);
    Ok(())
}

pub fn rows(server: &mut Server) -> Result<()> {
    let queries =
        queries(server, "SELECT id, headword FROM gcide WHERE body @@ $1 AND length > 1000")?;
    let field = field(Contender::bsi_scan(&gcide::bsi(), &queries));
    Race { case: "rows", table: "gcide", agreement: Agreement::Multiset }
        .run(server, &field)
        .map(drop)
}

pub fn join(server: &mut Server) -> Result<()> {
    let queries = queries(
        server,
        "SELECT count(*) FROM gcide JOIN gcide_numbers n USING (id)
         WHERE body @@ $1 AND n.lexemes BETWEEN 30 AND 60 AND n.letters <= 6",
    )?;
    derive_table(
        server,
        "gcide_numbers",
        "CREATE TABLE gcide_numbers AS
             SELECT id, length(body) AS lexemes, length(headword) AS letters FROM gcide;
         ALTER TABLE gcide_numbers ADD PRIMARY KEY (id)",
    )?;
    let numbers =
        |method| Index::new("gcide_numbers", method, &format!("{method} (lexemes, letters)"));
    let field = [
        Contender::bsi_scan(&gcide::bsi(), &queries).seeing(&numbers("bsi")),
        Contender::peer("GIN and b-tree", &[gcide::gin(), numbers("btree")], &queries),
        Contender::scan(&queries),
    ];
    Race { case: "join", table: "gcide", agreement: Agreement::Sequence }
        .run(server, &field)
        .map(drop)
}
