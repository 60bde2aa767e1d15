use bsi_core::value::qgrams;
use bsi_core::value::weights::{Bm25, Frequencies, lexeme_key};

use super::*;

fn qgrams_of(text: &str, q: i32) -> Result<Vec<String>, Error> {
    let mut grams = Vec::new();
    let char_len = |bytes: &[u8]| bytes[0].leading_ones().max(1) as usize;
    let push = |gram: &[u8]| grams.push(String::from_utf8(gram.to_vec()).unwrap());
    qgrams::for_each(text.as_bytes(), q, char_len, push).map(|()| grams)
}

#[test]
fn qgrams_are_distinct_padded_and_by_character() {
    assert_eq!(qgrams_of("ñaña", 2).unwrap(), [" ñ", "ña", "añ", "a "]);
    assert_eq!(qgrams_of("a", 3).unwrap(), ["  a", " a ", "a  "]);
    assert_eq!(qgrams_of("", 3).unwrap(), ["   "]);
    assert!(qgrams_of("", 1).unwrap().is_empty());
    assert!([0, -1, 65].iter().all(|q| matches!(qgrams_of("a", *q), Err(Error::Argument(_)))));
}

#[test]
fn lexeme_keys_never_change() {
    // The hash of the empty lexeme is XXH3's own test vector.
    assert_eq!(lexeme_key(b""), 0x2d06_8005_38d3_94c2);
    assert_eq!(lexeme_key(b"tent"), -3_411_233_715_330_347_278);
}

#[test]
fn document_weights_never_change() {
    let weights = |lexemes| Frequencies::new(lexemes).document_weights().unwrap();
    assert_eq!(weights(vec![]), literal("{}"));
    assert_eq!(weights(vec![(5, 1)]), literal("{5:63}"));
    assert_eq!(weights(vec![(5, 1), (6, 1)]), literal("{5:62,6:62}"));
    // Nine lexemes of ln 2 and one of ln 4, over a length of ln 2 times the root of 13.
    let ten = weights((0..10).map(|key| (key, 1)).chain([(9, 2)]).collect());
    assert_eq!((ten.get(0), ten.get(9)), (Some(24), Some(49)));
    assert_eq!(weights((0..100_000).map(|key| (key, 1)).collect()).sum(), 100_000);
}

#[test]
fn query_weights_favour_rare_and_repeated_lexemes() {
    let query = Frequencies::new(vec![(1, 1), (2, 1), (3, 3), (4, 1)]);
    // The rarities are ln 1024, ln 2 and ln 2; no document holds the last.
    assert_eq!(query.query_weights(1023, &[1, 1023, 1023, 0]), Ok(literal("{1:63,2:6,3:13}")));
    assert_eq!(query.query_weights(0, &[0; 4]), Ok(literal("{}")));
}

#[test]
fn bm25_document_weights_never_change() {
    let weights = |average_length, k1, b| {
        Frequencies::new(vec![(1, 1), (2, 3)]).bm25_document_weights(Bm25 { average_length, k1, b })
    };
    // At the average length they are 1 and 3 * 2.2 / 4.2, and at twice that 2.2 / 3.1 and 6.6 / 5.1.
    assert_eq!(weights(4.0, 1.2, 0.75), Ok(literal("{1:128,2:201}")));
    assert_eq!(weights(2.0, 1.2, 0.75), Ok(literal("{1:91,2:166}")));
    assert_eq!(weights(5e-324, 0.0, 1.0), Ok(literal("{1:128,2:128}")));
    assert_eq!(weights(5e-324, 1.2, 1.0), Ok(literal("{1:1,2:1}")));
    for bad in [-1.0, f64::NAN, f64::INFINITY] {
        for result in [weights(bad, 1.2, 0.75), weights(4.0, bad, 0.75), weights(4.0, 1.2, bad)] {
            assert!(matches!(result, Err(Error::Argument(_))));
        }
    }
}

#[test]
fn bm25_query_weights_are_inverse_document_frequencies() {
    let query = Frequencies::new(vec![(1, 1), (2, 5), (3, 1), (4, 1)]);
    // ln(1001 / 1.5), ln(1001 / 500.5), next to nothing, and ln(1001 / 0.5).
    let weights = query.bm25_query_weights(1000, &[1, 500, 1000, 0]);
    assert_eq!(weights, Ok(literal("{1:208,2:22,3:1,4:243}")));
}
