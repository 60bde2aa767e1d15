//! The criteria of `bsi_union_all_count`: a JSON object from column names to values.
//!
//! They are read from the text that PostgreSQL prints for a `jsonb`. A JSON library would not do:
//! that text is in the database's encoding, and its numbers must keep every digit.

use std::borrow::Cow;

use super::{Error, Result, interrupt};

/// The most values in one set of criteria.
pub const MAX_VALUES: usize = 1_000_000;

/// Lists may nest as deep as the dimensions of an array.
const MAX_DEPTH: usize = 6;

/// The values that the criteria list for one column.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct ColumnCriteria<'a> {
    pub name: Cow<'a, [u8]>,
    /// Whether a JSON null is among its values.
    pub null: bool,
    /// Whether the column's list holds lists. Their values are flattened into `values`.
    pub nested: bool,
    pub values: Vec<Criterion<'a>>,
}

/// A JSON value that is neither a list nor null.
#[derive(Debug, PartialEq, Eq)]
pub struct Criterion<'a> {
    /// The JSON text of the value.
    pub json: &'a [u8],
    /// The contents of a string, or the text of a number or a boolean. `None` for an object.
    pub text: Option<Cow<'a, [u8]>>,
}

/// Parses criteria into one item for each column that they name.
pub fn parse(json: &[u8]) -> Result<Vec<ColumnCriteria<'_>>> {
    let mut parser = CriteriaParser { rest: json, values: 0 };
    if !parser.accept(b'{') {
        return Err(Error::Argument("criteria must be a JSON object".into()));
    }
    let mut columns = Vec::new();
    parser.sequence(b'}', |parser| {
        let mut column = ColumnCriteria { name: parser.string()?, ..ColumnCriteria::default() };
        parser.expect(b':')?;
        parser.values(&mut column, 0)?;
        columns.push(column);
        Ok(())
    })?;
    if parser.rest.trim_ascii().is_empty() { Ok(columns) } else { Err(invalid()) }
}

fn invalid() -> Error {
    Error::Argument("criteria are not valid JSON".into())
}

struct CriteriaParser<'a> {
    /// The text that has not been read yet.
    rest: &'a [u8],
    /// How many values have been read, in all columns.
    values: usize,
}

impl<'a> CriteriaParser<'a> {
    /// Reads items separated by commas, up to and including the byte `close`.
    fn sequence(&mut self, close: u8, mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let mut first = true;
        while !self.accept(close) {
            if !std::mem::take(&mut first) {
                self.expect(b',')?;
            }
            item(self)?;
        }
        Ok(())
    }

    /// Reads a value, or a list of values within `depth` other lists, into `column`.
    fn values(&mut self, column: &mut ColumnCriteria<'a>, depth: usize) -> Result<()> {
        interrupt::check();
        if self.accept(b'[') {
            if depth == MAX_DEPTH {
                let limit = format!("lists in criteria cannot be more than {MAX_DEPTH} deep");
                return Err(Error::Limit(limit));
            }
            column.nested |= depth > 0;
            return self.sequence(b']', |parser| parser.values(column, depth + 1));
        }
        self.values += 1;
        if self.values > MAX_VALUES {
            let limit = format!("criteria cannot have more than {MAX_VALUES} values");
            return Err(Error::Limit(limit));
        }
        let start = self.rest;
        let text = match start.first() {
            Some(b'"') => Some(self.string()?),
            Some(b'{') => self.skip_object().map(|()| None)?,
            _ => Some(self.word()?.into()),
        };
        match &start[..start.len() - self.rest.len()] {
            b"null" => column.null = true,
            json => column.values.push(Criterion { json, text }),
        }
        Ok(())
    }

    /// Reads a number, a boolean or null. The input function of the column's type validates it
    /// later.
    fn word(&mut self) -> Result<&'a [u8]> {
        let in_word = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
        let word = self.take(self.rest.iter().take_while(in_word).count())?;
        if word.is_empty() { Err(invalid()) } else { Ok(word) }
    }

    fn skip_object(&mut self) -> Result<()> {
        let mut depth = 0usize;
        loop {
            if self.rest.first() == Some(&b'"') {
                self.string()?;
                continue;
            }
            match self.take(1)? {
                b"{" => depth += 1,
                b"}" if depth == 1 => return Ok(()),
                b"}" => depth -= 1,
                _ => {}
            }
        }
    }

    fn string(&mut self) -> Result<Cow<'a, [u8]>> {
        self.expect(b'"')?;
        let mut text = Cow::Borrowed(self.unescaped()?);
        while self.take(1)? == b"\\" {
            let escaped = self.escape()?;
            text.to_mut().push(escaped);
            text.to_mut().extend_from_slice(self.unescaped()?);
        }
        Ok(text)
    }

    /// Reads the part of a string before its next backslash or its closing quote.
    fn unescaped(&mut self) -> Result<&'a [u8]> {
        self.take(self.rest.iter().take_while(|byte| !matches!(byte, b'"' | b'\\')).count())
    }

    /// Reads what follows a backslash. PostgreSQL writes `\u` only for control characters.
    fn escape(&mut self) -> Result<u8> {
        Ok(match self.take(1)?[0] {
            byte @ (b'"' | b'\\' | b'/') => byte,
            b'b' => 8,
            b'f' => 12,
            b'n' => b'\n',
            b'r' => b'\r',
            b't' => b'\t',
            b'u' => {
                let digits = str::from_utf8(self.take(4)?).ok();
                let code = digits.and_then(|digits| u8::from_str_radix(digits, 16).ok());
                code.filter(|code| (1..0x80).contains(code)).ok_or_else(invalid)?
            }
            _ => return Err(invalid()),
        })
    }

    fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..count).ok_or_else(invalid)
    }

    /// Skips white space, and then `token` if it comes next. Tells whether it did.
    fn accept(&mut self, token: u8) -> bool {
        self.rest = self.rest.trim_ascii_start();
        self.rest.strip_prefix(&[token]).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, token: u8) -> Result<()> {
        if self.accept(token) { Ok(()) } else { Err(invalid()) }
    }
}
