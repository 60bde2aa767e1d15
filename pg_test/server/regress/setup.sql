-- Gives each new table a bsi index on every column that can have one.

CREATE SCHEMA bsi;
CREATE EXTENSION bsi SCHEMA bsi;

CREATE FUNCTION bsi.index_new_tables() RETURNS event_trigger LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET client_min_messages = error AS $$
DECLARE
    new_table record;
BEGIN
    FOR new_table IN
        SELECT c.oid::regclass AS name, (array_agg(quote_ident(attname) ORDER BY attnum))[:32] AS columns
        FROM pg_class c
        JOIN pg_attribute ON attrelid = c.oid AND attnum > 0
        JOIN pg_type declared ON declared.oid = atttypid
        JOIN pg_type t ON t.oid = coalesce(nullif(declared.typbasetype, 0), atttypid)
        WHERE c.oid IN (SELECT objid FROM pg_event_trigger_ddl_commands()
                        WHERE classid = 'pg_class'::regclass)
        AND relkind IN ('r', 'm')
        AND t.typname <> '_jsonb' AND (t.typtype = 'e' OR ltrim(t.typname, '_') = ANY (
            '{int2, int4, int8, numeric, float4, float8, date, time, timestamp, timestamptz, text,
              varchar, bpchar, uuid, bool, tsvector, jsonb}'))
        GROUP BY c.oid ORDER BY c.oid
    LOOP
        BEGIN
            EXECUTE format('CREATE INDEX ON %s USING bsi (%s)',
                           new_table.name, array_to_string(new_table.columns, ', '));
            RAISE LOG 'indexed a new table';
        EXCEPTION WHEN feature_not_supported OR undefined_object OR object_in_use THEN
            RAISE LOG 'left % without an index: %', new_table.name, SQLERRM;
        END;
    END LOOP;
END $$;

CREATE EVENT TRIGGER index_new_tables ON ddl_command_end
WHEN TAG IN ('CREATE TABLE', 'CREATE TABLE AS', 'SELECT INTO', 'CREATE MATERIALIZED VIEW', 'CREATE SCHEMA')
EXECUTE FUNCTION bsi.index_new_tables();
