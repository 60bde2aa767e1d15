//! A column of every supported type, with its everyday values and its awkward ones.

use fastrand::Rng;

use super::pick;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// An integer small enough that no generated score overflows.
    SmallInteger,
    /// An integer that reaches the ends of its type.
    Integer,
    /// A numeric with a precision of at most 18.
    Decimal,
    /// A float or another numeric, where equal values can print differently.
    Inexact,
    Time,
    Text,
    /// A uuid or an enum.
    Label,
    Boolean,
    /// An array of the named type.
    Array(&'static str),
    Document,
    Weights,
    Json,
}

impl Kind {
    pub fn is_integer(self) -> bool {
        matches!(self, Self::SmallInteger | Self::Integer)
    }

    pub fn has_sums(self) -> bool {
        self.is_integer() || self == Self::Decimal
    }

    pub fn has_extremes(self) -> bool {
        self.has_sums() || self == Self::Time
    }

    pub fn is_ordered(self) -> bool {
        self.has_extremes() || self == Self::Inexact
    }

    pub fn has_groups(self) -> bool {
        self.has_extremes() || matches!(self, Self::Text | Self::Label | Self::Boolean)
    }

    pub fn is_array(self) -> bool {
        matches!(self, Self::Array(_))
    }
}

pub struct Column {
    pub name: &'static str,
    pub declared: &'static str,
    /// The type of comparands, which has no modifier that would round them.
    pub base: &'static str,
    pub kind: Kind,
    /// An everyday value for the row with this id; for an array, an element.
    pub draw: fn(&mut Rng, i32) -> String,
    edges: &'static [&'static str],
    /// Comparands that the column cannot hold as they are.
    strangers: &'static [&'static str],
}

impl Column {
    const fn new(
        name: &'static str,
        declared: &'static str,
        kind: Kind,
        draw: fn(&mut Rng, i32) -> String,
    ) -> Self {
        Self { name, declared, base: declared, kind, draw, edges: &[], strangers: &[] }
    }

    const fn edges(self, edges: &'static [&'static str]) -> Self {
        Self { edges, ..self }
    }

    const fn based_on(self, base: &'static str, strangers: &'static [&'static str]) -> Self {
        Self { base, strangers, ..self }
    }

    pub fn stored(&self, rng: &mut Rng, id: i32) -> Option<String> {
        (rng.u8(..12) > 0).then(|| self.value(rng, id, 25))
    }

    pub fn comparand(&self, rng: &mut Rng, rows: i32) -> String {
        if !self.strangers.is_empty() && rng.u8(..5) == 0 {
            return pick(rng, self.strangers).to_owned();
        }
        let id = rng.i32(0..rows);
        self.value(rng, id, 5)
    }

    fn value(&self, rng: &mut Rng, id: i32, edge_one_in: u8) -> String {
        if !self.edges.is_empty() && rng.u8(..edge_one_in) == 0 {
            pick(rng, self.edges).to_owned()
        } else if self.kind.is_array() {
            let elements: Vec<_> = (0..rng.u8(1..5)).map(|_| (self.draw)(rng, id)).collect();
            format!("{{{}}}", elements.join(","))
        } else {
            (self.draw)(rng, id)
        }
    }
}

/// Below `n`, and more often small, so that fragments come both dense and sparse.
fn skewed(rng: &mut Rng, n: u32) -> u32 {
    (f64::from(n) * rng.f64().powi(3)) as u32
}

pub fn word(rng: &mut Rng) -> String {
    let stems = ["tent", "tarp", "stove", "lamp", "rope", "café"];
    let n = skewed(rng, 60) as usize;
    format!("{}{}", stems[n % stems.len()], n / stems.len())
}

fn phrase(rng: &mut Rng, _: i32) -> String {
    let phrase = format!("{} {} {}", word(rng), word(rng), word(rng));
    if rng.u8(..4) == 0 { phrase.to_uppercase() } else { phrase }
}

fn document(rng: &mut Rng, _: i32) -> String {
    let lexeme = |at| format!("{}:{at}{} ", word(rng), pick(rng, &["", "", "A", "B"]));
    (1..6).map(lexeme).collect()
}

