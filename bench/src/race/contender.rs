//! One way of answering a workload's queries.

use crate::index::Index;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// Runs under default planner switches, and also when peers are left out.
    Bsi,
    /// Runs under whichever settings suit it best.
    Peer,
    DuckDb {
        enums: bool,
    },
    /// Too slow to time. It answers the first query, so that the others can be checked.
    Oracle,
}

#[derive(Clone)]
pub struct Contender {
    pub name: String,
    pub role: Role,
    pub queries: Vec<String>,
    /// The only indexes that it sees, apart from primary keys.
    pub indexes: Vec<Index>,
    /// Statements to run first, in the same transaction.
    pub setup: String,
    /// Each plan must mention one of these, if there are any.
    pub expected: Vec<String>,
    /// False if it answers a slightly different question.
    pub comparable: bool,
    /// What another connection commits before each timed query.
    pub write: Option<String>,
}

impl Contender {
    pub fn new(role: Role, name: &str, queries: &[String]) -> Self {
        Self {
            name: name.into(),
            role,
            queries: queries.to_vec(),
            indexes: Vec::new(),
            setup: String::new(),
            expected: Vec::new(),
            comparable: true,
            write: None,
        }
    }

    /// A bsi index, whose plans must have `node`.
    pub fn bsi(index: &Index, node: &str, queries: &[String]) -> Self {
        Self::new(Role::Bsi, "bsi", queries).seeing(index).expecting(node)
    }

    /// A bsi index, read by its own scan node or by a bitmap scan.
    pub fn bsi_scan(index: &Index, queries: &[String]) -> Self {
        Self::bsi(index, crate::plan::SCAN, queries).expecting(&index.name)
    }

    /// Another kind of index, which the planner is made to use.
    pub fn peer(name: &str, indexes: &[Index], queries: &[String]) -> Self {
        let peer = Self::new(Role::Peer, name, queries).after("SET LOCAL enable_seqscan = off");
        indexes.iter().fold(peer, |peer, index| peer.seeing(index).expecting(&index.name))
    }

    pub fn scan(queries: &[String]) -> Self {
        Self::new(Role::Peer, "scan", queries)
    }

    pub fn duckdb(queries: &[String]) -> Self {
        Self::new(Role::DuckDb { enums: false }, "DuckDB", queries)
    }

    pub fn duckdb_with_enums(queries: &[String]) -> Self {
        Self::new(Role::DuckDb { enums: true }, "DuckDB, enums", queries)
    }

    pub fn oracle(queries: &[String]) -> Self {
        Self::new(Role::Oracle, "the query without an index", &queries[..1])
    }

    pub fn named(mut self, name: &str) -> Self {
        self.name = name.into();
        self
    }

    pub fn seeing(mut self, index: &Index) -> Self {
        self.indexes.push(index.clone());
        self
    }

    pub fn expecting(mut self, text: &str) -> Self {
        self.expected.push(text.into());
        self
    }

    pub fn after(mut self, statement: &str) -> Self {
        self.setup += &format!("{statement};");
        self
    }

    /// It then sees every index, since dropping one would lock the writer out.
    pub fn beside_writer(mut self, statement: &str) -> Self {
        self.write = Some(statement.into());
        self
    }

    pub fn incomparable(mut self) -> Self {
        self.comparable = false;
        self
    }
}
