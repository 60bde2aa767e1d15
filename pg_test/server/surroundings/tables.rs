//! The tables of one round, with and without indexes.

use bsi_cluster::Cluster;

use super::case::{Case, Difference, Outcome, Side};
use crate::harness::{Database, Session, Twin, wait_until};

const INDEXES: &str = "
    CREATE INDEX wide_bsi ON wide
        USING bsi (id, a, b, big, m, s, c, f, tags, r, n, w, born, tiny, doc);
    CREATE INDEX narrow_bsi ON narrow USING bsi (tags, b, a, s);
    CREATE INDEX partial_bsi ON narrow USING bsi (a, (a + b), big, m, c) WHERE f;
    CREATE INDEX parted_bsi ON parted
        USING bsi (id, a, b, big, m, s, c, f, tags, r, n, w, born, tiny, doc);
    CREATE INDEX parent_bsi ON parent
        USING bsi (id, a, b, big, m, s, c, f, tags, r, n, w, born, tiny, doc);
    CREATE INDEX binned_bsi ON binned USING bsi (a, b, m, s, f, tags array_signature_ops)
        WITH (bins = 3);
    CREATE INDEX paged_bsi ON binned USING bsi (id, c) WITH (pages_per_bit = 1);
    CREATE INDEX stored_bsi ON stored USING bsi (a, b, big, m, s, c, f, tags)";

/// Leaves a tail, dead rows, HOT chains, and pages that are not all-visible beside some that are.
const WRITES: &str = "INSERT INTO wide SELECT * FROM source WHERE id > 60;
    DELETE FROM wide WHERE id IN (5, 41); UPDATE wide SET note = 0 WHERE id IN (6, 42);
    DELETE FROM parted WHERE id = 30";

/// Workers are free wherever a case allows them.
const SETTINGS: &str = "SET max_parallel_workers_per_gather = 0;
    SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
    SET min_parallel_index_scan_size = 0; SET statement_timeout = '1min';
    SELECT set_config('test.leader', pg_backend_pid()::text, false)";

/// The reference reads every row before it sorts, so that it meets each error that any plan could.
const READ_EVERYTHING: &str = "SET bsi.enable_pushdown = off; SET enable_indexscan = off;
    SET enable_incremental_sort = off; SET enable_mergejoin = off";

pub struct Tables {
    pub seed: u32,
    database: Database,
    indexed: Session,
    reference: Session,
    steered: Session,
}

pub enum Verdict {
    Same(Outcome),
    /// With the same settings and no index, PostgreSQL differs from the reference in the same way.
    Unsettled,
    Different(Difference),
}

impl Tables {
    pub fn create(server: &Cluster, seed: u32) -> Self {
        let tables = include_str!("tables.sql").replace(":seed", &seed.to_string());
        let database = Database::on(server);
        database.session().run(include_str!("public.sql"));
        let mut twin = Twin::within(database, &tables, INDEXES);
        twin.vacuum();
        twin.run(WRITES);
        let [indexed, reference, steered] = connect(&twin.database);
        Self { seed, database: twin.database, indexed, reference, steered }
    }

    pub fn remove(self, server: &Cluster) {
        let drop = format!("DROP DATABASE {} (FORCE)", self.database.name);
        Session::open(&server.config("postgres")).run(&drop);
    }

    pub fn judge(&mut self, case: &Case) -> Verdict {
        let expected = case.run(&mut self.reference, Side::Reference);
        if let (false, Outcome::Error(error)) = (expected.is_intended(), &expected) {
            let symptom = format!("an error {} with no index", error.state());
            return Verdict::Different(Difference { symptom, detail: error.to_string() });
        }
        let found = case.run(&mut self.indexed, Side::Indexed);
        let Some(difference) = case.compare(&found, &expected) else { return Verdict::Same(found) };
        if matches!(found, Outcome::Crash) || matches!(expected, Outcome::Crash) {
            self.recover();
            return Verdict::Different(difference);
        }
        match case.compare(&found, &case.run(&mut self.steered, Side::Steered)) {
            None => Verdict::Unsettled,
            Some(_) => Verdict::Different(difference),
        }
    }

    fn recover(&mut self) {
        // A bystander's end shows that the restart has begun.
        wait_until("the server notices the crash", || self.steered.try_rows("SELECT").is_err());
        wait_until("the server has recovered", || self.database.try_session().is_ok());
        [self.indexed, self.reference, self.steered] = connect(&self.database);
    }
}

/// The sessions of the indexed side, the reference and the steered side.
fn connect(database: &Database) -> [Session; 3] {
    [
        ("indexed", "LOAD 'bsi'"),
        ("plain", READ_EVERYTHING),
        ("plain", "SET bsi.enable_pushdown = off"),
    ]
    .map(|(schema, more)| {
        let mut session = database.session();
        session.run(&format!("{SETTINGS}; SET search_path = {schema}, public; {more}"));
        session
    })
}
