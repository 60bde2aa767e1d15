use super::*;

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[test]
fn a_list_has_the_bytes_of_format_1() {
    assert_eq!(hex(literal("{}").bytes()), "01");
    let header = "0300 01 03 0100000000000000 feffffffffffffff 0500000000000000";
    let golden = format!("01 {header} 0501 050105").replace(' ', "");
    assert_eq!(hex(literal("{1:5,7:-2,9:3}").bytes()), golden);
}

#[test]
fn windows_and_listed_slices_have_the_bytes_of_format_1() {
    let range = value_of(&(10..2058).map(|key| (key, if key == 300 { 9 } else { 7 })).collect());
    let header = "0008 10 00 0a00000000000000 0700000000000000 0900000000000000";
    assert_eq!(hex(range.bytes()), format!("01 {header} 0000 0100 2201").replace(' ', ""));

    let bitmap = value_of(&(0..2048).map(|row| (-WINDOW + row * 2, row % 2)).collect());
    let header = "0008 11 01 0080ffffffffffff 0000000000000000 0100000000000000";
    let body = ["55".repeat(512), "00".repeat(3584), "aa".repeat(256)].concat();
    assert_eq!(hex(bitmap.bytes()), format!("01 {header} {body}").replace(' ', ""));
}

#[test]
fn a_list_ends_with_the_window_that_fills_it() {
    // With 1,024 keys to a window, the fifth window starts a second list.
    let value = value_of(&(0..4097).map(|row| (row * 32, 0)).collect());
    assert_eq!(value.bytes().len(), 1 + (28 + 4095) + 28);
}

#[test]
fn the_hash_never_changes() {
    assert_eq!(literal("{1:5,7:-2,9:3}").hash(0), 18_082_167_447_293_817_547);
}

#[test]
fn a_later_version_is_refused() {
    assert_eq!(Value::read(&[2]), Err(Error::Version(2)));
}

#[test]
fn a_million_consecutive_keys_with_8_bits_take_at_most_1_3_mb() {
    let mut rng = Rng::with_seed(1);
    let value = Value::from_entries((1..=1_000_000).map(|k| (k, rng.i64(0..256))).collect());
    assert!(value.unwrap().bytes().len() <= 1_300_000);
}

#[test]
fn scattered_keys_take_at_most_a_quarter_more_than_two_arrays() {
    let mut rng = Rng::with_seed(1);
    for len in [1, 2, 9, 30, 1000, 100_000] {
        let value = Value::from_entries((0..len).map(|_| (rng.i64(..), rng.i64(..))).collect());
        let (ours, arrays) = (4 + value.unwrap().bytes().len(), 2 * (24 + 8 * len));
        assert!(ours * 4 <= arrays * 5, "{len} keys take {ours} bytes");
    }
}

#[test]
fn changed_bytes_are_refused_or_are_another_sound_value() {
    for_seeds(0..60, |rng| {
        let value = value_of(&random_map(rng));
        assert!(Value::receive(value.bytes()).as_ref() == Ok(&value));
        assert!(Value::receive(&value.bytes()[..value.bytes().len() - 1]).is_err());
        for _ in 0..20 {
            let mut bytes = value.bytes().to_vec();
            let reach = if rng.bool() { bytes.len() } else { bytes.len().min(29) };
            bytes[rng.usize(..reach)] ^= 1 << rng.u8(..8);
            if let Ok(other) = Value::receive(&bytes) {
                assert!(other.entries() != value.entries());
                assert!(Value::from_entries(other.entries()) == Ok(other));
            }
        }
    });
}

#[test]
fn bytes_that_would_break_equality_are_refused() {
    // `{1:5}`, with gaps of one byte where it needs none.
    let mut bytes = literal("{1:5}").bytes().to_vec();
    bytes[3] = 1;
    assert_eq!(Value::read(&bytes).unwrap().entries(), [(1, 5)]);
    assert!(matches!(Value::receive(&bytes), Err(Error::Malformed(_))));
}
