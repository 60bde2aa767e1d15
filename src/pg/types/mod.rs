//! Values of SQL types: `Datum`.

pub mod datum;
pub mod numeric;
pub mod time;
pub mod values;
