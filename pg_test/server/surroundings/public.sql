-- What both sides share, so that their errors name the same schema and the same functions.

-- A role belongs to the server, and so outlives a round.
DO $$ BEGIN CREATE ROLE reader; EXCEPTION WHEN duplicate_object THEN END $$;
ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO reader;

CREATE DOMAIN nonzero AS int CONSTRAINT is_not_zero CHECK (VALUE <> 0);

-- It can be sorted, but not hashed.
CREATE TYPE moneyrange AS RANGE (subtype = money);

-- It is cheap, so that it runs as early as the planner allows.
CREATE FUNCTION refuse_zero(n int) RETURNS int STABLE PARALLEL SAFE COST 1 LANGUAGE plpgsql AS $$
BEGIN
    IF n = 0 THEN
        RAISE 'zéro is refused' USING ERRCODE = 'PT402', DETAIL = 'a detail', HINT = 'a hint',
            SCHEMA = 'a schema', TABLE = 'a table', COLUMN = 'a column', DATATYPE = 'a type',
            CONSTRAINT = 'a constraint';
    END IF;
    RETURN n;
END $$;

-- Its error is one of PostgreSQL's own, with a context.
CREATE FUNCTION inverse(n int) RETURNS int IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
BEGIN
    RETURN 100 / n;
END $$;

CREATE FUNCTION owners_only(n int) RETURNS int STABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN n;
END $$;
REVOKE EXECUTE ON FUNCTION owners_only FROM PUBLIC;

CREATE FUNCTION open_as_owner(c refcursor, query text) RETURNS void SECURITY DEFINER LANGUAGE plpgsql AS $$
BEGIN
    OPEN c SCROLL FOR EXECUTE query;
END $$;
