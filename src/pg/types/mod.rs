//! Values of SQL types: `Datum`.

pub mod datum;
pub mod numeric;
pub mod text_search;
pub mod time;
pub mod values;
