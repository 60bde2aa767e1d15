use bsi_core::value::criteria::{MAX_VALUES, parse};

use super::*;

#[test]
fn values_keep_their_digits_and_lose_their_escapes() {
    let json =
        br#"{"a\"b": [1.10000000000000000001, null, ["x\n\u0001\\", true]], "c": {"}": {}}}"#;
    let [first, second] = &parse(json).unwrap()[..] else { panic!("there are two columns") };
    assert_eq!((&*first.name, first.null, first.nested), (&b"a\"b"[..], true, true));
    let texts: Vec<_> = first.values.iter().map(|value| value.text.as_deref().unwrap()).collect();
    assert_eq!(texts, [&b"1.10000000000000000001"[..], b"x\n\x01\\", b"true"]);
    assert_eq!((second.values[0].json, &second.values[0].text), (&br#"{"}": {}}"#[..], &None));
}

#[test]
fn the_string_null_is_a_value() {
    let columns = parse(br#"{"a": "null"}"#).unwrap();
    assert_eq!((columns[0].null, columns[0].values.len()), (false, 1));
}

#[test]
fn anything_but_an_object_is_refused() {
    for json in ["", "[]", "1", "{", r#"{"a"}"#, r#"{"a": [1,]}"#, r#"{"a": "\"#, "{} {}"] {
        assert!(matches!(parse(json.as_bytes()), Err(Error::Argument(_))), "{json}");
    }
}

#[test]
fn huge_or_deep_criteria_are_refused() {
    for list in ["[".repeat(1_000_000), format!("[{}1]", "1,".repeat(MAX_VALUES))] {
        assert!(matches!(parse(format!(r#"{{"a": {list}}}"#).as_bytes()), Err(Error::Limit(_))));
    }
}
