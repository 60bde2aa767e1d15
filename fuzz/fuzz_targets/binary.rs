//! The binary form: whatever is accepted is canonical, and can be computed with.

#![no_main]

use bsi_core::value::{Operation, Value};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    check(input);

    // Chance rarely writes a whole window, so also read the input as changes to a sound value.
    let Some((&[step, spread], changes)) = input.split_first_chunk() else { return };
    let number = |row: i64| if row % 999 == 0 { -1 << (spread % 64) } else { row % 3 };
    let entries = (0..2500).map(|row| (row * i64::from(step % 20 + 1) - 9, number(row)));
    let mut bytes = Value::from_entries(entries.collect()).unwrap().bytes().to_vec();
    for &[low, high, change] in changes.as_chunks().0 {
        let at = usize::from(u16::from_le_bytes([low, high])) % bytes.len();
        bytes[at] ^= change;
    }
    check(&bytes);
});

fn check(bytes: &[u8]) {
    // A few bytes can stand for millions of keys, which only slow the search.
    let Some(stored) = Value::read(bytes).ok().filter(|value| value.len() < 100_000) else {
        return;
    };
    let entries = stored.entries();
    assert!(entries.len() == stored.len() && entries.is_sorted_by(|a, b| a.0 < b.0));
    let canonical = Value::from_entries(entries.clone()).unwrap();
    let Ok(value) = Value::receive(bytes) else { return assert_ne!(canonical, stored) };
    assert_eq!(value, canonical);
    assert_eq!(value.sum(), entries.iter().map(|entry| i128::from(entry.1)).sum());
    assert_eq!(value.top(1, false).first().map(|top| top.1), entries.iter().map(|e| e.1).max());
    assert_eq!(value.combine(Operation::Max, &value).as_ref(), Ok(&value));
}
