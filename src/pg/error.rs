//! Raising errors and notices, in the database's encoding.

use std::ffi::{CString, c_char, c_int};
use std::panic::Location;

use pgrx::PgSqlErrorCode;
use pgrx::pg_sys;

/// A byte that is not UTF-8 is held in a `String` as this private-use character plus the byte.
const ESCAPE: u32 = 0x10_FF00;

/// Converts text from the server, such as a name, for use in a [`Report`]. The report sends the
/// same bytes back, whatever the database's encoding. If it is not UTF-8, or could be mistaken for
/// escapes, each byte above ASCII is escaped.
pub fn server_text(text: &[u8]) -> String {
    let plain = str::from_utf8(text).ok().filter(|it| it.chars().all(|it| u32::from(it) < ESCAPE));
    let escape = |&byte: &u8| char::from_u32(u32::from(byte) + u32::from(byte >> 7) * ESCAPE);
    plain.map_or_else(|| text.iter().filter_map(escape).collect(), String::from)
}

/// The inverse of [`server_text`].
fn server_bytes(text: &str) -> CString {
    let mut bytes = Vec::with_capacity(text.len());
    for character in text.chars().filter(|&character| character != '\0') {
        match u32::from(character).checked_sub(ESCAPE + 0x80) {
            Some(above_ascii) => bytes.push(0x80 + above_ascii as u8),
            None => bytes.extend(character.encode_utf8(&mut [0; 4]).bytes()),
        }
    }
    CString::new(bytes).expect("NULs were left out")
}

fn reaches_client(text: &str) -> bool {
    let mut text = server_bytes(text).into_bytes();
    let mut room = vec![0; 4 * text.len() + 1];
    let [(from, length), (to, size)] =
        [&mut text, &mut room].map(|it| (it.as_mut_ptr(), it.len() as c_int));
    // SAFETY: the buffers have those sizes, and no character grows to more than four bytes.
    unsafe {
        let (own, other) = (pg_sys::GetDatabaseEncoding(), pg_sys::pg_get_client_encoding());
        let by = pg_sys::FindDefaultConversionProc(own, other);
        by == pg_sys::Oid::INVALID
            || pg_sys::pg_do_encoding_conversion_buf(by, own, other, from, length, to, size, true)
                == length
    }
}

/// An error or notice in PostgreSQL's message style, being put together.
#[must_use]
pub struct Report {
    code: PgSqlErrorCode,
    message: String,
    detail: Option<String>,
    hint: Option<String>,
    location: &'static Location<'static>,
}

impl Report {
    #[track_caller]
    pub fn new(code: PgSqlErrorCode, message: impl Into<String>) -> Self {
        let location = Location::caller();
        Self { code, message: message.into(), detail: None, hint: None, location }
    }

    #[track_caller]
    pub fn notice(message: impl Into<String>) -> Self {
        Self::new(PgSqlErrorCode::ERRCODE_SUCCESSFUL_COMPLETION, message)
    }

    pub fn detail(self, detail: impl Into<String>) -> Self {
        Self { detail: Some(detail.into()), ..self }
    }

    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    /// Raises the report as an ERROR.
    #[cold]
    pub fn raise(self) -> ! {
        self.throw(pg_sys::PGERROR);
        unreachable!("an ERROR does not return")
    }

    /// Sends it as a NOTICE. A character that the client's encoding lacks would raise an error, so a text
    /// that has one is reduced to ASCII.
    pub fn send(mut self) {
        let texts = self.hint.iter_mut().chain([&mut self.message]);
        for text in texts.filter(|text| !reaches_client(text)) {
            *text = text.replace(|character: char| !character.is_ascii(), "?");
        }
        self.throw(pg_sys::NOTICE);
    }

    fn throw(self, level: u32) {
        let message = server_bytes(&self.message);
        let [detail, hint] = [self.detail, self.hint].map(|text| text.as_deref().map(server_bytes));
        let pointer = |text: Option<&CString>| -> *mut c_char {
            text.map_or(std::ptr::null_mut(), |text| text.as_ptr().cast_mut())
        };
        let mut data = pg_sys::ErrorData {
            elevel: level as c_int,
            sqlerrcode: self.code as c_int,
            message: pointer(Some(&message)),
            detail: pointer(detail.as_ref()),
            hint: pointer(hint.as_ref()),
            filename: self.location.file_as_c_str().as_ptr(),
            lineno: self.location.line() as c_int,
            funcname: c"bsi".as_ptr(),
            ..Default::default()
        };
        // SAFETY: the server copies the texts. The names of the file and the function are static.
        unsafe { pg_sys::ThrowErrorData(&mut data) };
    }
}
