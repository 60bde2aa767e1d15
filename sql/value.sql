-- The type bsi, with its functions, operators, casts and aggregates. The code is in src/value.
-- A COST counts operator calls, and is that of a value with a few dozen keys.

CREATE TYPE bsi;

CREATE FUNCTION bsi_in(cstring) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    AS 'MODULE_PATHNAME', 'bsi_in_wrapper';
COMMENT ON FUNCTION bsi_in(cstring) IS 'read the text form';

CREATE FUNCTION bsi_out(bsi) RETURNS cstring
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    AS 'MODULE_PATHNAME', 'bsi_out_wrapper';
COMMENT ON FUNCTION bsi_out(bsi) IS 'write the text form';

CREATE FUNCTION bsi_recv(internal) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    AS 'MODULE_PATHNAME', 'bsi_recv_wrapper';
COMMENT ON FUNCTION bsi_recv(internal) IS 'read the binary form';

CREATE FUNCTION bsi_send(bsi) RETURNS bytea
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    AS 'MODULE_PATHNAME', 'bsi_send_wrapper';
COMMENT ON FUNCTION bsi_send(bsi) IS 'write the binary form';

-- Slices are compact already, and decompressing them would take longer than computing with them.
CREATE TYPE bsi (
    INPUT = bsi_in, OUTPUT = bsi_out, RECEIVE = bsi_recv, SEND = bsi_send,
    INTERNALLENGTH = VARIABLE, ALIGNMENT = int4, STORAGE = external
);
COMMENT ON TYPE bsi IS 'map from bigint keys to bigint values, stored as bit slices';

-- Equality

CREATE FUNCTION bsi_equal(a bsi, b bsi) RETURNS boolean
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 2
    AS 'MODULE_PATHNAME', 'bsi_equal_wrapper';
COMMENT ON FUNCTION bsi_equal(bsi, bsi) IS 'implementation of = operator';

CREATE FUNCTION bsi_not_equal(a bsi, b bsi) RETURNS boolean
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 2
    AS 'MODULE_PATHNAME', 'bsi_not_equal_wrapper';
COMMENT ON FUNCTION bsi_not_equal(bsi, bsi) IS 'implementation of <> operator';

CREATE FUNCTION bsi_hash(b bsi) RETURNS integer
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 2
    AS 'MODULE_PATHNAME', 'bsi_hash_wrapper';
COMMENT ON FUNCTION bsi_hash(bsi) IS 'hash';

CREATE FUNCTION bsi_hash_extended(b bsi, seed bigint) RETURNS bigint
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 2
    AS 'MODULE_PATHNAME', 'bsi_hash_extended_wrapper';
COMMENT ON FUNCTION bsi_hash_extended(bsi, bigint) IS 'hash with a seed';

CREATE OPERATOR = (
    LEFTARG = bsi, RIGHTARG = bsi, FUNCTION = bsi_equal,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel, HASHES
);
CREATE OPERATOR <> (
    LEFTARG = bsi, RIGHTARG = bsi, FUNCTION = bsi_not_equal,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);
COMMENT ON OPERATOR = (bsi, bsi) IS 'same keys and values';
COMMENT ON OPERATOR <> (bsi, bsi) IS 'different keys or values';

CREATE OPERATOR CLASS bsi_ops DEFAULT FOR TYPE bsi USING hash AS
    OPERATOR 1 =,
    FUNCTION 1 bsi_hash(bsi),
    FUNCTION 2 bsi_hash_extended(bsi, bigint);
COMMENT ON OPERATOR CLASS bsi_ops USING hash IS 'hashing of bsi values';
COMMENT ON OPERATOR FAMILY bsi_ops USING hash IS 'hashing of bsi values';

-- Other forms

CREATE FUNCTION bsi_to_jsonb(b bsi) RETURNS jsonb
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_to_jsonb_wrapper';
COMMENT ON FUNCTION bsi_to_jsonb(bsi) IS 'convert bsi to jsonb';

CREATE FUNCTION bsi_from_jsonb(object jsonb) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_from_jsonb_wrapper';
COMMENT ON FUNCTION bsi_from_jsonb(jsonb) IS 'convert jsonb to bsi';

CREATE CAST (bsi AS jsonb) WITH FUNCTION bsi_to_jsonb(bsi);
CREATE CAST (jsonb AS bsi) WITH FUNCTION bsi_from_jsonb(jsonb);
COMMENT ON CAST (bsi AS jsonb) IS 'an object with a member for each key';
COMMENT ON CAST (jsonb AS bsi) IS 'from an object whose keys and values are integers';

