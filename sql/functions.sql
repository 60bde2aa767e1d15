-- Scores, and the functions that take an index. The code is in src/functions.

-- Scores are not strict: ORDER BY ... DESC would rank a NULL first.

CREATE FUNCTION bsi_overlap(anyarray, anyarray) RETURNS integer
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_overlap_arrays_wrapper';
COMMENT ON FUNCTION bsi_overlap(anyarray, anyarray) IS 'number of distinct non-null elements in both arrays';

CREATE FUNCTION bsi_overlap(tsvector, tsvector) RETURNS integer
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 20
    AS 'MODULE_PATHNAME', 'bsi_overlap_lexemes_wrapper';
COMMENT ON FUNCTION bsi_overlap(tsvector, tsvector) IS 'number of lexemes in both vectors';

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

CREATE FUNCTION bsi_matches(VARIADIC boolean[]) RETURNS integer
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 5
    AS 'MODULE_PATHNAME', 'bsi_matches_wrapper';
COMMENT ON FUNCTION bsi_matches(boolean[]) IS 'number of arguments that are true';

CREATE FUNCTION bsi_query_weights(index regclass, query tsvector) RETURNS bsi
    LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 10
    AS 'MODULE_PATHNAME', 'bsi_query_weights_wrapper';
COMMENT ON FUNCTION bsi_query_weights(regclass, tsvector)
    IS 'cosine query weights, with document frequencies from an index';

CREATE FUNCTION bsi_bm25_query_weights(index regclass, query tsvector) RETURNS bsi
    LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 10
    AS 'MODULE_PATHNAME', 'bsi_bm25_query_weights_wrapper';
COMMENT ON FUNCTION bsi_bm25_query_weights(regclass, tsvector)
    IS 'BM25 query weights, with document frequencies from an index';

-- Looking after an index

CREATE FUNCTION bsi_index_info(index regclass)
    RETURNS TABLE (
        attnum smallint, column_name text, encoding text, terms bigint, slices integer, bytes bigint,
        rows bigint, dead_rows bigint, runs integer, segments integer,
        tail_rows bigint, tail_pages integer, free_pages bigint, format_version integer)
    LANGUAGE c STRICT PARALLEL RESTRICTED ROWS 4
    AS 'MODULE_PATHNAME', 'bsi_index_info_wrapper';
COMMENT ON FUNCTION bsi_index_info(regclass) IS 'describe each column of a bsi index, and the index';

CREATE FUNCTION bsi_check(index regclass) RETURNS void
    LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'bsi_check_wrapper';
COMMENT ON FUNCTION bsi_check(regclass) IS 'verify a bsi index, and that it agrees with its table';

CREATE FUNCTION bsi_compact(index regclass) RETURNS void
    LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'bsi_compact_wrapper';
COMMENT ON FUNCTION bsi_compact(regclass) IS 'seal the tail of a bsi index and merge its runs';
