-- two text keys, 200 groups
SELECT branch, priority, sum(tip) FROM payments GROUP BY 1, 2;
-- one key, 5,000 groups
SELECT shop, count(*), sum(tip) FROM payments GROUP BY 1;
-- one key, 10,000 groups
SELECT l_suppkey, sum(l_extendedprice) FROM lineitem GROUP BY 1;
-- 5,000 distinct values
SELECT count(DISTINCT shop) FROM payments;
-- the same by group
SELECT priority, count(DISTINCT shop) FROM payments GROUP BY 1;
