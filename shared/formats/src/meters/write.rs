//! Writes readings as the plain `timestamp,household,kwh` table.

use std::borrow::Cow;
use std::fmt::Write as _;
use std::io::{self, Write};

use jiff::tz::TimeZone;

use super::MeterFile;

/// Writes one row for each interval, meter by meter, stamped with its local start.
pub fn write_meters(out: impl Write, file: &MeterFile, zone: &TimeZone) -> io::Result<()> {
    let mut out = csv::Writer::from_writer(out);
    let mut write = |row: [&str; 3]| {
        // The `csv` crate's conversion to `io::Error` hides the error's kind, which callers need in
        // order to detect a closed pipe.
        out.write_record(row)
            .map_err(|error| match error.into_kind() {
                csv::ErrorKind::Io(error) => error,
                other => io::Error::other(format!("{other:?}")),
            })
    };
    write(["timestamp", "household", "kwh"])?;
    let (mut stamp, mut kwh) = (String::new(), String::new());
    for (id, intervals) in &file.meters {
        let id = spreadsheet_text(id);
        for interval in intervals {
            stamp.clear();
            kwh.clear();
            let start = interval.start;
            write!(
                stamp,
                "{}",
                start.display_with_offset(zone.to_offset(start))
            )
            .and_then(|()| write!(kwh, "{}", interval.energy))
            .map_err(io::Error::other)?;
            write([&stamp, &id, &kwh])?;
        }
    }
    out.flush()
}

/// Puts an apostrophe before text that a spreadsheet would run as a formula.
pub fn spreadsheet_text(text: &str) -> Cow<'_, str> {
    if needs_guard(text) {
        Cow::Owned(format!("'{text}"))
    } else {
        Cow::Borrowed(text)
    }
}

/// Undoes [`spreadsheet_text`], and the `="0123"` with which portals keep long numbers as text.
pub(super) fn plain_text(cell: &str) -> &str {
    let guarded = cell.strip_prefix('\'').filter(|text| needs_guard(text));
    guarded
        .or_else(|| cell.strip_prefix("=\"")?.strip_suffix('"'))
        .unwrap_or(cell)
}

/// Returns whether text needs a leading apostrophe. Text that already has one before a formula
/// character gets another, so that reading it back is exact.
fn needs_guard(text: &str) -> bool {
    text.trim_start_matches('\'')
        .starts_with(['=', '+', '-', '@', '\t', '\r'])
}
