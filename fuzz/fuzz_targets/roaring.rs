//! Roaring import: any bitmap that is accepted gives the same value after export and a second
//! import.

#![no_main]

use bsi_core::value::{KeyWidth, Value};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for width in [KeyWidth::Bits32, KeyWidth::Bits64] {
        if let Ok(value) = Value::from_roaring(bytes, width) {
            assert_eq!(value.sum(), value.len() as i128);
            assert_eq!(Value::from_roaring(&value.to_roaring(width).unwrap(), width), Ok(value));
        }
    }
});
