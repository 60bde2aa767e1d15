//! A measured quantity, and how it is printed.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Value {
    Seconds(f64),
    Bytes(f64),
    Ratio(f64),
    Share(f64),
    Count(f64),
    Text(String),
}

impl From<Duration> for Value {
    fn from(time: Duration) -> Self {
        Self::Seconds(time.as_secs_f64())
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const MIB: f64 = 1024.0 * 1024.0;
        let (number, unit) = match *self {
            Self::Seconds(seconds) if seconds < 1.0 => (seconds * 1e3, " ms"),
            Self::Seconds(seconds) => (seconds, " s"),
            Self::Bytes(bytes) => (bytes / MIB, " MiB"),
            Self::Ratio(ratio) => (ratio, "×"),
            Self::Share(share) => (share * 100.0, "%"),
            Self::Count(count) => return write!(f, "{count:.0}"),
            Self::Text(ref text) => return f.write_str(text),
        };
        let decimals = [100.0, 10.0].iter().take_while(|&&bound| number < bound).count();
        write!(f, "{number:.decimals$}{unit}")
    }
}

#[cfg(test)]
mod tests {
    use super::Value::*;

    #[test]
    fn values_print_with_a_unit_and_about_three_digits() {
        let values = [Seconds(0.000_456), Seconds(19.04), Bytes(140_509_184.0), Share(0.5)];
        assert_eq!(
            values.map(|value| value.to_string()),
            ["0.46 ms", "19.0 s", "134 MiB", "50.0%"]
        );
    }
}
