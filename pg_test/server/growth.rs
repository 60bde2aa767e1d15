//! Many clients inserting at once, and the space that an index takes over time.
