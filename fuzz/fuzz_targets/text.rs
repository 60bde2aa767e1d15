//! The text and JSON forms: whatever is accepted is printed and read back the same.

#![no_main]

use bsi_core::value::{Syntax, Value};

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    for syntax in [Syntax::Literal, Syntax::Json] {
        if let Ok(value) = Value::parse(text, syntax) {
            assert_eq!(value.len(), text.iter().filter(|byte| **byte == b':').count());
            assert_eq!(Value::parse(&value.print(syntax), syntax).as_ref(), Ok(&value));
            assert_eq!(Value::receive(value.bytes()).as_ref(), Ok(&value));
        }
    }
});
