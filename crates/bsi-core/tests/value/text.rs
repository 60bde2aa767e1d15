use bsi_core::value::Syntax::{Json, Literal};

use super::*;

#[test]
fn what_is_printed_is_parsed_back() {
    for_seeds(0..30, |rng| {
        let map = random_map(rng);
        let value = value_of(&map);
        let entries: Vec<_> = map.iter().map(|(key, number)| format!("{key}:{number}")).collect();
        assert!(value.print(Literal) == format!("{{{}}}", entries.join(",")).as_bytes());
        for syntax in [Literal, Json] {
            assert!(Value::parse(&value.print(syntax), syntax).as_ref() == Ok(&value));
        }
    });
}

#[test]
fn input_takes_any_order_and_white_space() {
    assert_eq!(literal(" {\n7 : -2 ,\t+1:05 }\x0b").entries(), [(1, 5), (7, -2)]);
    assert_eq!(Value::parse(br#"{"7": -2.00, "1": 5}"#, Json), Ok(literal("{1:5,7:-2}")));
}

#[test]
fn more_than_a_million_entries_are_sorted() {
    let value = Value::from_entries((0..1_100_000).rev().map(|key| (key, key)).collect()).unwrap();
    assert!(value.into_entries().eq((0..1_100_000).map(|key| (key, key))));
}

#[test]
fn bad_input_is_refused_at_its_offset() {
    let offset = |text: &str, syntax| match Value::parse(text.as_bytes(), syntax) {
        Err(Error::Syntax { offset, .. }) => offset,
        other => panic!("{text} gives {other:?}"),
    };
    let bad = [("", 0), ("{", 1), ("{1}", 2), ("{1:}", 3), ("{1:2,}", 5), ("{,}", 1), ("{}x", 2)];
    for (text, at) in bad.into_iter().chain([("{1:2 3:4}", 5), ("{1:2.0}", 4), ("{- 1:2}", 1)]) {
        assert_eq!(offset(text, Literal), at, "{text}");
    }
    for (text, at) in [(r#"{"a":1}"#, 2), (r#"{"1":"2"}"#, 5), (r#"{"1":2.05}"#, 8), ("[]", 0)] {
        assert_eq!(offset(text, Json), at, "{text}");
    }
    assert_eq!(Value::parse(b"{1:2,01:3}", Literal), Err(Error::RepeatedKey(1)));
    assert_eq!(Value::parse(b"{1:9223372036854775808}", Literal), Err(Error::NumberOutOfRange(3)));
}
