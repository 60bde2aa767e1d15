//! Version 1 of the format, byte for byte. A change here is a change of format: it needs a new
//! version, and these bytes must go on being read.
#![cfg(target_endian = "little")]

use bsi_core::Error;
use bsi_core::schema::{Column, Encoding, Schema, put_weight};
use bsi_core::signature::Scheme;
use bsi_core::store::format::{
    MAX_RETIRED, MAX_RUNS, MAX_TERM, Mark, Meta, Owner, Page, Retired, Row, read_schema,
};
use bsi_core::store::{self, Builder, Maintenance, Memory};
use zerocopy::IntoBytes;

use crate::disk::Disk;
use crate::table::{Contents, MEMORY, Tuple, tid};

const GOLDEN: &str = include_str!("format-1.hex");

fn schema() -> Schema {
    let encodings = [
        Encoding::Terms,
        Encoding::Slices,
        Encoding::Bins(vec![-1, 7]),
        Encoding::Signature { scheme: Scheme::try_from(vec![40, 24]).unwrap(), map_parts: 2 },
        Encoding::Weights,
    ];
    let column = |(scale, encoding)| Column { scale: (scale == 1).then_some(2), encoding };
    Schema { columns: (0..).zip(encodings).map(column).collect(), pages_per_bit: None }
}

/// Rows whose fragments take every form.
fn tuple(row: usize) -> Tuple {
    let tags =
        [true, row == 5, row.is_multiple_of(97), (100..300).contains(&row), row.is_multiple_of(3)];
    let tags = (0..).zip(tags).filter(|tag| tag.1).map(|tag| tag.0).collect();
    Tuple { tags, number: (row != 9).then_some(row as i64 % 5 - 2) }
}

/// The row of a tuple, with something in each of the other columns of the first and last rows.
fn row(number: usize) -> Row {
    let (schema, mut row) = (schema(), tuple(number).row(tid(number)));
    if !(1..600).contains(&number) {
        row.end_column();
        schema.put_number(&mut row, 2, 3);
        row.end_column();
        schema.put_term(&mut row, 3, b"tent");
        row.end_column();
        put_weight(&mut row, -7, -5);
        row.term(&[b'x'; MAX_TERM + 1]);
    } else {
        row.end_column();
        row.mark(Mark::Null);
    }
    row
}

/// An index with a run, a dead row, a retired page and a tail.
fn sample() -> Disk {
    let (disk, scratch) = (Disk::default(), Memory::default());
    store::create(&disk, &schema());
    let mut builder = Builder::new(&scratch, MEMORY);
    (0..600).for_each(|number| builder.push(row(number).as_ref()).unwrap());
    let insert = |number| store::insert(&disk, row(number).as_ref(), MEMORY).unwrap();
    Maintenance::with(&disk, MEMORY, |m| m.publish(&builder.write(m)?, &[])).unwrap();
    insert(600);
    Maintenance::with(&disk, MEMORY, |m| m.delete(|dead| dead == tid(3))).unwrap();
    insert(601);
    disk
}

fn to_hex(disk: &Disk) -> String {
    let line =
        |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>() + "\n";
    let page =
        |page: &Page| page.as_bytes()[..60 + page.body().len()].chunks(48).map(line).collect();
    disk.pages.borrow().iter().map(|p| page(p)).collect::<Vec<String>>().join("\n")
}

fn from_hex(text: &str) -> Disk {
    let disk = Disk::default();
    for text in text.split("\n\n") {
        let (mut page, digits) = (Page::zeroed(), text.replace('\n', ""));
        for (at, byte) in page.as_mut_bytes().iter_mut().take(digits.len() / 2).enumerate() {
            *byte = u8::from_str_radix(&digits[2 * at..][..2], 16).unwrap();
        }
        disk.pages.borrow_mut().push(page);
    }
    disk
}

#[test]
fn an_index_is_written_as_the_golden_bytes() {
    let written = to_hex(&sample());
    assert!(written == GOLDEN, "the index is now written as\n{written}");
}

#[test]
fn the_golden_bytes_open_whole() {
    let disk = from_hex(GOLDEN);
    let rows = (0..602).filter(|&number| number != 3).map(row);
    assert_eq!(Contents::of(&disk), Ok(Contents::expected(rows)));
    assert_eq!(read_schema(&disk), Ok(schema()));
}

#[test]
fn a_later_version_is_refused() {
    let disk = from_hex(GOLDEN);
    disk.pages.borrow_mut()[0].as_mut_bytes()[64] = 2;
    assert_eq!(Meta::read(&disk), Err(Error::Version(2)));
    assert_eq!(read_schema(&disk), Err(Error::Version(2)));
}

#[test]
fn the_fullest_directory_fits_the_metapage() {
    let mut meta = Meta::read(&sample()).unwrap();
    meta.runs = vec![meta.runs[0]; MAX_RUNS];
    meta.retired =
        vec![Retired { first: Owner(2), last: Owner(2), chain: 0, stamp: 1 }; MAX_RETIRED];
    let mut page = Page::zeroed();
    meta.write_to(&mut page);
    assert_eq!(Meta::from_page(&page), Ok(meta));
}
