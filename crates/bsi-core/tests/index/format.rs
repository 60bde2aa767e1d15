//! The formats, byte for byte. A change to a released one is a change of format: it needs a new
//! version, and these bytes must go on being read.
#![cfg(target_endian = "little")]

use bsi_core::Error;
use bsi_core::schema::{ColumnSchema, Encoding, Schema, put_weight};
use bsi_core::signature::Scheme;
use bsi_core::store::check::column_sizes;
use bsi_core::store::format::{
    Cell, Format, Key, MAX_RETIRED, MAX_RUNS, MAX_TERM, Mark, Meta, Owner, Page, Retired, Row,
};
use bsi_core::store::{self, Builder, Maintenance, Memory};
use zerocopy::IntoBytes;

use crate::disk::Disk;
use crate::table::{Contents, MEMORY, Tuple, tid};

const GOLDEN: [(Format, &str); 2] =
    [(Format::One, include_str!("format-1.hex")), (Format::Two, include_str!("format-2.hex"))];

fn schema(format: Format) -> Schema {
    let encodings = [
        Encoding::Terms,
        Encoding::Slices,
        Encoding::Bins(vec![-1, 7]),
        Encoding::Signature { scheme: Scheme::try_from(vec![40, 24]).unwrap(), map_parts: 2 },
        Encoding::Weights,
    ];
    let column = |(scale, encoding)| ColumnSchema { scale: (scale == 1).then_some(2), encoding };
    Schema { format, columns: (0..).zip(encodings).map(column).collect(), pages_per_bit: None }
}

/// Rows whose fragments take every form.
fn tuple(row: usize) -> Tuple {
    let tags =
        [true, row == 5, row.is_multiple_of(97), (100..300).contains(&row), row.is_multiple_of(3)];
    let tags = (0..).zip(tags).filter(|tag| tag.1).map(|tag| tag.0).collect();
    Tuple { tags, number: (row != 9).then_some(row as i64 % 5 - 2) }
}

/// The row of a tuple, with something in each of the other columns of the first and last rows.
fn row(format: Format, number: usize) -> Row {
    let schema = schema(format);
    let mut tuple = tuple(number);
    if format >= Format::Two {
        tuple.number = tuple.number.map(|number| number * 3600 + 7);
    }
    let mut row = tuple.row(tid(number));
    if !(1..600).contains(&number) {
        row.end_column();
        schema.put_number(&mut row, 2, 3);
        row.end_column();
        schema.put_term(&mut row, 3, b"tent");
        row.end_column();
        put_weight(&mut row, -7, -5);
        row.term(&[b'x'; MAX_TERM + 1]);
        if format >= Format::Two {
            row.repeat_term(b"tent", 5);
            row.repeat_term(&[b'x'; MAX_TERM + 1], 1);
            row.repeat_mark(Mark::NullElement, 2);
        }
    } else {
        row.end_column();
        row.mark(Mark::Null);
    }
    row
}

/// An index with a run, a dead row, a retired page and a tail.
fn sample(format: Format) -> Disk {
    let disk = Disk::default();
    let scratch = Memory::default();
    let row = |number| row(format, number);
    schema(format).create(&disk);
    let mut builder = Builder::new(&scratch, MEMORY);
    (0..600).for_each(|number| builder.push(row(number).as_ref()).unwrap());
    let insert = |number| store::insert(&disk, row(number).as_ref(), MEMORY).unwrap();
    Maintenance::with(&disk, MEMORY, |m| m.publish(&builder.write(m)?, &[])).unwrap();
    insert(600);
    disk.clock.set(3);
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
    for (format, golden) in GOLDEN {
        let written = to_hex(&sample(format));
        assert!(written == golden, "format {format:?} is now written as\n{written}");
    }
}

#[test]
fn the_golden_bytes_open_whole() {
    for (format, golden) in GOLDEN {
        let disk = from_hex(golden);
        let rows = (0..602).filter(|&number| number != 3).map(|number| row(format, number));
        assert_eq!(Contents::of(&disk), Ok(Contents::expected(rows)));
        assert_eq!(Schema::read(&disk), Ok(schema(format)));
    }
}

#[test]
fn numbers_are_factored_in_format_2_alone_and_an_index_keeps_its_format() {
    for (format, slices) in [(Format::One, 25), (Format::Two, 15)] {
        let disk = Disk::default();
        schema(format).create(&disk);
        let row =
            |n| Tuple { tags: vec![], number: (n % 7 > 0).then_some(n as i64 * 1000) }.row(tid(n));
        // So little memory makes the builder copy segments from its scratch space.
        let scratch = Memory::default();
        let mut builder = Builder::new(&scratch, 1 << 10);
        (0..300).for_each(|n| builder.push(row(n).as_ref()).unwrap());
        Maintenance::with(&disk, 0, |m| m.publish(&builder.write(m)?, &[])).unwrap();
        (300..20_000).for_each(|n| store::insert(&disk, row(n).as_ref(), MEMORY).unwrap());
        let expected = Ok(Contents::expected((0..20_000).map(row)));
        assert!(Contents::of(&disk) == expected);
        Maintenance::with(&disk, MEMORY, |m| m.compact()).unwrap();
        assert!(Contents::of(&disk) == expected);
        let meta = Meta::read(&disk).unwrap();
        assert_eq!((meta.format, column_sizes(&disk, &meta).unwrap()[1].slices), (format, slices));
    }
}

#[test]
fn the_repeats_of_a_term_add_up_to_their_number() {
    let long = [b'x'; MAX_TERM + 1];
    for (term, again) in [(&b""[..], 1), (b"tent", 0), (&long[1..], 6), (&long, u32::MAX)] {
        let mut row = Row::default();
        row.end_column();
        row.repeat_term(term, again);
        let mut total = 0;
        let add = |column, cell| {
            let Cell::Member(space, suffix) = cell else { panic!("{cell:?} is not a repeat") };
            let (key, count) = Key::repeated(Key::new(column, space, suffix).bytes()).unwrap();
            assert_eq!(key, Key::term(1, term));
            total += count;
        };
        row.as_ref().for_each_cell(add).unwrap();
        assert_eq!(total, again);
    }
}

#[test]
fn a_later_version_is_refused() {
    let disk = sample(Format::LATEST);
    disk.pages.borrow_mut()[0].as_mut_bytes()[64] = 3;
    assert_eq!(Meta::read(&disk), Err(Error::Version(3)));
    assert_eq!(Schema::read(&disk), Err(Error::Version(3)));
}

#[test]
fn the_fullest_directory_fits_the_metapage() {
    let mut meta = Meta::read(&sample(Format::LATEST)).unwrap();
    meta.runs = vec![meta.runs[0]; MAX_RUNS];
    meta.retired =
        vec![Retired { first: Owner(2), last: Owner(2), chain: 0, stamp: 1 }; MAX_RETIRED];
    let mut page = Page::zeroed();
    meta.write_to(&mut page);
    assert_eq!(Meta::from_page(&page), Ok(meta));
}
