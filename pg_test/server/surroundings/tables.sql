-- Small tables, so that a query costs little more than its planning. `:seed` picks their values.

CREATE FUNCTION draw(id int, salt int, choices int) RETURNS int
RETURN nullif((hashint8extended(id * 32 + salt, :seed) & 1048575) % (choices * 8 + 1), choices * 8) % choices;

-- No index covers `note`. `b` is sometimes zero, and `big` sometimes too large to double.
-- Those rows have no tags, so an expression that fails on them must not fail for any element.
CREATE VIEW source AS
SELECT id, draw(id, 1, 5) AS a, draw(id, 2, 11) - 2 AS b,
       CASE WHEN id % 37 = 23 THEN 2000000000 ELSE draw(id, 3, 900) END AS big,
       (draw(id, 4, 40) / 8.0)::numeric(6, 2) AS m, 'k' || draw(id, 5, 3) AS s,
       ('k' || draw(id, 6, 3))::char(4) AS c, draw(id, 7, 3) > 0 AS f,
       CASE WHEN draw(id, 2, 11) = 2 THEN '{}'
            WHEN id % 13 > 0 AND id % 37 <> 23 THEN ARRAY[draw(id, 8, 3), draw(id, 9, 8), draw(id, 10, 8)]
       END AS tags,
       id % 7 AS note,
       ('{0, -0, 0.5, -1.25, 3, 3, NaN}'::float8[])[draw(id, 11, 7) + 1] AS r,
       ('{1, 1.0, 1.00, 0, -2.5, 1e20}'::numeric[])[draw(id, 12, 6) + 1] AS n,
       -- Around changes of the clock in St. John's, São Paulo and Lord Howe, and a summer's midnight in Moscow.
       ('{2006-10-29 02:31Z, 2017-10-15 03:00Z, 2019-04-06 15:00Z, 2005-07-01 20:30Z}'::timestamptz[])
           [id / 4 % 4 + 1] + (draw(id, 13, 200) - 100) * interval '67 s' AS w,
       ('{-infinity, 1999-12-31, 2000-01-01, 2024-02-29, infinity}'::date[])[draw(id, 14, 5) + 1] AS born,
       (draw(id, 15, 9) * 1e-68)::numeric(5, 70) AS tiny,
       to_tsvector('simple', repeat(concat_ws(' ', draw(id, 16, 3), draw(id, 17, 8), ''), draw(id, 18, 5))) AS doc
FROM generate_series(1, 70) id;

CREATE TABLE wide (LIKE source, PRIMARY KEY (id)) WITH (fillfactor = 15);
INSERT INTO wide SELECT * FROM source WHERE id <= 60;
CREATE POLICY visible ON wide USING (b <> 0);

CREATE TABLE narrow (LIKE source, PRIMARY KEY (id));
INSERT INTO narrow SELECT * FROM source WHERE id % 4 = 0;

CREATE TABLE parted (LIKE source, PRIMARY KEY (id)) PARTITION BY RANGE (id);
CREATE TABLE parted_low PARTITION OF parted FOR VALUES FROM (MINVALUE) TO (25);
CREATE TABLE parted_high (
    gone int, doc tsvector, tiny numeric(5, 70), born date,
    w timestamptz, n numeric, r float8, note int, tags int[], f bool, c char(4), s text,
    m numeric(6, 2), big int, b int, a int, id int NOT NULL);
ALTER TABLE parted_high DROP COLUMN gone;
ALTER TABLE parted ATTACH PARTITION parted_high FOR VALUES FROM (25) TO (100);
CREATE TABLE parted_empty PARTITION OF parted DEFAULT;
ALTER TABLE parted ADD CHECK (a >= 0);
INSERT INTO parted SELECT * FROM source WHERE id <= 50;

CREATE TABLE parent AS SELECT * FROM source WHERE id <= 20;
CREATE TABLE child () INHERITS (parent);
INSERT INTO child SELECT * FROM source WHERE id > 55;

CREATE TABLE binned AS SELECT * FROM source WHERE id <= 40;
CREATE MATERIALIZED VIEW stored AS SELECT * FROM source WHERE id > 30;

CREATE VIEW filtered AS SELECT * FROM wide WHERE b < 6;
CREATE VIEW barrier WITH (security_barrier) AS SELECT * FROM wide WHERE a <> 1;
CREATE VIEW doubled AS SELECT id, a, a AS b, big, m, s, c, f, tags, note, r, n, w, born, tiny, doc FROM wide;

CREATE TABLE outers (k int PRIMARY KEY, x int, y text, v varchar, list int[]);
INSERT INTO outers VALUES
    (1, 2, '3', 'k1  ', '{1,2}'), (2, 0, 'n/a', 'k2', '{}'), (3, NULL, NULL, NULL, NULL),
    (4, 4, '1', 'k1', '{0,7,NULL}');

-- Small tables for star joins. Only kinds that no row has are of size zero, and one word is repeated.
CREATE TABLE kinds (key bigint UNIQUE, label text, size int, family int);
INSERT INTO kinds VALUES
    (0, 'x', 2, 1), (1, 'y', 1, NULL), (2, 'x', 3, 2), (4, NULL, 2, 9), (NULL, 'z', 0, 1),
    (4294967299, 'z', 0, 1);
CREATE TABLE words (word varchar, rank int);
INSERT INTO words VALUES ('k0', 1), ('k1', 2), ('k1 ', 3), ('k2', 4), ('k0', 5), (NULL, 6), ('k9', 7);

CREATE TABLE visits AS SELECT n % 70 AS id, n AS at FROM generate_series(1, 1000) n;
CREATE INDEX ON visits (id);

CREATE SEQUENCE ticks;

CREATE FUNCTION in_leader(n int) RETURNS int STABLE PARALLEL RESTRICTED LANGUAGE plpgsql AS $$
BEGIN
    ASSERT pg_backend_pid() = current_setting('test.leader')::int, 'evaluated in a worker';
    RETURN n;
END $$;
