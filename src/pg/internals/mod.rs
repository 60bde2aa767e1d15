//! Everything that relies on a layout or a behaviour that PostgreSQL does not promise to
//! extensions.
//!
//! Each file has one subject. Its header names the C that it mirrors, and the tests in
//! `pg_test/server` that fail if that changes. For a new major version, compare each file with its
//! C.
//!
//! | File | Subject |
//! |---|---|
//! | `aggregate_state` | The transition states of `sum`, `avg` and the variances |
//! | `buffer_hints` | Buffer descriptors, for pinning and prefetching a page without a lookup |
//! | `child` | Child plans that the executor is not told of |
//! | `horizon` | The xmin of standbys, in replication slots and WAL senders |
//! | `jsonb`, `numeric`, `text_search` | The stored forms of those types |
//! | `locked_page` | Heap pages, hint bits and LSNs, for testing many rows' visibility at once |
//! | `pgstat` | A relation's counters |
//! | `planner` | The range table, clauses and paths, where no function of the planner does the job |
//! | `rethrow` | How pgrx catches and raises errors |
//! | `scan_state` | The executor's setup of a custom scan |
//! | `slot` | The fields of slots and of memory contexts |
//! | `snapshot` | The fields of a snapshot |
//! | `transition` | What an aggregate's support functions ask of their caller |
//! | `vacuum_page` | Which tuples of a heap page an index must cover |
//! | `visibility_map` | The pages of the visibility map |

pub mod aggregate_state;
pub mod buffer_hints;
pub mod child;
pub mod horizon;
pub mod jsonb;
pub mod locked_page;
pub mod numeric;
mod pgstat;
pub mod planner;
mod rethrow;
mod scan_state;
mod slot;
pub mod snapshot;
pub mod text_search;
pub mod transition;
pub mod vacuum_page;
pub mod visibility_map;
