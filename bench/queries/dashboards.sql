-- by date_trunc
SELECT date_trunc('month', l_stamp), count(*), sum(l_quantity) FROM lineitem GROUP BY 1;
-- by a cast to date
SELECT l_stamp::date, count(*) FROM lineitem WHERE l_stamp >= '1998-01-01' GROUP BY 1;
-- by date_bin
SELECT date_bin(interval '7 days', l_stamp, timestamptz '1990-01-01'), count(*) FROM lineitem GROUP BY 1;
-- by extract
SELECT extract(isodow FROM l_shipdate), count(*), sum(l_extendedprice) FROM lineitem GROUP BY 1;
-- by to_char
SELECT to_char(l_shipdate, 'YYYY-MM'), sum(l_extendedprice) FROM lineitem GROUP BY 1;
-- by month in a time zone
SELECT date_trunc('month', l_stamp AT TIME ZONE 'America/New_York'), count(*) FROM lineitem GROUP BY 1;
-- where date_trunc
SELECT count(*) FROM lineitem WHERE date_trunc('month', l_stamp) = '1995-03-01';
-- where a cast to date
SELECT count(*), sum(l_quantity) FROM lineitem WHERE l_stamp::date = '1995-03-15';
-- where date_bin
SELECT count(*) FROM lineitem
WHERE date_bin(interval '7 days', l_stamp, timestamptz '1990-01-01') = '1995-03-13';
-- where extract
SELECT count(*) FROM lineitem WHERE extract(isodow FROM l_shipdate) IN (6, 7);
-- where to_char
SELECT sum(l_extendedprice) FROM lineitem WHERE to_char(l_shipdate, 'YYYY-MM') = '1995-03';
-- where a day in a time zone
SELECT count(*) FROM lineitem WHERE (l_stamp AT TIME ZONE 'America/New_York')::date = '1995-03-15';
-- by width_bucket
SELECT width_bucket(l_extendedprice, 0, 100000, 20), count(*) FROM lineitem GROUP BY 1;
-- by a quotient
SELECT l_partkey / 10000, count(*) FROM lineitem GROUP BY 1;
-- by floor
SELECT floor(l_quantity / 10), count(*) FROM lineitem GROUP BY 1;
-- by named bands
SELECT CASE WHEN l_quantity < 10 THEN 'few' ELSE 'many' END, count(*) FROM lineitem GROUP BY 1;
-- sum of CASE
SELECT sum(CASE WHEN l_returnflag = 'R' THEN l_extendedprice ELSE 0 END) FROM lineitem;
-- sum of coalesce
SELECT sum(coalesce(tip, 0)) FROM payments;
-- sum of a product
SELECT sum(l_extendedprice * (1 - l_discount)) FROM lineitem;
-- sum times a decimal
SELECT sum(l_quantity * 0.9) FROM lineitem;
-- percentile_cont
SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY l_suppkey) FROM lineitem
WHERE l_shipmode = 'AIR';
-- percentile_cont by group
SELECT l_returnflag, percentile_cont(0.5) WITHIN GROUP (ORDER BY l_partkey) FROM lineitem
WHERE l_shipmode = 'AIR' GROUP BY 1;
-- percentile_disc
SELECT percentile_disc(0.9) WITHIN GROUP (ORDER BY l_extendedprice) FROM lineitem
WHERE l_shipmode = 'AIR';
-- percentile_disc by group
SELECT l_shipmode, percentile_disc(0.9) WITHIN GROUP (ORDER BY l_extendedprice) FROM lineitem
WHERE l_shipdate >= '1998-01-01' GROUP BY 1;
-- mode
SELECT mode() WITHIN GROUP (ORDER BY l_quantity) FROM lineitem WHERE l_returnflag = 'R';
-- mode by group
SELECT l_linestatus, mode() WITHIN GROUP (ORDER BY l_shipmode) FROM lineitem
WHERE l_quantity <= 10 GROUP BY 1;
-- stddev
SELECT stddev(l_extendedprice) FROM lineitem;
-- variance by group
SELECT l_shipmode, variance(l_quantity) FROM lineitem GROUP BY 1;
-- bool_and, bool_or
SELECT priority, bool_and(settled), bool_or(settled) FROM payments GROUP BY 1;
-- min and max of text
SELECT min(l_shipmode), max(l_shipinstruct) FROM lineitem WHERE l_quantity > 25;
-- distinct primary keys
SELECT count(DISTINCT o_orderkey) FROM orders WHERE o_orderstatus = 'F';
-- sum with no scale
SELECT sum(amount) FROM payments WHERE settled;
-- distinct values
SELECT DISTINCT l_shipmode FROM lineitem WHERE l_quantity > 25;
-- where LIKE
SELECT count(*) FROM lineitem WHERE l_shipmode LIKE 'R%';
-- where lower
SELECT count(*) FROM lineitem WHERE lower(l_shipmode) = 'air';
-- where a range of text
SELECT count(*) FROM lineitem WHERE l_shipmode >= 'M';
-- where abs
SELECT count(*) FROM payments WHERE abs(days_late) <= 5;
-- where a regular expression
SELECT count(*) FROM lineitem WHERE l_shipinstruct ~ '^(TAKE|COLLECT) .*';
-- keyset page
SELECT l_shipdate, l_orderkey FROM lineitem WHERE (l_shipdate, l_orderkey) > (date '1995-03-15', 30000)
ORDER BY l_shipdate, l_orderkey LIMIT 20;
-- keyset page by a score
SELECT l_partkey + l_suppkey, l_orderkey FROM lineitem
WHERE (l_partkey + l_suppkey, l_orderkey) > (5000, 30000) ORDER BY 1, 2 LIMIT 20;
