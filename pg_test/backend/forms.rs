//! The type's text, binary, jsonb and Roaring forms, its storage and its catalog entries.

#[pgrx::pg_schema]
mod tests {
    use pgrx::pg_test;

    use crate::backend::*;

    #[pg_test]
    fn text_and_jsonb_go_both_ways() {
        assert_evals(&[
            ("' { 7:-2, 1:5 } '::bsi", "{1:5,7:-2}"),
            ("'{}'::bsi", "{}"),
            ("'{1:5,7:-2}'::bsi::jsonb", r#"{"1": 5, "7": -2}"#),
            (r#"'{"10": 1e3, "-9": 2.0}'::jsonb::bsi"#, "{-9:2,10:1000}"),
            ("'{1:9223372036854775807}'::bsi::jsonb::bsi", "{1:9223372036854775807}"),
            ("ARRAY['{1:5,2:6}'::bsi]", r#"{"{1:5,2:6}"}"#),
        ]);
        assert_raises(&[
            ("'{1:5'::bsi", "22P02"),
            ("'{1:5,1:5}'::bsi", "22P02 key 1 appears more than once"),
            ("'{9223372036854775808:1}'::bsi", "22003"),
            ("'[1]'::jsonb::bsi", "22P02"),
            (r#"'{"1": 1.5}'::jsonb::bsi"#, "22P02"),
            (r#"'{"1": null}'::jsonb::bsi"#, "22P02"),
            (r#"'{"1": 1e19}'::jsonb::bsi"#, "22003"),
        ]);
    }

    #[pg_test]
    fn binary_copy_checks_its_bytes() {
        let file = eval("current_setting('data_directory') || '/bsi_binary_copy'");
        run("CREATE TABLE copied (b bsi)");
        let copy = |bytes: &str| {
            run(&format!("COPY (SELECT {bytes}) TO '{file}' (FORMAT binary)"));
            error_of(&format!("COPY copied FROM '{file}' (FORMAT binary)"))
        };
        assert_eq!(copy("'{1:5,7:-2}'::bsi"), "no error");
        assert!(copy("substr(bsi_send('{1:5,7:-2}'), 1, 31)").starts_with("22P03"));
        assert!(copy("set_byte(bsi_send('{1:5}'), 3, 1)").starts_with("22P03"));
        assert!(copy("''::bytea").starts_with("22P03"));
        assert_eq!(copy(r"'\x02'::bytea"), "0A000 bsi value format version 2 is not supported");
        assert_eq!(eval("SELECT b FROM copied"), "{1:5,7:-2}");
    }

    #[pg_test]
    fn stored_bytes_are_checked_too() {
        run("CREATE CAST (bytea AS bsi) WITHOUT FUNCTION");
        assert_raises(&[
            (r"bsi_sum('\x0101'::bytea::bsi)", "XX001"),
            (r"bsi_sum('\x02'::bytea::bsi)", "0A000"),
        ]);
    }

    #[pg_test]
    fn roaring_bitmaps_go_both_ways() {
        assert_evals(&[
            ("bsi_to_roaring('{1:9,5:0}')", r"\x3a30000001000000000001001000000001000500"),
            ("bsi_from_roaring(bsi_to_roaring('{1:9,4294967295:0}'))", "{1:1,4294967295:1}"),
            ("bsi_from_roaring64(bsi_to_roaring64('{-1:9,5:0}'))", "{-1:1,5:1}"),
        ]);
        assert_raises(&[
            ("bsi_to_roaring('{-1:1}')", "22003"),
            (r"bsi_from_roaring('\x3a300000010000')", "22P03"),
            (r"bsi_from_roaring64('\xffffffffffffffff')", "22P03"),
        ]);
    }

    #[pg_test]
    fn toasted_compressed_and_short_values_read_alike() {
        run(
            "CREATE TABLE stored (keys int, outside bsi, compressed bsi);
             ALTER TABLE stored ALTER compressed SET STORAGE extended;
             INSERT INTO stored
             SELECT keys, bsi_agg(key, key % 256), bsi_agg(key, key % 256)
             FROM unnest('{1,200,100000}'::int[]) keys, generate_series(1, keys) key GROUP BY keys",
        );
        assert_evals(&[
            ("SELECT pg_column_size(outside) FROM stored WHERE keys = 1", "30"),
            ("SELECT count(pg_column_compression(compressed)) FROM stored", "1"),
            (
                "SELECT pg_relation_size(reltoastrelid) > 0 FROM pg_class WHERE relname = 'stored'",
                "true",
            ),
            (
                "SELECT bool_and(outside = compressed AND bsi_hash(outside) = bsi_hash(compressed)
                    AND bsi_sum(outside + compressed)
                        = (SELECT 2 * sum(key % 256) FROM generate_series(1, keys) key)
                    AND (SELECT count(*) FROM bsi_iterate(compressed)) = keys)
                 FROM stored",
                "true",
            ),
        ]);
    }

    #[pg_test]
    fn equal_values_group_join_and_partition_together() {
        run("CREATE TABLE hashed (b bsi) PARTITION BY HASH (b);
             CREATE TABLE even PARTITION OF hashed FOR VALUES WITH (MODULUS 2, REMAINDER 0);
             CREATE TABLE odd PARTITION OF hashed FOR VALUES WITH (MODULUS 2, REMAINDER 1);
             CREATE INDEX ON hashed USING hash (b);
             INSERT INTO hashed VALUES ('{1:5}'), ('{1:2}'::bsi + '{1:3}'), ('{1:5,2:0}'), ('{}');
             SET LOCAL enable_seqscan = off");
        assert_evals(&[
            ("SELECT count(*) FROM (SELECT DISTINCT b FROM hashed) d", "3"),
            ("SELECT count(*) FROM hashed WHERE b = '{1:5}'", "2"),
            ("SELECT count(*) FROM hashed WHERE b <> '{}'", "3"),
            ("SELECT count(*) FROM hashed x JOIN hashed y USING (b)", "6"),
            ("SELECT bool_and(amvalidate(oid)) FROM pg_opclass WHERE opcname = 'bsi_ops'", "true"),
        ]);
    }

    #[pg_test]
    fn every_object_of_the_type_has_a_comment() {
        let uncommented = "
            SELECT string_agg(pg_describe_object(classid, objid, 0), ', ') FROM pg_depend
            WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'bsi')
              AND (classid, objid) IN (SELECT classid, objid FROM pg_depend
                                       WHERE refobjid = 'bsi'::regtype AND deptype = 'n')
              AND (classid, objid) NOT IN (SELECT classoid, objoid FROM pg_description)";
        assert_eq!(eval(uncommented), "NULL");
        run("COMMENT ON FUNCTION bsi_sum IS NULL");
        assert_eq!(eval(uncommented), "function bsi_sum(bsi)");
    }
}
