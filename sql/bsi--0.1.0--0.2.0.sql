\echo Use "ALTER EXTENSION bsi UPDATE" to load this file. \quit

CREATE FUNCTION bsi_product(a bsi, b bsi) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_product_wrapper';
COMMENT ON FUNCTION bsi_product(bsi, bsi) IS 'product for each key that is in both';

CREATE FUNCTION bsi_quotient(a bsi, b bsi) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50
    AS 'MODULE_PATHNAME', 'bsi_quotient_wrapper';
COMMENT ON FUNCTION bsi_quotient(bsi, bsi) IS 'truncated quotient for each key that is in both';

CREATE FUNCTION bsi_bm25_weights(
    document tsvector, average_length double precision,
    k1 double precision DEFAULT 1.2, b double precision DEFAULT 0.75
) RETURNS bsi
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100
    AS 'MODULE_PATHNAME', 'bsi_bm25_weights_wrapper';
COMMENT ON FUNCTION bsi_bm25_weights(tsvector, double precision, double precision, double precision)
    IS 'BM25 weights of a document, by hash of the lexeme';

CREATE FUNCTION bsi_bm25_query_weights(index regclass, query tsvector) RETURNS bsi
    LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 10
    AS 'MODULE_PATHNAME', 'bsi_bm25_query_weights_wrapper';
COMMENT ON FUNCTION bsi_bm25_query_weights(regclass, tsvector)
    IS 'BM25 query weights, with document frequencies from an index';

CREATE FUNCTION bsi_jaccard(a anyarray, b anyarray) RETURNS double precision
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_jaccard_arrays_wrapper';
COMMENT ON FUNCTION bsi_jaccard(anyarray, anyarray)
    IS 'Jaccard similarity of the distinct non-null elements of two arrays';

CREATE FUNCTION bsi_jaccard(a tsvector, b tsvector) RETURNS double precision
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_jaccard_lexemes_wrapper';
COMMENT ON FUNCTION bsi_jaccard(tsvector, tsvector)
    IS 'Jaccard similarity of the lexemes of two vectors';

CREATE FUNCTION bsi_cosine(a anyarray, b anyarray) RETURNS double precision
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_cosine_arrays_wrapper';
COMMENT ON FUNCTION bsi_cosine(anyarray, anyarray)
    IS 'cosine similarity of the distinct non-null elements of two arrays';

CREATE FUNCTION bsi_cosine(a tsvector, b tsvector) RETURNS double precision
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_cosine_lexemes_wrapper';
COMMENT ON FUNCTION bsi_cosine(tsvector, tsvector)
    IS 'cosine similarity of the lexemes of two vectors';

CREATE OPERATOR CLASS jsonb_ops DEFAULT FOR TYPE jsonb USING bsi AS
    OPERATOR 8 @>, OPERATOR 13 ? (jsonb, text),
    OPERATOR 14 ?| (jsonb, text[]), OPERATOR 15 ?& (jsonb, text[]);
