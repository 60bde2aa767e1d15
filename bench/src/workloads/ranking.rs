//! The ten rows that share the most terms with a query.

use anyhow::Result;

use crate::data::{derive_table, docs, gcide};
use crate::index::Index;
use crate::plan::TOP_K;
use crate::race::{Agreement, Contender, QUERIES, Race};
use crate::server::{Server, literal};

#[derive(Clone, Copy, PartialEq)]
pub enum Ties {
    Arbitrary,
    ById,
}

impl Ties {
    /// Completes a query whose columns are a score and an id.
    fn top_ten(self, select: &str) -> String {
        match self {
            Self::Arbitrary => format!("{select} ORDER BY 1 DESC LIMIT 10"),
            Self::ById => format!("{select} ORDER BY 1 DESC, id LIMIT 10"),
        }
    }

    /// RUM orders by a distance of 1 / overlap, and by nothing else. Taking the tied rows and
    /// sorting those spares it a sort of every match.
    fn top_ten_by_rum(self, table: &str, array: &str, query: &str) -> String {
        let nearest = format!(
            "SELECT round(1 / ({array} <=> {query})), id FROM {table}
             WHERE {array} && {query} ORDER BY {array} <=> {query}"
        );
        match self {
            Self::Arbitrary => format!("{nearest} LIMIT 10"),
            Self::ById => self
                .top_ten(&format!("SELECT * FROM ({nearest} FETCH FIRST 10 ROWS WITH TIES) tied")),
        }
    }

    fn race(
        self,
        server: &mut Server,
        name: &str,
        table: &str,
        field: &[Contender],
        bar: f64,
    ) -> Result<()> {
        if self == Self::ById {
            let case = &format!("{name}, ties by id");
            return Race { case, table, agreement: Agreement::Sequence }
                .run(server, field)
                .map(drop);
        }
        let race = Race { case: name, table, agreement: Agreement::Scores };
        race.run(server, field)?.require_over_best_peer(server, bar);
        Ok(())
    }
}

fn rum_peer(index: Index, queries: &[String]) -> Contender {
    Contender::peer("RUM", &[index], queries)
        .after("SET LOCAL rum.array_similarity_function = overlap")
}

fn docs_queries(size: usize, query: impl Fn(&str) -> String) -> Vec<String> {
    docs::query_terms(size).iter().map(|terms| query(&docs::array(terms))).collect()
}

/// bsi on docs or a table like it.
pub fn docs_by_bsi(table: &str, size: usize, ties: Ties) -> Contender {
    let queries = docs_queries(size, |terms| {
        ties.top_ten(&format!("SELECT bsi_overlap(terms, {terms}), id FROM {table}"))
    });
    Contender::bsi(&docs::bsi(table), TOP_K, &queries)
}

/// The same ranking with intarray, which has the fastest overlap outside bsi.
pub fn docs_by_intarray(table: &str, size: usize, ties: Ties, filtered: bool) -> Vec<String> {
    docs_queries(size, |terms| {
        let filter = if filtered { format!("WHERE terms && {terms}") } else { String::new() };
        let score = format!("intarray.icount(terms OPERATOR(intarray.&) {terms})");
        ties.top_ten(&format!("SELECT {score}, id FROM {table} {filter}"))
    })
}

pub fn docs_by_gin(size: usize, ties: Ties) -> Contender {
    Contender::peer("GIN", &[docs::gin("docs")], &docs_by_intarray("docs", size, ties, true))
}

pub fn docs_by_rum(size: usize, ties: Ties) -> Contender {
    let queries = docs_queries(size, |terms| ties.top_ten_by_rum("docs", "terms", terms));
    rum_peer(docs::rum("docs"), &queries)
}

pub fn topk10(server: &mut Server) -> Result<()> {
    rank_docs(server, 10, 50.0)
}

pub fn topk40(server: &mut Server) -> Result<()> {
    rank_docs(server, 40, 100.0)
}

fn rank_docs(server: &mut Server, size: usize, bar: f64) -> Result<()> {
    docs::load(server)?;
    if server.options.peers {
        docs::load_side_table(server)?;
    }
    for ties in [Ties::Arbitrary, Ties::ById] {
        let bsi = docs_by_bsi("docs", size, ties);
        let counted = docs_queries(size, |terms| {
            ties.top_ten(&format!(
                "SELECT count(*), id FROM docs_terms WHERE term = ANY ({terms}) GROUP BY id"
            ))
        });
        let mut field = vec![
            bsi.clone(),
            docs_by_gin(size, ties),
            docs_by_rum(size, ties),
            Contender::peer("side table", &[docs::side_index()], &counted),
        ];
        match ties {
            Ties::Arbitrary => {
                field.push(Contender::scan(&docs_by_intarray("docs", size, ties, false)))
            }
            Ties::ById => {
                let with_id = Contender::bsi(&docs::bsi_with_id(), TOP_K, &bsi.queries);
                field.insert(1, with_id.named("bsi, id in the index"));
            }
        }
        ties.race(server, &format!("topk{size}"), "docs", &field, bar)?;
    }
    Ok(())
}

pub fn gcide(server: &mut Server) -> Result<()> {
    gcide::load(server)?;
    if server.options.peers {
        derive_table(
            server,
            "gcide_terms",
            "CREATE UNLOGGED TABLE gcide_terms AS
             SELECT unnest(tsvector_to_array(body)) AS term, id FROM gcide ORDER BY 1, 2",
        )?;
    }
    let mut probes = Vec::new();
    for vector in gcide::probes(server, "gcide", QUERIES)? {
        let array: String = server.value(&format!("SELECT tsvector_to_array({vector})::text"))?;
        let any = gcide::any_lexeme_of(server, &vector)?;
        probes.push((vector, format!("{}::text[]", literal(&array)), any));
    }

    for ties in [Ties::Arbitrary, Ties::ById] {
        let (mut bsi, mut gin, mut rum, mut side) = (vec![], vec![], vec![], vec![]);
        for (vector, array, any) in &probes {
            bsi.push(ties.top_ten(&format!("SELECT bsi_overlap(body, {vector}), id FROM gcide")));
            gin.push(ties.top_ten(&format!(
                "SELECT length(body) - length(ts_delete(body, {array})), id FROM gcide
                 WHERE body @@ {any}"
            )));
            rum.push(ties.top_ten_by_rum("gcide", "tsvector_to_array(body)", array));
            side.push(ties.top_ten(&format!(
                "SELECT count(*), id FROM gcide_terms WHERE term = ANY ({array}) GROUP BY id"
            )));
        }
        let side_index = Index::new("gcide_terms", "btree", "btree (term, id)");
        let mut field = vec![
            Contender::bsi(&gcide::bsi(), TOP_K, &bsi),
            Contender::peer("GIN", &[gcide::gin()], &gin),
            rum_peer(Index::new("gcide", "rum", "rum (tsvector_to_array(body))"), &rum),
            Contender::peer("side table", &[side_index], &side),
        ];
        if ties == Ties::ById {
            let with_id = Index::new("gcide", "id_bsi", "bsi (body, id)");
            field.insert(1, Contender::bsi(&with_id, TOP_K, &bsi).named("bsi, id in the index"));
        }
        ties.race(server, "gcide", "gcide", &field, 100.0)?;
    }
    Ok(())
}
