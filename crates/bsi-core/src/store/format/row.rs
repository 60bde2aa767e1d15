//! A row on its way into a run: in the tail, or in a build.
//!
//! A row is a TID and a sequence of cells. Each cell begins with a tag, as a LEB128 number:
//!
//! | Tag   | Cell                                        |
//! |-------|---------------------------------------------|
//! | 0     | the end of a column                         |
//! | 1     | a mark, in one byte                         |
//! | 2     | a number, zigzag LEB128                     |
//! | 3     | the digest of a long term, in 32 bytes      |
//! | 4     | a term's place in a block map, in 8 bytes   |
//! | 5 + n | a term of n bytes                           |
//! | 2054  | a repeat: a LEB128 length, and its suffix   |

use super::key::with_stored_term;
use super::{MAX_COLUMNS, MAX_TERM, Mark, Space};
use crate::bits::Ones;
use crate::signature::MapProbe;
use crate::{Error, Result};

const END_COLUMN: u64 = 0;
const MARK: u64 = 1;
const NUMBER: u64 = 2;
const DIGEST: u64 = 3;
const MAPPED: u64 = 4;
const TERM: u64 = 5;
const REPEAT: u64 = TERM + MAX_TERM as u64 + 1;

/// The address of a heap tuple.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Tid {
    pub block: u32,
    pub offset: u16,
}

/// One fact about one column of a row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cell<'a> {
    Number(i64),
    /// The row belongs to the fragment whose key has this space and suffix.
    Member(Space, &'a [u8]),
    /// The row has a term that sets these bits in its segment's block map.
    Mapped(MapProbe),
}

/// A row that is being put together, a column at a time. One buffer serves for many rows.
///
/// ```
/// use bsi_core::store::format::{Cell, Row, Space, Tid};
///
/// let mut row = Row::default();
/// row.start(Tid { block: 7, offset: 1 });
/// row.term(b"red");
/// row.end_column();
/// row.number(-3);
///
/// let mut cells = Vec::new();
/// row.as_ref().for_each_cell(|column, cell| cells.push((column, cell)))?;
/// assert_eq!(cells, [(0, Cell::Member(Space::Term, b"red")), (1, Cell::Number(-3))]);
/// # Ok::<(), bsi_core::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Row {
    tid: Tid,
    cells: Vec<u8>,
}

impl Row {
    /// Empties the buffer, and begins the first column of a new row.
    pub fn start(&mut self, tid: Tid) {
        self.tid = tid;
        self.cells.clear();
    }

    pub fn mark(&mut self, mark: Mark) {
        self.cells.extend([MARK as u8, mark as u8]);
    }

    pub fn number(&mut self, number: i64) {
        put_varint(&mut self.cells, NUMBER);
        put_varint(&mut self.cells, (number << 1 ^ number >> 63) as u64);
    }

    #[inline]
    pub fn term(&mut self, term: &[u8]) {
        with_stored_term(term, |space, suffix| {
            let tag = if space == Space::Term { TERM + suffix.len() as u64 } else { DIGEST };
            put_varint(&mut self.cells, tag);
            self.cells.extend_from_slice(suffix);
        });
    }

    /// Records that a term occurs `again` more times after the first. Format 1 cannot store this.
    pub fn repeat_term(&mut self, term: &[u8], again: u32) {
        with_stored_term(term, |space, suffix| self.repeat(space, suffix, again));
    }

    /// Records that a mark occurs `again` more times after the first. Format 1 cannot store this.
    pub fn repeat_mark(&mut self, mark: Mark, again: u32) {
        self.repeat(Space::Mark, &[mark as u8], again);
    }

    /// Adds a cell for each bit that is set in `again`.
    fn repeat(&mut self, space: Space, suffix: &[u8], again: u32) {
        for bit in Ones::new(&[again.into()]) {
            put_varint(&mut self.cells, REPEAT);
            put_varint(&mut self.cells, 2 + suffix.len() as u64);
            self.cells.extend([bit as u8, space as u8].iter().chain(suffix));
        }
    }

    /// Adds a term's bits in the block map.
    pub fn mapped(&mut self, probe: MapProbe) {
        self.cells.push(MAPPED as u8);
        self.cells.extend(probe.to_bytes());
    }

    pub fn end_column(&mut self) {
        self.cells.push(END_COLUMN as u8);
    }

    pub fn as_ref(&self) -> RowRef<'_> {
        RowRef { tid: self.tid, cells: &self.cells }
    }
}

/// A finished row, borrowed from a [`Row`] or from the bytes of the tail.
#[derive(Debug, Clone, Copy)]
pub struct RowRef<'a> {
    pub tid: Tid,
    cells: &'a [u8],
}

impl<'a> RowRef<'a> {
    /// The row as the tail stores it: block, offset and length of the cells, then the cells.
    pub fn to_record(self) -> Vec<u8> {
        let mut record = Vec::with_capacity(self.cells.len() + 16);
        for number in [self.tid.block.into(), self.tid.offset.into(), self.cells.len() as u64] {
            put_varint(&mut record, number);
        }
        record.extend_from_slice(self.cells);
        record
    }

    /// Takes one record from the front of `bytes`.
    pub fn take_record(bytes: &mut &'a [u8]) -> Result<Self> {
        let mut take = || {
            let block = take_varint(bytes)?.try_into().ok()?;
            let offset = take_varint(bytes)?.try_into().ok()?;
            let length = take_varint(bytes)?.try_into().ok()?;
            Some(Self { tid: Tid { block, offset }, cells: bytes.split_off(..length)? })
        };
        take().ok_or_else(malformed)
    }

    /// Calls `f` with each cell and its column.
    #[inline]
    pub fn for_each_cell(self, mut f: impl FnMut(usize, Cell<'a>)) -> Result<()> {
        let mut rest = self.cells;
        let mut column = 0;
        while !rest.is_empty() {
            let tag = take_varint(&mut rest).filter(|_| column < MAX_COLUMNS);
            let (space, length) = match tag.ok_or_else(malformed)? {
                tag @ TERM..REPEAT => (Space::Term, (tag - TERM) as usize),
                REPEAT => {
                    let length = take_varint(&mut rest).filter(|&n| n <= 2 + MAX_TERM as u64);
                    (Space::Repeat, length.ok_or_else(malformed)? as usize)
                }
                MARK => (Space::Mark, 1),
                DIGEST => (Space::Digest, 32),
                NUMBER => {
                    let zigzag = take_varint(&mut rest).ok_or_else(malformed)?;
                    f(column, Cell::Number((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64)));
                    continue;
                }
                MAPPED => {
                    let (bytes, after) = rest.split_first_chunk().ok_or_else(malformed)?;
                    f(column, Cell::Mapped(MapProbe::from_bytes(*bytes)));
                    rest = after;
                    continue;
                }
                END_COLUMN => {
                    column += 1;
                    continue;
                }
                _ => return Err(malformed()),
            };
            f(column, Cell::Member(space, rest.split_off(..length).ok_or_else(malformed)?));
        }
        Ok(())
    }
}

fn malformed() -> Error {
    Error::damaged("a row in the tail is malformed")
}

#[inline]
fn put_varint(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

#[inline]
fn take_varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for group in 0..10 {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7f) << (7 * group);
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}
