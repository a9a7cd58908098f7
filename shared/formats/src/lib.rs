//! Meter, price and weather files. `docs/files.md` lists the formats and their rules.

mod error;
mod mapping;
mod meters;
mod series;

pub use error::FormatError;
pub use mapping::{DateOrder, DecimalMark, Mapping, Stamps};
pub use meters::{
    Interval, MeterFile, lay, parse_meters, read_meters, spreadsheet_text, write_meters,
};
pub use series::{Quantity, Series, read_series};
