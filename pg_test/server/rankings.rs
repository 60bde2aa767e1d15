//! Rankings whose best rows are dead, filtered out or tied.
