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
    /// The same rows in any order, however they are printed, and with fractions to eight digits.
    Values,
}

impl Agreement {
    pub fn holds(self, a: &Rows, b: &Rows) -> bool {
        self.essence(a) == self.essence(b)
    }

    fn essence(self, rows: &Rows) -> Rows {
        let of_row = |row: &String| match self {
            Self::Sequence | Self::Multiset => row.clone(),
            Self::Scores => row.split('|').next().unwrap_or(row).into(),
            Self::Values => row.split('|').map(value).collect::<Vec<_>>().join("|"),
        };
        let mut rows: Rows = rows.iter().map(of_row).collect();
        if matches!(self, Self::Multiset | Self::Values) {
            rows.sort_unstable();
        }
        rows
    }
}

fn value(cell: &str) -> String {
    match (cell.trim(), cell.parse::<f64>()) {
        (_, Ok(number)) if number.fract() == 0.0 => number.to_string(),
        (_, Ok(number)) => format!("{number:.7e}"),
        ("true", _) => "t".into(),
        ("false", _) => "f".into(),
        (text, _) => text.into(),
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

    #[test]
    fn values_forgive_spelling_and_rounding_but_no_miscount() {
        let holds = |a: &str, b: &str| Values.holds(&vec![a.into()], &vec![b.into()]);
        assert!(holds("AIR  |17.00|0.33333333333333333333|t", "AIR|17|0.333333333333|true"));
        assert!(!holds("1000000001", "1000000002"));
        assert!(!holds("0.33333", "0.33334"));
    }
}
