//! Tests of the extension as a client sees it, on servers that they start themselves.
//!
//! | Variable | Meaning |
//! |---|---|
//! | `BSI_PG_CONFIG` | the installation under test, as printed by `scripts/stage.sh` |
//! | `BSI_OLD_PG_CONFIG` | the installation that `pg_upgrade` starts from; by default the same |
//! | `BSI_RELEASED_PG_CONFIG` | the same PostgreSQL with each release to update from, separated by colons |
//! | `BSI_SEED` | the seed of generated tables, queries and damage |
//! | `BSI_QUERIES` | how many cases `surroundings` generates |
//! | `BSI_PG_SOURCE`, `BSI_SUITES` | PostgreSQL's source, and which of its suites `regress` runs |
//! | `BSI_SOAK_MINUTES` | how long the whole run lasts; `soak` takes the time that is left |

mod generator;
mod harness;

mod access;
mod block_maps;
mod buckets;
mod bystanders;
mod casts;
mod catalog;
mod citus;
mod columns;
mod concurrency;
mod crashes;
mod damage;
mod dashboards;
mod decoding;
mod documents;
mod errors;
mod evaluation;
mod explain;
mod facets;
mod generated;
mod growth;
mod intarray;
mod internals;
mod isolation;
mod limits;
mod maintenance;
mod manual;
mod memory;
mod multisets;
mod near_matches;
mod notices;
mod numerics;
mod page_level;
mod parallel;
mod partitions;
mod per_value;
mod planner;
mod queries;
mod rankings;
mod refusals;
mod regress;
mod replaced_scans;
mod rewrites;
mod sharding;
mod similarity;
mod soak;
mod stale_plans;
mod standbys;
mod stars;
mod surroundings;
mod tables;
mod upgrades;
mod visibility;
mod workers;
