-- count of each tag
SELECT tag, count(*) FROM items, unnest(tags) tag WHERE price < 500 GROUP BY tag;
-- top tags, unnest selected
SELECT unnest(tags) AS tag, count(*) FROM items WHERE tags @> '{t0}' GROUP BY 1
ORDER BY 2 DESC, 1 LIMIT 20;
-- top tags, LATERAL
SELECT tag, count(*), sum(price) FROM items CROSS JOIN LATERAL unnest(tags) tag WHERE brand = 'b0'
GROUP BY tag ORDER BY 2 DESC, 1 LIMIT 20;
-- top lexemes
SELECT word, count(*) FROM coded_items, unnest(tsvector_to_array(words)) word WHERE price < 500
GROUP BY word ORDER BY 2 DESC, 1 LIMIT 20;
-- where cardinality
SELECT count(*) FROM items WHERE cardinality(tags) >= 10;
-- rank by cardinality
SELECT id FROM items ORDER BY cardinality(tags) DESC, id LIMIT 10;
-- decimal weights
SELECT id FROM items
ORDER BY 0.7 * bsi_overlap(tags, '{t1,t5,t20,t80,t300}') + 0.3 * bsi_matches(brand = 'b3') DESC, id
LIMIT 10;
-- rank by bsi_jaccard
SELECT bsi_jaccard(tags, '{t1,t5,t20,t80,t300}') FROM items ORDER BY 1 DESC LIMIT 10;
-- where bsi_cosine
SELECT count(*) FROM items WHERE bsi_cosine(tags, '{t0,t1,t5,t20}') >= 0.5;
-- jsonb contains
SELECT count(*) FROM items WHERE attrs @> '{"tags": ["t5"]}';
-- jsonb has a key
SELECT brand, count(*) FROM items WHERE attrs ? 'colour' GROUP BY 1;
-- jsonb has any key
SELECT count(*) FROM items WHERE attrs ?| '{colour,size}';
-- jsonb has all keys
SELECT count(*), sum(price) FROM items WHERE attrs ?& '{colour,size}';
-- intarray overlaps
SELECT count(*) FROM coded_items WHERE codes OPERATOR(intarray.&&) '{1,5,20}';
-- intarray contains
SELECT count(*) FROM coded_items WHERE codes OPERATOR(intarray.@>) '{0,1}';
-- intarray is contained
SELECT count(*) FROM coded_items WHERE codes OPERATOR(intarray.<@) '{0,1,2,3,4,5,6,7,8,9}';
-- rank by icount
SELECT intarray.icount(codes OPERATOR(intarray.&) '{1,5,20,80,300}'::int[]) FROM coded_items
ORDER BY 1 DESC LIMIT 10;
