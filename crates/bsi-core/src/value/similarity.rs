//! How alike two sets are.

use serde::{Deserialize, Serialize};

/// A measure of how alike two sets are, from 0 to 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum SimilarityKind {
    Jaccard,
    Cosine,
}

impl SimilarityKind {
    /// The similarity of two sets that have the given sizes and `shared` members in common.
    ///
    /// The result never falls as `shared` rises, and never rises as a size does, since each
    /// floating-point step is rounded correctly. Thresholds and rankings rely on that.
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
