-- The access method and its operator classes. The code is in src/access.
--
-- Strategies: 1 <   2 <=   3 =   4 >=   5 >   6 <>   7 &&   8 @>   9 <@   10 @@   11 LIKE   12 ILIKE
--             13 ?   14 ?|   15 ?&

CREATE FUNCTION bsi_handler(internal) RETURNS index_am_handler
    LANGUAGE c AS 'MODULE_PATHNAME', 'bsi_handler_wrapper';
COMMENT ON FUNCTION bsi_handler(internal) IS 'bsi index access method handler';

CREATE ACCESS METHOD bsi TYPE INDEX HANDLER bsi_handler;
COMMENT ON ACCESS METHOD bsi IS 'bitmap and bit-sliced index access method';

-- Ordered types. The members of a family compare with each other.
DO $$
DECLARE
    family text;
    members text[];
    member text;
    other text;
BEGIN
    FOR family, members IN VALUES
        ('integer_ops', '{int2, int4, int8}'::text[]),
        ('float_ops', '{float4, float8}'),
        ('numeric_ops', '{numeric}'),
        ('datetime_ops', '{date, timestamp, timestamptz}'),
        ('time_ops', '{time}')
    LOOP
        EXECUTE format('CREATE OPERATOR FAMILY %I USING bsi', family);
        FOREACH member IN ARRAY members LOOP
            EXECUTE format(
                'CREATE OPERATOR CLASS %I DEFAULT FOR TYPE %2$I USING bsi FAMILY %3$I AS STORAGE %2$I',
                member || '_ops', member, family);
            FOREACH other IN ARRAY members LOOP
                EXECUTE format(
                    'ALTER OPERATOR FAMILY %I USING bsi ADD
                        OPERATOR 1 < %2$s, OPERATOR 2 <= %2$s, OPERATOR 3 = %2$s,
                        OPERATOR 4 >= %2$s, OPERATOR 5 > %2$s, OPERATOR 6 <> %2$s',
                    family, format('(%I, %I)', member, other));
            END LOOP;
        END LOOP;
    END LOOP;
END
$$;

-- Types with a bitmap for each value

CREATE OPERATOR CLASS text_ops DEFAULT FOR TYPE text USING bsi AS OPERATOR 3 =, OPERATOR 6 <>;
CREATE OPERATOR CLASS bpchar_ops DEFAULT FOR TYPE bpchar USING bsi AS OPERATOR 3 =, OPERATOR 6 <>;
CREATE OPERATOR CLASS uuid_ops DEFAULT FOR TYPE uuid USING bsi AS OPERATOR 3 =, OPERATOR 6 <>;
CREATE OPERATOR CLASS bool_ops DEFAULT FOR TYPE boolean USING bsi AS OPERATOR 3 =, OPERATOR 6 <>;
CREATE OPERATOR CLASS enum_ops DEFAULT FOR TYPE anyenum USING bsi AS OPERATOR 3 =, OPERATOR 6 <>;

-- Types with many terms

CREATE OPERATOR CLASS array_ops DEFAULT FOR TYPE anyarray USING bsi AS
    OPERATOR 7 &&, OPERATOR 8 @>, OPERATOR 9 <@;
CREATE OPERATOR CLASS tsvector_ops DEFAULT FOR TYPE tsvector USING bsi AS
    OPERATOR 10 @@ (tsvector, tsquery);
CREATE OPERATOR CLASS jsonb_ops DEFAULT FOR TYPE jsonb USING bsi AS
    OPERATOR 8 @>, OPERATOR 13 ? (jsonb, text),
    OPERATOR 14 ?| (jsonb, text[]), OPERATOR 15 ?& (jsonb, text[]);
CREATE OPERATOR CLASS weights_ops DEFAULT FOR TYPE bsi USING bsi AS STORAGE bsi;
COMMENT ON OPERATOR CLASS weights_ops USING bsi IS 'weights of keys, for bsi_dot';

-- Signatures

CREATE FUNCTION bsi_signature_options(internal) RETURNS void
    LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'bsi_signature_options_wrapper';
COMMENT ON FUNCTION bsi_signature_options(internal) IS 'options of the signature operator classes';

CREATE OPERATOR CLASS array_signature_ops FOR TYPE anyarray USING bsi AS
    OPERATOR 7 &&, OPERATOR 8 @>, OPERATOR 9 <@, FUNCTION 1 bsi_signature_options(internal);
CREATE OPERATOR CLASS tsvector_signature_ops FOR TYPE tsvector USING bsi AS
    OPERATOR 10 @@ (tsvector, tsquery), FUNCTION 1 bsi_signature_options(internal);
CREATE OPERATOR CLASS text_signature_ops FOR TYPE text USING bsi AS
    OPERATOR 11 ~~, OPERATOR 12 ~~*, FUNCTION 1 bsi_signature_options(internal);
