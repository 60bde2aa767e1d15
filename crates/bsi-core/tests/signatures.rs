//! Signature schemes: their stored form, their limits and how well they filter.

use bsi_core::codec;
use bsi_core::signature::{Scheme, worth_reading};

fn positions(scheme: &Scheme, term: &[u8]) -> Vec<u16> {
    let mut bits = Vec::new();
    scheme.positions(term, |bit| bits.push(bit));
    bits
}

/// The share of rows, of the given lengths, that pass for holding a term that none holds.
fn false_share(scheme: &Scheme, lengths: &[u32]) -> f64 {
    let mut terms = (0u32..).map(|term| positions(scheme, &term.to_le_bytes()));
    let queries: Vec<_> = terms.by_ref().take(200).collect();
    let mut passed = 0;
    for &length in lengths {
        let mut row = vec![false; scheme.bits().into()];
        terms.by_ref().take(length as usize).flatten().for_each(|bit| row[bit as usize] = true);
        passed += queries.iter().filter(|bits| bits.iter().all(|&bit| row[bit as usize])).count();
    }
    passed as f64 / (lengths.len() * queries.len()) as f64
}

#[test]
fn positions_never_change() {
    let scheme = Scheme::try_from(vec![4000, 300, 20, 1]).unwrap();
    let terms: [&[u8]; 4] = [b"", b"abc", b"retrieval", &[0xff; 300]];
    let golden = [
        [2491, 4081, 4314, 4320],
        [3787, 4086, 4304, 4320],
        [1979, 4041, 4318, 4320],
        [3537, 4228, 4308, 4320],
    ];
    assert_eq!(terms.map(|term| positions(&scheme, term)), golden);
}

#[test]
fn the_stored_form_is_the_widths_and_is_checked() {
    let config = bincode::config::standard();
    let read = |bytes: &[u8]| bincode::serde::decode_from_slice::<Scheme, _>(bytes, config).ok();
    let scheme = Scheme::try_from(vec![300, 20]).unwrap();
    let golden = [2, 251, 44, 1, 20];
    assert_eq!(bincode::serde::encode_to_vec(&scheme, config).unwrap(), golden);
    assert_eq!(read(&golden), Some((scheme, golden.len())));
    for bands in [vec![], vec![7], vec![8, 0], vec![8192, 1], vec![65_535, 9], vec![1u16; 33]] {
        assert_eq!(read(&bincode::serde::encode_to_vec(&bands, config).unwrap()), None);
    }
}

#[test]
fn any_options_and_sample_give_a_sound_scheme() {
    let samples: [&[u32]; 5] = [&[], &[0, 0], &[0, 0, 0, 1], &[3, 40, 900], &[u32::MAX]];
    for sample in samples {
        for bits in [None, Some(0), Some(8), Some(33), Some(300), Some(8192), Some(u16::MAX)] {
            for per_term in [None, Some(0), Some(1), Some(10), Some(32), Some(u8::MAX)] {
                let scheme = Scheme::choose(bits, per_term, sample);
                assert_eq!(codec::decode(&codec::encode(&scheme)).as_ref(), Ok(&scheme));
                assert!(bits.is_none_or(|bits| scheme.bits() == bits.clamp(8, 8192)));
                let count = u16::from(scheme.bits_per_term());
                let most = bits.map_or(32, |bits| bits.clamp(8, 32));
                assert!(per_term.is_none_or(|asked| count == u16::from(asked).clamp(1, most)));
                let set = positions(&scheme, b"term");
                assert_eq!(set.len(), count.into());
                assert!(set.is_sorted_by(|a, b| a < b) && set[set.len() - 1] < scheme.bits());
            }
        }
    }
}

#[test]
fn the_default_takes_a_byte_a_term_and_passes_few_rows() {
    let lengths = [40; 1000];
    let scheme = Scheme::choose(None, None, &lengths);
    assert!((300..=320).contains(&scheme.bits()));
    assert!(false_share(&scheme, &lengths) < 0.027);
}

#[test]
fn uneven_rows_are_filtered_better_than_by_a_scheme_for_their_mean() {
    let lengths = [[8; 9].as_slice(), &[128]].concat().repeat(100);
    let fitted = Scheme::choose(None, None, &lengths);
    let for_mean = Scheme::choose(Some(fitted.bits()), None, &[20]);
    assert!(false_share(&fitted, &lengths) < 0.85 * false_share(&for_mean, &lengths));
}

#[test]
fn a_slice_is_read_while_it_saves_rechecks() {
    assert!(worth_reading(1000, 0.99) && worth_reading(2, 0.5) && worth_reading(1, 0.1));
    assert!(!worth_reading(0, 0.0) && !worth_reading(1, 0.6) && !worth_reading(60_000, 1.0));
}
