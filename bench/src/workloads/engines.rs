//! Search engines that run inside PostgreSQL: pg_textsearch and pg_search.

use anyhow::Result;

use super::analytics::aggregates;
use super::weighted::Weighting;
use crate::data::{census, derive_table, gcide, items};
use crate::index::Index;
use crate::plan::{AGGREGATE, TOP_K};
use crate::race::{Agreement, Contender, QUERIES, Race, Role};
use crate::server::{Server, literal};

const TEXTSEARCH: &str = "pg_textsearch";
const SEARCH: &str = "pg_search";

/// For each size of phrase, the speed wanted over pg_textsearch.
const BARS: [f64; 3] = [1.0, 1.5, 3.0];

pub fn words(server: &mut Server) -> Result<()> {
    gcide::load(server)?;
    let phrases = gcide::PHRASE_SIZES.map(|size| gcide::phrases(server, size, QUERIES));
    let phrases = phrases.into_iter().collect::<Result<Vec<_>>>()?;

    let index = Index::new("gcide_text", "bm25", "bm25 (entry) WITH (text_config = 'english')");
    let query = format!(
        "SELECT id FROM gcide_text ORDER BY entry <@> to_bm25query($1, '{}') LIMIT 10",
        index.name
    );
    server.beside(TEXTSEARCH, |server| {
        let bm25 = load(server)?;
        if server.options.peers {
            index.build(server)?;
            server.execute(&format!("SELECT bm25_force_merge('{}')", index.name))?;
        }
        rank(server, &bm25, TEXTSEARCH, &index, &query, &phrases)
    })?;

    let index = Index::new(
        "gcide_text",
        "bm25",
        "bm25 (id, (entry::pdb.simple('stemmer=english', 'stopwords_language=english')))
         WITH (key_field = id, target_segment_count = 1)",
    );
    let query =
        "SELECT pdb.score(id), id FROM gcide_text WHERE entry ||| $1 ORDER BY 1 DESC LIMIT 10";
    server.beside(SEARCH, |server| {
        let bm25 = load(server)?;
        rank(server, &bm25, SEARCH, &index, query, &phrases)
    })
}

fn load(server: &mut Server) -> Result<Weighting> {
    gcide::load_text(server)?;
    Weighting::bm25(server, "gcide_text")?.stored(server)
}

/// `query` has `$1` in place of the phrase.
fn rank(
    server: &mut Server,
    bm25: &Weighting,
    engine: &str,
    index: &Index,
    query: &str,
    phrases: &[Vec<String>],
) -> Result<()> {
    for ((size, bar), phrases) in gcide::PHRASE_SIZES.into_iter().zip(BARS).zip(phrases) {
        let vectors: Vec<_> = phrases.iter().map(|phrase| gcide::vector(phrase)).collect();
        let ours: Vec<_> = vectors.iter().map(|vector| bm25.top_ten(vector)).collect();
        let theirs: Vec<_> =
            phrases.iter().map(|phrase| query.replace("$1", &literal(phrase))).collect();
        let field = [
            Contender::bsi(&bm25.index, TOP_K, &ours),
            bm25.oracle(&vectors),
            // Each rounds the weights or the lengths in its own way.
            Contender::peer(engine, std::slice::from_ref(index), &theirs).incomparable(),
        ];
        let case = &format!("{size}-word queries, beside {engine}");
        let standings =
            Race { case, table: "gcide_text", agreement: Agreement::Scores }.run(server, &field)?;
        if engine == TEXTSEARCH {
            standings.require(server, "bsi", engine, bar);
        }
    }
    Ok(())
}

pub fn facets(server: &mut Server) -> Result<()> {
    server.beside(SEARCH, |server| {
        aggregate(server)?;
        count_tags(server)
    })
}

/// pg_search, with its aggregates switched on and its text columns kept whole.
fn pg_search(table: &str, numbers: &str, texts: &[&str], queries: &[String]) -> Contender {
    let texts: Vec<_> = texts.iter().map(|name| format!("({name}::pdb.literal)")).collect();
    let definition = format!("bm25 (id, {numbers}, {}) WITH (key_field = id)", texts.join(", "));
    Contender::new(Role::Peer, SEARCH, queries)
        .seeing(&Index::new(table, "bm25", &definition))
        .after("SET LOCAL paradedb.enable_aggregate_custom_scan = on")
        .expecting("ParadeDB Aggregate Scan")
}

/// pg_search takes only a query that has one of its operators.
fn with_operator(query: &str) -> String {
    query.replace(" WHERE ", " WHERE id @@@ pdb.all() AND ")
}

fn aggregate(server: &mut Server) -> Result<()> {
    census::load_fiftyfold(server)?;
    derive_table(
        server,
        "people",
        "CREATE TABLE people AS SELECT row_number() OVER ()::int AS id, * FROM census50;
         ALTER TABLE people ADD PRIMARY KEY (id)",
    )?;
    let mut ours = aggregates("people");
    // pg_search 0.21.14 gives sums that are too low for the small groups of the last query.
    ours.pop();
    let theirs: Vec<_> = ours.iter().map(|query| with_operator(query)).collect();
    let texts = ["education", "marital_status", "occupation", "race", "sex"];
    let field = [
        Contender::bsi(&census::eight_column_bsi("people"), AGGREGATE, &ours),
        pg_search("people", "age, hourly_wage, weeks_worked", &texts, &theirs),
    ];
    let race = Race {
        case: "aggregate, beside pg_search",
        table: "people",
        agreement: Agreement::Multiset,
    };
    race.run(server, &field)?.require(server, "bsi", SEARCH, 1.0);
    Ok(())
}

fn count_tags(server: &mut Server) -> Result<()> {
    const FILTERS: [&str; QUERIES] = [
        "price < 500",
        "price < 50",
        "price BETWEEN 100 AND 300",
        "brand = 'b0'",
        "brand = 'b3' AND price < 500",
        "brand IN ('b1', 'b2')",
    ];
    items::load(server)?;
    let ours = FILTERS.map(|filter| {
        format!(
            "SELECT count(*), tag FROM items, unnest(tags) tag WHERE {filter}
             GROUP BY tag ORDER BY 1 DESC LIMIT 20"
        )
    });
    // With a smaller segment_size, its counts could be too low.
    let theirs = FILTERS.map(|filter| {
        with_operator(&format!(
            r#"SELECT bucket->>'doc_count', bucket->>'key'
               FROM (SELECT pdb.agg('{{"terms": {{"field": "tags", "size": 20, "segment_size": 5000}}}}')
                     FROM items WHERE {filter}) AS counted (terms),
                   jsonb_array_elements(terms->'buckets') AS bucket"#
        ))
    });
    let field = [
        Contender::new(Role::Bsi, "bsi", &ours).seeing(&items::bsi()),
        pg_search("items", "price", &["brand", "tags"], &theirs),
    ];
    let race = Race { case: "top 20 tags of items", table: "items", agreement: Agreement::Scores };
    race.run(server, &field)?.require(server, "bsi", SEARCH, 1.0);
    Ok(())
}
