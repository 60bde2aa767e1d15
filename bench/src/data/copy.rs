//! COPY's binary format, written straight into a buffer: the driver's own writer is slower than the
//! server can load.

use std::io::Write;

use anyhow::Result;
use postgres::CopyInWriter;
use postgres::types::Type;

use crate::server::Server;

const SIGNATURE: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";

pub struct Copy<'a> {
    writer: CopyInWriter<'a>,
    buffer: Vec<u8>,
}

/// Fills a table that the current transaction created.
pub fn copy_into(
    server: &mut Server,
    table: &str,
    write_rows: impl FnOnce(&mut Copy) -> Result<()>,
) -> Result<()> {
    let writer = server.db.copy_in(&format!("COPY {table} FROM STDIN (FORMAT binary, FREEZE)"))?;
    let mut copy = Copy { writer, buffer: SIGNATURE.to_vec() };
    write_rows(&mut copy)?;
    copy.row(-1)?;
    copy.writer.write_all(&copy.buffer)?;
    copy.writer.finish()?;
    Ok(())
}

impl Copy<'_> {
    pub fn row(&mut self, columns: i16) -> Result<&mut Self> {
        if self.buffer.len() >= 1 << 16 {
            self.writer.write_all(&self.buffer)?;
            self.buffer.clear();
        }
        self.buffer.extend(columns.to_be_bytes());
        Ok(self)
    }

    /// A value in its type's binary form, which for text is the text.
    pub fn bytes(&mut self, value: impl AsRef<[u8]>) -> &mut Self {
        self.buffer.extend((value.as_ref().len() as i32).to_be_bytes());
        self.buffer.extend(value.as_ref());
        self
    }

    pub fn int(&mut self, value: i32) -> &mut Self {
        self.bytes(value.to_be_bytes())
    }

    pub fn array<T: AsRef<[u8]>>(
        &mut self,
        element: &Type,
        values: impl ExactSizeIterator<Item = T>,
    ) -> &mut Self {
        let start = self.buffer.len();
        // The length in bytes, then dimensions, has-NULLs, type, elements and lower bound.
        for word in [0, 1, 0, element.oid(), values.len() as u32, 1] {
            self.buffer.extend(word.to_be_bytes());
        }
        for value in values {
            self.bytes(value);
        }
        let length = (self.buffer.len() - start - 4) as i32;
        self.buffer[start..start + 4].copy_from_slice(&length.to_be_bytes());
        self
    }
}
