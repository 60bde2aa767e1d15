//! The criteria of `bsi_union_all_count`: any bytes are safe, and JSON is read as `serde_json` reads
//! it.

#![no_main]

use bsi_core::value::{Error, criteria};
use serde_json::Value as Json;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = criteria::parse(bytes);

    // Print it again, as PostgreSQL does. A jsonb cannot hold a zero byte.
    let Ok(json @ Json::Object(object)) = &serde_json::from_slice(bytes) else { return };
    let text = json.to_string();
    let columns = match criteria::parse(text.as_bytes()) {
        Err(Error::Limit(_)) => return,
        Err(_) if text.contains("\\u0000") => return,
        columns => columns.unwrap(),
    };
    assert_eq!(columns.len(), object.len());
    for (column, (name, asked)) in columns.iter().zip(object) {
        let (nulls, values): (Vec<_>, Vec<_>) =
            leaves(asked).into_iter().partition(|v| v.is_null());
        assert_eq!((&*column.name, column.null), (name.as_bytes(), !nulls.is_empty()));
        assert_eq!(column.values.len(), values.len());
        for (ours, theirs) in column.values.iter().zip(values) {
            let spelling = theirs.to_string();
            assert_eq!(ours.json, spelling.as_bytes());
            let text = (!theirs.is_object()).then(|| theirs.as_str().unwrap_or(&spelling));
            assert_eq!(ours.text.as_deref(), text.map(str::as_bytes));
        }
    }
});

fn leaves(json: &Json) -> Vec<&Json> {
    json.as_array().map_or_else(|| vec![json], |list| list.iter().flat_map(leaves).collect())
}
