-- distinct values of a cast
SELECT count(DISTINCT id::bigint) FROM events;
-- many groups of a cast
SELECT customer::bigint, count(*), sum(amount) FROM events GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 1;
-- every row ties
SELECT id FROM events ORDER BY bsi_overlap(tags, '{-1}') DESC, name LIMIT 1;
-- order everything
SELECT count(*) FROM (SELECT id FROM events ORDER BY customer OFFSET 0) ordered;
-- filter rejects nearly all
SELECT count(*) FROM (
    SELECT id FROM events WHERE name LIKE 'abcde%' ORDER BY customer LIMIT 10) found;
-- filter rejects the first 90%
SELECT id FROM events WHERE recent ORDER BY id LIMIT 10;
-- distinct values by group
SELECT brand, count(DISTINCT buyer) FROM purchases GROUP BY brand;