fn weights(rng: &mut Rng, _: i32) -> String {
    let keys = [i64::MIN, -7, 0, 1, 2, 3, 65_536, i64::MAX];
    let entry = |key| (rng.u8(..3) == 0).then(|| format!("{key}:{}", rng.i32(-20..64)));
    format!("{{{}}}", keys.into_iter().filter_map(entry).collect::<Vec<_>>().join(","))
}

/// Small enough to be a pattern that other rows contain.
fn attributes(rng: &mut Rng, _: i32) -> String {
    let member = |key| {
        let value = match rng.u8(..8) {
            0 => skewed(rng, 5).to_string(),
            1 => format!("[\"{}\", {}.0]", word(rng), rng.u8(..2)),
            2 => format!("[{{\"x\": {}}}, {{\"x\": 1, \"y\": {}}}]", rng.u8(..2), rng.u8(..2)),
            _ => return None,
        };
        Some(format!("\"{key}\": {value}"))
    };
    format!("{{{}}}", ["a", "b", "c"].into_iter().filter_map(member).collect::<Vec<_>>().join(", "))
}

/// Of either sign, and up to `bits` wide.
fn scattered(rng: &mut Rng, bits: u32) -> String {
    (rng.i64(-15..16) << rng.u32(..bits - 4)).to_string()
}

fn hundredths(rng: &mut Rng, _: i32) -> String {
    format!("{}.{:02}", rng.i32(-9..30), rng.u8(..20) * 5)
}

fn date(rng: &mut Rng, _: i32) -> String {
    format!("{}-{:02}-{:02}", rng.u32(1999..2002), rng.u8(1..4), rng.u8(1..9))
}

fn time(rng: &mut Rng, _: i32) -> String {
    format!("{:02}:30:00.00000{}", rng.u8(..24), rng.u8(..3))
}

fn timestamp(rng: &mut Rng, id: i32) -> String {
    format!("{} {}", date(rng, id), time(rng, id))
}

fn uuid(rng: &mut Rng, _: i32) -> String {
    format!("{:08x}-0000-4000-8000-{:012x}", skewed(rng, 5) << 29, skewed(rng, 8))
}

fn mood(rng: &mut Rng, _: i32) -> String {
    pick(rng, &["sad", "calm", "calm", "glad"]).to_owned()
}

pub const TYPES: &str = "CREATE TYPE mood AS ENUM ('sad', 'calm', 'unused', 'glad');
    CREATE DOMAIN percent AS integer CHECK (VALUE BETWEEN 0 AND 100)";

use Kind::*;

pub const N2: Column =
    Column::new("n2", "smallint", SmallInteger, |r, _| skewed(r, 10).to_string());
pub const N4: Column =
    Column::new("n4", "integer", SmallInteger, |r, _| r.i32(-15..17).to_string());
pub const N8: Column = Column::new("n8", "bigint", SmallInteger, |r, _| scattered(r, 36));
/// It rises with the id, so that whole segments lie outside a range.
pub const RISING: Column =
    Column::new("rising", "integer", SmallInteger, |r, id| (id / 200 + r.i32(0..3)).to_string());
pub const SHARE: Column =
    Column::new("share", "percent", SmallInteger, |r, _| r.u8(..=100).to_string())
        .based_on("integer", &["-1", "101"]);
pub const I2: Column =
    Column::new("i2", "smallint", Integer, |r, _| scattered(r, 15)).edges(&["-32768", "32767"]);
pub const I4: Column = Column::new("i4", "integer", Integer, |r, _| scattered(r, 31))
    .edges(&["-2147483648", "2147483647"]);
pub const I8: Column = Column::new("i8", "bigint", Integer, |r, _| scattered(r, 63))
    .edges(&["-9223372036854775808", "9223372036854775807"]);
pub const PRICE: Column = Column::new("price", "numeric(10,2)", Decimal, hundredths)
    .edges(&["99999999.99", "-99999999.99", "0"])
    .based_on("numeric", &["1.005", "-0.001", "2.5000", "1e30", "NaN", "Infinity", "-Infinity"]);
pub const COST: Column = Column::new("cost", "numeric(18,4)", Decimal, hundredths)
    .edges(&["99999999999999.9999", "-99999999999999.9999", "0.0001", "NaN"])
    .based_on("numeric", &["0.00005", "1e14", "-1e14", "Infinity"]);
