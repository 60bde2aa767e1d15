//! The text form of a value, and its form as a JSON object.

use std::num::IntErrorKind;

use super::{Entry, Error, MAX_KEYS, Result, Value, interrupt};

/// The two ways in which a value is written as text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Syntax {
    /// `{1:5,7:-2}`
    Literal,
    /// `{"1":5,"7":-2}`, where a number may end in `.0`.
    Json,
}

impl Syntax {
    fn quote(self) -> &'static [u8] {
        match self {
            Self::Literal => b"",
            Self::Json => b"\"",
        }
    }
}

impl Value<'_> {
    /// Reads entries in any order, with any white space between tokens.
    pub fn parse(text: &[u8], syntax: Syntax) -> Result<Value<'static>> {
        let mut parser = TextParser { text, at: 0, syntax };
        let mut entries = Vec::new();
        parser.expect(b'{', "\"{\"")?;
        while !parser.accept(b'}') {
            if !entries.is_empty() {
                parser.expect(b',', "\",\" or \"}\"")?;
            }
            if entries.len() == MAX_KEYS {
                return Err(Error::TooManyKeys);
            }
            interrupt::check();
            entries.push(parser.entry()?);
        }
        parser.skip_space();
        if parser.at < text.len() {
            return Err(parser.expected("the end of the input"));
        }
        Value::from_entries(entries)
    }

    /// Writes the entries with keys ascending and no white space.
    pub fn print(&self, syntax: Syntax) -> Vec<u8> {
        let mut digits = itoa::Buffer::new();
        let mut text = vec![b'{'];
        for (key, number) in self.segments().flat_map(|segment| segment.entries()) {
            if text.len() > 1 {
                text.push(b',');
            }
            text.extend_from_slice(syntax.quote());
            text.extend_from_slice(digits.format(key).as_bytes());
            text.extend_from_slice(syntax.quote());
            text.push(b':');
            text.extend_from_slice(digits.format(number).as_bytes());
        }
        text.push(b'}');
        text
    }
}

struct TextParser<'a> {
    text: &'a [u8],
    at: usize,
    syntax: Syntax,
}

impl TextParser<'_> {
    /// Reads a key, a colon and a number.
    fn entry(&mut self) -> Result<Entry> {
        let json = self.syntax == Syntax::Json;
        if json {
            self.expect(b'"', "a quoted key")?;
        }
        let key = self.integer("an integer key")?;
        if json {
            self.expect(b'"', "an integer key")?;
        }
        self.expect(b':', "\":\"")?;
        let number = self.integer("an integer value")?;
        if json && self.accept(b'.') {
            self.skip(|byte| byte == b'0');
            if self.text.get(self.at).is_some_and(u8::is_ascii_digit) {
                return Err(self.expected("an integer value"));
            }
        }
        Ok((key, number))
    }

    /// Reads a signed integer. `what` names it in a syntax error.
    fn integer(&mut self, what: &'static str) -> Result<i64> {
        self.skip_space();
        let offset = self.at;
        self.at += usize::from(matches!(self.text.get(offset), Some(b'+' | b'-')));
        self.skip(|byte| byte.is_ascii_digit());
        let digits = str::from_utf8(&self.text[offset..self.at]).expect("digits are ASCII");
        digits.parse::<i64>().map_err(|error| match error.kind() {
            IntErrorKind::PosOverflow | IntErrorKind::NegOverflow => {
                Error::NumberOutOfRange(offset)
            }
            _ => Error::Syntax { expected: what, offset },
        })
    }

    fn skip(&mut self, unwanted: impl Fn(u8) -> bool) {
        self.at += self.text[self.at..].iter().take_while(|byte| unwanted(**byte)).count();
    }

    /// Skips the characters that C's `isspace` accepts.
    fn skip_space(&mut self) {
        self.skip(|byte| matches!(byte, b' ' | b'\t'..=b'\r'));
    }

    fn accept(&mut self, token: u8) -> bool {
        self.skip_space();
        let found = self.text.get(self.at) == Some(&token);
        self.at += usize::from(found);
        found
    }

    fn expect(&mut self, token: u8, what: &'static str) -> Result<()> {
        if self.accept(token) { Ok(()) } else { Err(self.expected(what)) }
    }

    fn expected(&self, expected: &'static str) -> Error {
        Error::Syntax { expected, offset: self.at }
    }
}
