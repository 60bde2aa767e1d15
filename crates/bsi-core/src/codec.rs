//! Serialization of small metadata. This is the only module that knows bincode.
//!
//! Integers are little-endian and of fixed width; a sequence begins with a 64-bit length, an enum
//! with a 32-bit variant number, and an option with one byte.

use bincode::config::{self, Config};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result};

/// The most memory that decoding may allocate, so that a damaged length cannot exhaust it.
const LIMIT: usize = 16 << 20;

fn config() -> impl Config {
    config::standard().with_little_endian().with_fixed_int_encoding().with_limit::<LIMIT>()
}

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    bincode::serde::encode_to_vec(value, config()).expect("metadata has a known length")
}

/// Decodes a value from the front of `bytes`.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    match bincode::serde::decode_from_slice(bytes, config()) {
        Ok((value, _)) => Ok(value),
        Err(error) => Err(Error::damaged(format!("metadata is malformed: {error}"))),
    }
}
