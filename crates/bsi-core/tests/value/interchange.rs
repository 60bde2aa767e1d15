use bsi_core::value::KeyWidth::{Bits32, Bits64};
use roaring::{RoaringBitmap, RoaringTreemap};

use super::*;

#[test]
fn keys_go_to_and_from_roaring() {
    for_seeds(0..40, |rng| {
        let mut map = random_map(rng);
        let treemap: RoaringTreemap = map.keys().map(|key| *key as u64).collect();
        let ours = value_of(&map).to_roaring(Bits64).unwrap();
        assert!(RoaringTreemap::deserialize_from(&ours[..]).unwrap() == treemap);
        let mut theirs = Vec::new();
        treemap.serialize_into(&mut theirs).unwrap();
        for bytes in [ours, theirs] {
            assert_holds(Value::from_roaring(&bytes, Bits64), map.keys().map(|key| (*key, 1)));
        }

        map.retain(|key, _| u32::try_from(*key).is_ok());
        let ours = value_of(&map).to_roaring(Bits32).unwrap();
        let bitmap = RoaringBitmap::deserialize_from(&ours[..]).unwrap();
        assert!(bitmap.iter().map(i64::from).eq(map.keys().copied()));
        assert_holds(Value::from_roaring(&ours, Bits32), map.keys().map(|key| (*key, 1)));
    });
}

#[test]
fn a_key_outside_32_bits_is_refused() {
    assert!(literal("{0:1,4294967295:1}").to_roaring(Bits32).is_ok());
    assert_eq!(literal("{-1:1,5:1}").to_roaring(Bits32), Err(Error::KeyOutOfRange(-1)));
    assert_eq!(
        literal("{5:1,4294967296:1}").to_roaring(Bits32),
        Err(Error::KeyOutOfRange(1 << 32))
    );
}

#[test]
fn a_bitmap_cut_short_extended_or_out_of_order_is_refused() {
    let refused =
        |bytes: &[u8], width| matches!(Value::from_roaring(bytes, width), Err(Error::Roaring(_)));
    for width in [Bits32, Bits64] {
        let bytes = literal("{1:1,2:1,70000:1}").to_roaring(width).unwrap();
        assert!((0..bytes.len()).all(|len| refused(&bytes[..len], width)));
        assert!(refused(&[&bytes[..], &[0]].concat(), width));
    }
    let bucket = &literal("{1:1}").to_roaring(Bits64).unwrap()[8..];
    assert!(refused(&[&2u64.to_le_bytes(), bucket, bucket].concat(), Bits64));
}

#[test]
fn a_small_bitmap_of_too_many_members_is_refused() {
    let mut bytes = Vec::new();
    RoaringBitmap::full().serialize_into(&mut bytes).unwrap();
    assert_eq!(Value::from_roaring(&bytes, Bits32), Err(Error::TooManyKeys));
}

#[test]
fn a_header_that_disagrees_with_the_contents_is_refused() {
    let run = value_of(&(0..100).map(|key| (key, 1)).collect());
    // The cardinality of a run container, and the offset of an array container.
    for (value, at) in [(run, 7), (literal("{1:1}"), 12)] {
        let mut bytes = value.to_roaring(Bits32).unwrap();
        bytes[at] += 1;
        assert!(matches!(Value::from_roaring(&bytes, Bits32), Err(Error::Roaring(_))));
    }
}