CREATE FUNCTION bsi_to_roaring(b bsi) RETURNS bytea
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_to_roaring_wrapper';
COMMENT ON FUNCTION bsi_to_roaring(bsi) IS 'keys as a portable 32-bit Roaring bitmap';

CREATE FUNCTION bsi_from_roaring(bitmap bytea) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_from_roaring_wrapper';
COMMENT ON FUNCTION bsi_from_roaring(bytea) IS
    '1 for each member of a portable 32-bit Roaring bitmap';

CREATE FUNCTION bsi_to_roaring64(b bsi) RETURNS bytea
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_to_roaring64_wrapper';
COMMENT ON FUNCTION bsi_to_roaring64(bsi) IS 'keys as a portable 64-bit Roaring bitmap';

CREATE FUNCTION bsi_from_roaring64(bitmap bytea) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_from_roaring64_wrapper';
COMMENT ON FUNCTION bsi_from_roaring64(bytea) IS
    '1 for each member of a portable 64-bit Roaring bitmap';

-- Building

CREATE FUNCTION bsi_build(keys bigint[]) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_build_counts_wrapper';
COMMENT ON FUNCTION bsi_build(bigint[]) IS 'number of times each key occurs';

CREATE FUNCTION bsi_build(keys bigint[], vals bigint[]) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_build_wrapper';
COMMENT ON FUNCTION bsi_build(bigint[], bigint[]) IS 'sum of the values paired with each key';

CREATE FUNCTION bsi_agg_transfn(internal, bigint) RETURNS internal
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2
    AS 'MODULE_PATHNAME', 'bsi_agg_count_transfn_wrapper';
COMMENT ON FUNCTION bsi_agg_transfn(internal, bigint) IS 'aggregate transition function';

CREATE FUNCTION bsi_agg_transfn(internal, bigint, bigint) RETURNS internal
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2
    AS 'MODULE_PATHNAME', 'bsi_agg_transfn_wrapper';
COMMENT ON FUNCTION bsi_agg_transfn(internal, bigint, bigint) IS 'aggregate transition function';

CREATE FUNCTION bsi_add_agg_transfn(internal, bsi) RETURNS internal
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_add_agg_transfn_wrapper';
COMMENT ON FUNCTION bsi_add_agg_transfn(internal, bsi) IS 'aggregate transition function';

CREATE FUNCTION bsi_agg_combinefn(internal, internal) RETURNS internal
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_agg_combinefn_wrapper';
COMMENT ON FUNCTION bsi_agg_combinefn(internal, internal) IS 'aggregate combine function';

CREATE FUNCTION bsi_agg_serialfn(internal) RETURNS bytea
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_agg_serialfn_wrapper';
COMMENT ON FUNCTION bsi_agg_serialfn(internal) IS 'aggregate serial function';

CREATE FUNCTION bsi_agg_deserialfn(bytea, internal) RETURNS internal
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_agg_deserialfn_wrapper';
COMMENT ON FUNCTION bsi_agg_deserialfn(bytea, internal) IS 'aggregate deserial function';

CREATE FUNCTION bsi_agg_finalfn(internal) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_agg_finalfn_wrapper';
COMMENT ON FUNCTION bsi_agg_finalfn(internal) IS 'aggregate final function';

CREATE AGGREGATE bsi_agg(key bigint) (
    SFUNC = bsi_agg_transfn, STYPE = internal, SSPACE = 1024,
    FINALFUNC = bsi_agg_finalfn, FINALFUNC_MODIFY = READ_ONLY, COMBINEFUNC = bsi_agg_combinefn,
    SERIALFUNC = bsi_agg_serialfn, DESERIALFUNC = bsi_agg_deserialfn, PARALLEL = SAFE
);
COMMENT ON AGGREGATE bsi_agg(bigint) IS 'number of rows with each key';

CREATE AGGREGATE bsi_agg(key bigint, value bigint) (
    SFUNC = bsi_agg_transfn, STYPE = internal, SSPACE = 1024,
    FINALFUNC = bsi_agg_finalfn, FINALFUNC_MODIFY = READ_ONLY, COMBINEFUNC = bsi_agg_combinefn,
    SERIALFUNC = bsi_agg_serialfn, DESERIALFUNC = bsi_agg_deserialfn, PARALLEL = SAFE
);
COMMENT ON AGGREGATE bsi_agg(bigint, bigint) IS 'sum of the values of each key';

