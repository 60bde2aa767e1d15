-- IN
SELECT count(*), sum(l_extendedprice) FROM lineitem
WHERE l_suppkey IN (SELECT s_suppkey FROM supplier WHERE s_acctbal > 7000);
-- EXISTS
SELECT count(*), sum(l_quantity) FROM lineitem
WHERE EXISTS (SELECT 1 FROM supplier WHERE s_suppkey = l_suppkey AND s_nationkey < 5);
-- by the large table's column
SELECT l_shipmode, sum(l_extendedprice) FROM lineitem JOIN supplier ON s_suppkey = l_suppkey
WHERE s_nationkey < 5 GROUP BY 1;
-- by a small table's column
SELECT s_nationkey, count(*), sum(l_quantity) FROM lineitem JOIN supplier ON s_suppkey = l_suppkey
GROUP BY 1;
-- a chain of small tables
SELECT n_name, sum(l_extendedprice * (1 - l_discount))
FROM lineitem JOIN supplier ON s_suppkey = l_suppkey JOIN nation ON n_nationkey = s_nationkey
    JOIN region ON r_regionkey = n_regionkey
WHERE r_name = 'ASIA' AND l_shipdate >= '1995-01-01' GROUP BY 1;
-- two foreign keys
SELECT p_mfgr, count(*), sum(l_extendedprice)
FROM lineitem JOIN part ON p_partkey = l_partkey JOIN supplier ON s_suppkey = l_suppkey
WHERE p_size <= 5 AND s_nationkey < 5 GROUP BY 1;
