//! Meter, price and weather files. `docs/files.md` lists the formats and their rules.
//!
//! `source` turns bytes into text, `table` finds the rows, numbers and times in it, and `timeline`
//! puts samples in order. `meters` and `series` hold what is particular to each format.

mod error;
mod listing;
mod mapping;
mod meters;
mod notes;
mod series;
mod source;
mod table;
mod timeline;
mod units;
mod words;

pub use error::{FormatError, with_form_labels};
pub use listing::{Listing, parse_listing};
pub use mapping::{DateOrder, DecimalMark, Mapping, Purpose, Stamps};
pub use meters::{
    Direction, FileSummary, Interval, MeterFile, MeterTotals, lay, lay_gross, parse_meters,
    read_meters, spreadsheet_text, write_meters,
};
pub use series::{FileSeries, Quantity, parse_series, read_series};
pub use source::{MAX_FILE_BYTES, data_files, expand};
pub use units::{doubt_of_price, implausible_price};