pub const AMOUNT: Column = Column::new("amount", "numeric", Inexact, hundredths).edges(&[
    "1",
    "1.0",
    "1.00",
    "1.00000000000000000000001",
    "1e400",
    "-1e400",
    "1e-400",
    "NaN",
    "Infinity",
    "-Infinity",
    "9007199254740992",
    "9007199254740993",
]);
pub const F4: Column = Column::new("f4", "real", Inexact, hundredths).edges(&[
    "NaN",
    "-0",
    "0",
    "Infinity",
    "-Infinity",
    "1e-45",
    "3.4e38",
]);
pub const F8: Column = Column::new("f8", "double precision", Inexact, hundredths).edges(&[
    "NaN",
    "-NaN",
    "-0",
    "0",
    "Infinity",
    "-Infinity",
    "5e-324",
    "-1.7e308",
]);
pub const DAY: Column = Column::new("day", "date", Time, date).edges(&[
    "infinity",
    "-infinity",
    "4713-01-01 BC",
    "5874897-12-31",
]);
pub const CLOCK: Column = Column::new("clock", "time", Time, time).edges(&["00:00", "24:00"]);
pub const STAMP: Column = Column::new("stamp", "timestamp", Time, timestamp).edges(&[
    "infinity",
    "-infinity",
    "294276-12-31 23:59:59.999999",
]);
pub const INSTANT: Column = Column::new("instant", "timestamptz", Time, timestamp).edges(&[
    "infinity",
    "-infinity",
    "2000-01-01 05:30+05:30",
    "2000-01-01 00:00Z",
]);
pub const TITLE: Column = Column::new("title", "text", Text, |r, _| word(r)).edges(&[
    "",
    " ",
    "tent0 ",
    "TENT0",
    "it's",
    "a\\b",
    "日本語",
]);
pub const CODE: Column = Column::new("code", "varchar(8)", Text, |r, _| word(r))
    .edges(&["", "tent0 "])
    .based_on("varchar", &["longer than eight"]);
pub const PADDED: Column = Column::new("padded", "char(7)", Text, |r, _| word(r))
    .edges(&["", " a", "a "])
    .based_on("bpchar", &["tent0          ", "a", "longer than seven"]);
pub const BODY: Column = Column::new("body", "text", Text, phrase).edges(&[
    "",
    "te",
    "100% tent_0",
    "a\\b",
    "İstanbul ß 日本語のテキスト",
]);
pub const KEY: Column = Column::new("key", "uuid", Label, uuid)
    .edges(&["00000000-0000-0000-0000-000000000000", "ffffffff-ffff-ffff-ffff-ffffffffffff"]);
pub const FEELING: Column =
    Column::new("feeling", "mood", Label, mood).based_on("mood", &["unused"]);
pub const FLAG: Column =
    Column::new("flag", "boolean", Boolean, |r, _| (r.u8(..3) > 0).to_string());
pub const TAGS: Column =
    Column::new("tags", "integer[]", Array("integer"), |r, _| skewed(r, 300).to_string()).edges(&[
        "{}",
        "{NULL}",
        "{0,NULL,0}",
        "{{0,1},{2,0}}",
        "[-3:-2]={1,0}",
        "{-2147483648}",
    ]);
pub const WORDS: Column = Column::new("words", "text[]", Array("text"), |r, _| word(r)).edges(&[
    "{}",
    "{NULL,tent0}",
    "{\"\"}",
    "{\"NULL\"}",
    "{tent0,tent0}",
]);
pub const MOODS: Column =
    Column::new("moods", "mood[]", Array("mood"), mood).edges(&["{}", "{NULL}"]);
pub const READINGS: Column =
    Column::new("readings", "numeric[]", Array("numeric"), |r, _| skewed(r, 9).to_string())
        .edges(&["{1.0,1.00}", "{NaN}", "{0.0,2.000}", "{1.00000000000000000000001}"]);
pub const DOC: Column =
    Column::new("doc", "tsvector", Document, document).edges(&["", "tent0 tarp0", "tent"]);
pub const VECTOR: Column = Column::new("vector", "bsi", Weights, weights).edges(&["{}", "{1:0}"]);
pub const ATTRS: Column = Column::new("attrs", "jsonb", Json, attributes).edges(&[
    "null",
    "\"a\"",
    "[]",
    "[\"a\", \"b\"]",
    "{\"a\": []}",
    "{\"a\": [{\"x\": 0, \"y\": 0}]}",
]);
