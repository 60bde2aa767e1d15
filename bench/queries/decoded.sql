-- avg of a float
SELECT priority, avg(weight) FROM payments GROUP BY 1;
-- corr
SELECT corr(l_quantity, l_extendedprice) FROM lineitem;
-- condition on two columns
SELECT count(*) FROM lineitem WHERE l_suppkey::float8 / l_partkey > 0.1;
-- page with its total
SELECT o_orderkey, o_totalprice, count(*) OVER () FROM orders WHERE o_orderpriority = '1-URGENT'
ORDER BY o_totalprice DESC, o_orderkey LIMIT 20;
-- one side of a join
SELECT count(*), sum(l_quantity) FROM lineitem JOIN orders ON o_orderkey = l_orderkey
WHERE l_shipmode = 'AIR' AND l_shipdate > o_orderdate + 100;
