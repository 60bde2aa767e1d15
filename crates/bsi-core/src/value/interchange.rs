//! The keys of a value in Roaring's portable format.

use roaring::RoaringBitmap;

use super::{Accumulator, Error, MAX_KEYS, Result, Value, interrupt};

/// Which of Roaring's two portable formats to use.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeyWidth {
    /// Keys from 0 to 2^32 - 1.
    Bits32,
    /// Any key, in two's complement: a count, then a 32-bit bitmap for each high half.
    Bits64,
}

impl Value<'_> {
    /// Serializes the keys as a Roaring bitmap. The numbers are left out.
    pub fn to_roaring(&self, width: KeyWidth) -> Result<Vec<u8>> {
        let mut keys = self.segments().flat_map(|segment| segment.keys()).peekable();
        let mut bytes = Vec::new();
        if width == KeyWidth::Bits32 {
            let fitting = std::iter::from_fn(|| keys.next_if(|key| key >> 32 == 0));
            write_bitmap(&mut bytes, fitting);
            return keys.next().map_or(Ok(bytes), |key| Err(Error::KeyOutOfRange(key)));
        }
        // Roaring's order is unsigned, so the negative keys go last.
        let mut negative = Vec::new();
        let mut bitmaps = 0u64;
        bytes.extend(bitmaps.to_le_bytes());
        while let Some(high) = keys.peek().map(|key| key >> 32) {
            let target = if high < 0 { &mut negative } else { &mut bytes };
            target.extend((high as u32).to_le_bytes());
            write_bitmap(target, std::iter::from_fn(|| keys.next_if(|key| key >> 32 == high)));
            bitmaps += 1;
        }
        bytes[..8].copy_from_slice(&bitmaps.to_le_bytes());
        bytes.extend(negative);
        Ok(bytes)
    }

    /// The value that has 1 for each member of a bitmap.
    pub fn from_roaring(bytes: &[u8], width: KeyWidth) -> Result<Value<'static>> {
        let mut reader =
            RoaringReader { rest: bytes, keys: Accumulator::default(), count: 0, last: None };
        match width {
            KeyWidth::Bits32 => reader.bitmap(0)?,
            KeyWidth::Bits64 => {
                for _ in 0..u64::from_le_bytes(reader.take()?) {
                    let high = u32::from_le_bytes(reader.take()?);
                    reader.bitmap(high)?;
                }
            }
        }
        if !reader.rest.is_empty() {
            return Err(Error::Roaring("there are bytes after its end".into()));
        }
        reader.keys.finish()
    }
}

/// Writes the low 32 bits of ascending keys as one 32-bit bitmap.
fn write_bitmap(bytes: &mut Vec<u8>, keys: impl Iterator<Item = i64>) {
    let lows = keys.map(|key| key as u32);
    let mut bitmap = RoaringBitmap::from_sorted_iter(lows).expect("the keys ascend");
    bitmap.optimize();
    bitmap.serialize_into(bytes).expect("a vector takes any bytes");
}

/// Reads 32-bit bitmaps from untrusted bytes, and collects their members.
struct RoaringReader<'a> {
    rest: &'a [u8],
    keys: Accumulator,
    /// How many members have been read.
    count: u64,
    /// The latest member, which the next must exceed.
    last: Option<u64>,
}

fn cut_short() -> Error {
    Error::Roaring("it is cut short".into())
}

impl RoaringReader<'_> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (bytes, rest) = self.rest.split_first_chunk().ok_or_else(cut_short)?;
        self.rest = rest;
        Ok(*bytes)
    }

    /// Reads one 32-bit bitmap, whose members have `high` as their high 32 bits.
    fn bitmap(&mut self, high: u32) -> Result<()> {
        interrupt::check();
        let start = self.rest;
        let bitmap = RoaringBitmap::deserialize_from(&mut self.rest).map_err(|error| {
            let truncated = error.kind() == std::io::ErrorKind::UnexpectedEof;
            if truncated { cut_short() } else { Error::Roaring(error.to_string()) }
        })?;
        self.count += bitmap.len();
        if self.count > MAX_KEYS as u64 {
            return Err(Error::TooManyKeys);
        }
        // The `roaring` crate ignores the header's offsets and the cardinalities of run containers.
        // To check them, serialize the bitmap again and compare. The first two bytes, Roaring's
        // cookie, differ only if the input announced run containers and had none; then the headers
        // cannot be compared.
        let mut again = Vec::with_capacity(bitmap.serialized_size());
        bitmap.serialize_into(&mut again).expect("a vector takes any bytes");
        if again[..2] == start[..2] && !start.starts_with(&again) {
            return Err(Error::Roaring("its header disagrees with its contents".into()));
        }
        for low in &bitmap {
            let key = u64::from(high) << 32 | u64::from(low);
            if self.last.replace(key) >= Some(key) {
                return Err(Error::Roaring("its members are out of order".into()));
            }
            self.keys.add(key as i64, 1)?;
        }
        Ok(())
    }
}
