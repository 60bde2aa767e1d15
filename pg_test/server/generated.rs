//! Generated queries agree with an unindexed copy, on each form of index.

use crate::generator::{exercise, shapes};
use crate::harness::environment::seed;

#[test]
fn queries_agree_on_every_column_type() {
    exercise(&shapes::WIDE, seed());
}

#[test]
fn queries_agree_across_segments() {
    exercise(&shapes::LONG, seed());
}

#[test]
fn queries_agree_on_signatures() {
    exercise(&shapes::SIGNATURES, seed());
}

#[test]
fn queries_agree_on_crowded_signatures() {
    exercise(&shapes::CROWDED_SIGNATURES, seed());
}

#[test]
fn queries_agree_on_bins() {
    exercise(&shapes::BINS, seed());
}

#[test]
fn queries_agree_on_page_maps() {
    exercise(&shapes::PAGES, seed());
}

#[test]
fn queries_agree_on_binned_page_maps() {
    exercise(&shapes::BINNED_PAGES, seed());
}