CREATE AGGREGATE bsi_add_agg(b bsi) (
    SFUNC = bsi_add_agg_transfn, STYPE = internal, SSPACE = 1024,
    FINALFUNC = bsi_agg_finalfn, FINALFUNC_MODIFY = READ_ONLY, COMBINEFUNC = bsi_agg_combinefn,
    SERIALFUNC = bsi_agg_serialfn, DESERIALFUNC = bsi_agg_deserialfn, PARALLEL = SAFE
);
COMMENT ON AGGREGATE bsi_add_agg(bsi) IS 'sum of bsi values, key by key';

CREATE FUNCTION bsi_union_all_count(rel regclass, key name, criteria jsonb) RETURNS bsi
    LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 10000
    AS 'MODULE_PATHNAME', 'bsi_union_all_count_wrapper';
COMMENT ON FUNCTION bsi_union_all_count(regclass, name, jsonb) IS
    'number of criteria that each row of a table meets';

-- Arithmetic

CREATE FUNCTION bsi_add(a bsi, b bsi) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_add_wrapper';
COMMENT ON FUNCTION bsi_add(bsi, bsi) IS 'sum, key by key';

CREATE FUNCTION bsi_subtract(a bsi, b bsi) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_subtract_wrapper';
COMMENT ON FUNCTION bsi_subtract(bsi, bsi) IS 'difference, key by key';

CREATE FUNCTION bsi_product(a bsi, b bsi) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_product_wrapper';
COMMENT ON FUNCTION bsi_product(bsi, bsi) IS 'product for each key that is in both';

CREATE FUNCTION bsi_quotient(a bsi, b bsi) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_quotient_wrapper';
COMMENT ON FUNCTION bsi_quotient(bsi, bsi) IS 'truncated quotient for each key that is in both';

CREATE FUNCTION bsi_min(a bsi, b bsi) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_min_wrapper';
COMMENT ON FUNCTION bsi_min(bsi, bsi) IS 'lesser value of each key';

CREATE FUNCTION bsi_max(a bsi, b bsi) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_max_wrapper';
COMMENT ON FUNCTION bsi_max(bsi, bsi) IS 'greater value of each key';

CREATE FUNCTION bsi_union_all(a bsi, b bsi) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_union_all_wrapper';
COMMENT ON FUNCTION bsi_union_all(bsi, bsi) IS 'multiset union';

CREATE FUNCTION bsi_except_all(a bsi, b bsi) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_except_all_wrapper';
COMMENT ON FUNCTION bsi_except_all(bsi, bsi) IS 'multiset difference';

CREATE FUNCTION bsi_intersect_all(a bsi, b bsi) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_intersect_all_wrapper';
COMMENT ON FUNCTION bsi_intersect_all(bsi, bsi) IS 'multiset intersection';

CREATE FUNCTION bsi_multiply(a bsi, factor bigint) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_multiply_wrapper';
COMMENT ON FUNCTION bsi_multiply(bsi, bigint) IS 'each value times a factor';

CREATE FUNCTION bsi_multiply(factor bigint, a bsi) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_multiply_commuted_wrapper';
COMMENT ON FUNCTION bsi_multiply(bigint, bsi) IS 'each value times a factor';

CREATE OPERATOR + (LEFTARG = bsi, RIGHTARG = bsi, FUNCTION = bsi_add, COMMUTATOR = +);
CREATE OPERATOR - (LEFTARG = bsi, RIGHTARG = bsi, FUNCTION = bsi_subtract);
CREATE OPERATOR * (LEFTARG = bsi, RIGHTARG = bigint, FUNCTION = bsi_multiply, COMMUTATOR = *);
CREATE OPERATOR * (LEFTARG = bigint, RIGHTARG = bsi, FUNCTION = bsi_multiply, COMMUTATOR = *);
COMMENT ON OPERATOR + (bsi, bsi) IS 'sum, key by key';
COMMENT ON OPERATOR - (bsi, bsi) IS 'difference, key by key';
COMMENT ON OPERATOR * (bsi, bigint) IS 'each value times a factor';
COMMENT ON OPERATOR * (bigint, bsi) IS 'each value times a factor';

-- Selecting entries

CREATE FUNCTION bsi_eq(b bsi, value bigint) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_eq_wrapper';
COMMENT ON FUNCTION bsi_eq(bsi, bigint) IS 'entries whose value is equal to the given one';

CREATE FUNCTION bsi_neq(b bsi, value bigint) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_neq_wrapper';
COMMENT ON FUNCTION bsi_neq(bsi, bigint) IS 'entries whose value is other than the given one';

