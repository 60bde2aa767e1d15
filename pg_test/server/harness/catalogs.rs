//! A database's catalogs in words, so that two databases can be compared.

use std::collections::BTreeSet;

use super::Session;

/// The first OID that `initdb` does not assign.
const FIRST_OID: u32 = 16384;

/// Each catalog of the database, with the column that has the OID of a row's object.
const CATALOGS: &str =
    "SELECT relname, attname FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
    WHERE relnamespace = 'pg_catalog'::regnamespace AND relkind = 'r' AND NOT relisshared
    AND (attname IN ('oid', 'aggfnoid') OR (relname, attname) = ('pg_attribute', 'attrelid'))";

/// A line for everything that was added since `initdb`, with all its properties and no OID.
pub fn additions(session: &mut Session) -> BTreeSet<String> {
    let mut lines = session.rows(&format!(
        "SELECT pg_get_functiondef(oid) FROM pg_proc WHERE oid >= {FIRST_OID} AND prokind <> 'a';
         SELECT pg_describe_object(classoid, objoid, objsubid), description FROM pg_description
         WHERE objoid >= {FIRST_OID};
         SELECT pg_describe_object(classid, objid, objsubid), 'is a member' FROM pg_depend
         WHERE objid >= {FIRST_OID} AND deptype = 'e'"
    ));
    for row in session.rows(CATALOGS) {
        let (catalog, key) = row.split_once('|').unwrap();
        let names = references_by_name(session, catalog);
        // The trees are full of OIDs. Their text is in the function's definition.
        lines.extend(session.rows(&format!(
            "SELECT '{catalog}', to_jsonb(c) - '{{oid, proargdefaults, prosqlbody}}'::text[]
                                 || jsonb_build_object({names})
             FROM {catalog} c WHERE {key}::oid >= {FIRST_OID}"
        )));
    }
    lines.into_iter().collect()
}

/// Arguments for `jsonb_build_object` that name the objects to which a row `c` refers.
fn references_by_name(session: &mut Session, catalog: &str) -> String {
    let references = session.rows(&format!(
        "SELECT format('%L, ARRAY(SELECT pg_describe_object(%s, o, 0) FROM unnest(%s::oid[]) o)',
                       fkcols[1], pktable::oid,
                       format(CASE WHEN is_array THEN 'c.%I' ELSE 'ARRAY[c.%I]' END, fkcols[1]))
         FROM pg_get_catalog_foreign_keys()
         WHERE fktable = '{catalog}'::regclass AND pkcols = '{{oid}}'"
    ));
    references.join(", ")
}
