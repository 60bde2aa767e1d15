use bsi_core::bits::simd::Level;
use bsi_core::bits::{Bitmap, Form, Fragment, FragmentBuf, SEGMENT_ROWS};
use proptest::prelude::*;

use crate::{bitmap, config, random_set, rows_where, sizes};

proptest! {
    #![proptest_config(config())]

    #[test]
    fn boolean_operations_match_the_model(rows in sizes(), seed: u64) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let (a, b) = (random_set(rng, rows), random_set(rng, rows));
        Level::each(|_| {
            let dense = bitmap(&b);
            let mut buffer = FragmentBuf::default();
            let other = buffer.pack(&dense);
            let check = |operation: &dyn Fn(&mut Bitmap), model: fn(bool, bool) -> bool| {
                let mut result = bitmap(&a);
                operation(&mut result);
                assert_eq!(result, rows_where(rows, |row| model(a[row], b[row])));
                assert_eq!(result.is_empty(), result.iter().next().is_none());
            };
            check(&|x| x.and(other), |a, b| a & b);
            check(&|x| x.or(other), |a, b| a | b);
            check(&|x| x.xor(other), |a, b| a ^ b);
            check(&|x| x.and_not(other), |a, b| a & !b);
            check(&|x| x.not(), |a, _| !a);
            assert_eq!(bitmap(&a).count_and(other), (0..rows).filter(|&r| a[r] & b[r]).count());
        });
    }

    #[test]
    fn a_packed_set_reads_back(rows in sizes(), seed: u64) {
        let set = bitmap(&random_set(&mut fastrand::Rng::with_seed(seed), rows));
        let list: Vec<u16> = set.iter().map(|row| row as u16).collect();
        Level::each(|_| {
            let (mut one, mut other) = (FragmentBuf::default(), FragmentBuf::default());
            let (packed, from_list) = (one.pack(&set), other.pack_list(&list, rows));
            assert_eq!(packed.shape(rows), from_list.shape(rows));
            assert_eq!(packed.bytes(), from_list.bytes());
            assert_eq!(usize::from(packed.shape(rows).count), list.len());
            let read = Fragment::read(packed.shape(rows).form, packed.bytes(), rows).unwrap();
            let mut seen = Vec::new();
            read.for_each(rows, |row| seen.push(row as u16));
            assert_eq!(seen, list);
        });
    }
}

#[test]
fn each_form_is_chosen_where_it_suits() {
    let form = |test: fn(usize) -> bool| {
        FragmentBuf::default().pack(&rows_where(SEGMENT_ROWS, test)).shape(SEGMENT_ROWS).form
    };
    assert_eq!(form(|_| false), Form::None);
    assert_eq!(form(|_| true), Form::All);
    assert_eq!(form(|row| row % 100 == 0), Form::List);
    assert_eq!(form(|row| row % 1000 < 500), Form::Ranges);
    assert_eq!(form(|row| row % 3 == 0), Form::Dense);
}

#[test]
fn rows_outside_the_segment_are_refused() {
    let refused = |form, fragment: Fragment| Fragment::read(form, fragment.bytes(), 10).is_none();
    assert!(refused(Form::List, Fragment::List(&[10, 3])));
    assert!(refused(Form::Ranges, Fragment::Ranges(&[[4, 10]])));
    assert!(refused(Form::Ranges, Fragment::Ranges(&[[4, 3]])));
    assert!(refused(Form::Dense, Fragment::Dense(&[1 << 10, 0, 0, 0, 0, 0, 0, 0])));
    assert!(refused(Form::Dense, Fragment::Dense(&[1])));
}