CREATE FUNCTION bsi_lt(b bsi, value bigint) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_lt_wrapper';
COMMENT ON FUNCTION bsi_lt(bsi, bigint) IS 'entries whose value is less than the given one';

CREATE FUNCTION bsi_le(b bsi, value bigint) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_le_wrapper';
COMMENT ON FUNCTION bsi_le(bsi, bigint) IS 'entries whose value is at most the given one';

CREATE FUNCTION bsi_gt(b bsi, value bigint) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_gt_wrapper';
COMMENT ON FUNCTION bsi_gt(bsi, bigint) IS 'entries whose value is greater than the given one';

CREATE FUNCTION bsi_ge(b bsi, value bigint) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_ge_wrapper';
COMMENT ON FUNCTION bsi_ge(bsi, bigint) IS 'entries whose value is at least the given one';

CREATE FUNCTION bsi_range(b bsi, low bigint, high bigint) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_range_wrapper';
COMMENT ON FUNCTION bsi_range(bsi, bigint, bigint) IS
    'entries whose value is in a range, both ends included';

CREATE FUNCTION bsi_filter(b bsi, keys bsi) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_filter_wrapper';
COMMENT ON FUNCTION bsi_filter(bsi, bsi) IS 'entries whose key is present in another value';

-- Reading

CREATE FUNCTION bsi_get(b bsi, key bigint) RETURNS bigint
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_get_wrapper';
COMMENT ON FUNCTION bsi_get(bsi, bigint) IS 'value of a key';

CREATE FUNCTION bsi_count(b bsi) RETURNS bigint
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 5
    AS 'MODULE_PATHNAME', 'bsi_count_wrapper';
COMMENT ON FUNCTION bsi_count(bsi) IS 'number of keys';

CREATE FUNCTION bsi_sum(b bsi) RETURNS numeric
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_sum_wrapper';
COMMENT ON FUNCTION bsi_sum(bsi) IS 'sum of the values';

CREATE FUNCTION bsi_percentile(b bsi, fraction float8) RETURNS bigint
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_percentile_wrapper';
COMMENT ON FUNCTION bsi_percentile(bsi, float8) IS 'discrete percentile of the values';

CREATE FUNCTION bsi_transpose_with_count(b bsi) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_transpose_with_count_wrapper';
COMMENT ON FUNCTION bsi_transpose_with_count(bsi) IS 'number of keys that have each value';

CREATE FUNCTION bsi_histogram(b bsi, bounds bigint[]) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_histogram_wrapper';
COMMENT ON FUNCTION bsi_histogram(bsi, bigint[]) IS 'number of keys in each bucket of values';

CREATE FUNCTION bsi_topk(b bsi, k integer, with_ties boolean DEFAULT false)
    RETURNS TABLE (key bigint, value bigint)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50 ROWS 10
    AS 'MODULE_PATHNAME', 'bsi_topk_wrapper';
COMMENT ON FUNCTION bsi_topk(bsi, integer, boolean) IS 'entries with the k greatest values';

CREATE FUNCTION bsi_iterate(b bsi) RETURNS TABLE (key bigint, value bigint)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20 ROWS 1000
    AS 'MODULE_PATHNAME', 'bsi_iterate_wrapper';
COMMENT ON FUNCTION bsi_iterate(bsi) IS 'all entries, keys ascending';

-- Scores

CREATE FUNCTION bsi_dot(a bsi, b bsi) RETURNS bigint
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_dot_wrapper';
COMMENT ON FUNCTION bsi_dot(bsi, bsi) IS 'sum of the products of values with the same key';

CREATE FUNCTION bsi_weights(document tsvector) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100
    AS 'MODULE_PATHNAME', 'bsi_weights_wrapper';
COMMENT ON FUNCTION bsi_weights(tsvector) IS
    'six-bit cosine weights of a document, by hash of the lexeme';

CREATE FUNCTION bsi_bm25_weights(
    document tsvector, average_length double precision,
    k1 double precision DEFAULT 1.2, b double precision DEFAULT 0.75
) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100
    AS 'MODULE_PATHNAME', 'bsi_bm25_weights_wrapper';
COMMENT ON FUNCTION bsi_bm25_weights(tsvector, double precision, double precision, double precision)
    IS 'BM25 weights of a document, by hash of the lexeme';

CREATE FUNCTION bsi_qgrams(string text, q integer DEFAULT 3) RETURNS text[]
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_qgrams_wrapper';
COMMENT ON FUNCTION bsi_qgrams(text, integer) IS 'distinct q-grams of a padded string';
