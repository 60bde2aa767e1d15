//! How alike two sets are.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum SimilarityKind {
    Jaccard,
    Cosine,
}

impl SimilarityKind {
    /// Of two sets of these sizes that share some members. It never falls as `shared` rises, and never
    /// rises with a size, since each step is rounded correctly.
    pub fn of(self, shared: u32, sizes: [u32; 2]) -> f64 {
        if shared == 0 {
            return 0.0;
        }
        let shared = f64::from(shared);
        let [a, b] = sizes.map(f64::from);
        match self {
            Self::Jaccard => shared / (a + b - shared),
            Self::Cosine => shared / (a * b).sqrt(),
        }
    }
}
