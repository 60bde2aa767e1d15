//! When two answers count as the same.

use crate::server::Rows;

#[derive(Clone, Copy)]
pub enum Agreement {
    /// The same rows in the same order.
    Sequence,
    /// The same rows in any order.
    Multiset,
    /// The same first column in the same order, for rankings that may break ties either way.
    Scores,
}

impl Agreement {
    pub fn holds(self, a: &Rows, b: &Rows) -> bool {
        self.essence(a) == self.essence(b)
    }

    fn essence(self, rows: &Rows) -> Vec<&str> {
        let mut rows: Vec<&str> = rows.iter().map(String::as_str).collect();
        match self {
            Self::Sequence => {}
            Self::Multiset => rows.sort_unstable(),
            Self::Scores => {
                rows.iter_mut().for_each(|row| *row = row.split('|').next().unwrap_or(row));
            }
        }
        rows
    }
}

#[cfg(test)]
mod tests {
    use super::Agreement::*;

    #[test]
    fn each_kind_forgives_only_its_own_difference() {
        let rows = |text: &str| text.split(' ').map(String::from).collect();
        let verdicts = |other| {
            [Sequence, Multiset, Scores].map(|kind| kind.holds(&rows("3|a 2|b"), &rows(other)))
        };
        assert_eq!(verdicts("3|a 2|b"), [true, true, true]);
        assert_eq!(verdicts("2|b 3|a"), [false, true, false]);
        assert_eq!(verdicts("3|a 2|c"), [false, false, true]);
        assert_eq!(verdicts("3|a 1|b"), [false, false, false]);
        assert_eq!(verdicts("3|a"), [false, false, false]);
    }
}
