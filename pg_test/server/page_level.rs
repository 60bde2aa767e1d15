//! The page-level form while its table is written and vacuumed.
