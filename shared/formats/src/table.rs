//! Rows and cells of separated text, read one row at a time.

mod cell;
mod header;
mod number;
mod stamp;
mod times;

use std::borrow::Cow;

use csv::StringRecord;

pub use header::{Header, TextColumn};
pub use number::Numbers;
pub use times::{Conventions, Times, zone_option};

use crate::error::{FileFault, Result};

/// How many rows are looked at to find the separator, the headings and the kinds of column.
const HEAD_ROWS: usize = 100;
/// The longest row allowed, which leaves room for an import and an export column for each household
/// of the largest community.
const MAX_LINE_BYTES: usize = 4_000_000;

pub struct TextTable<'a> {
    text: Cow<'a, str>,
    separator: u8,
    /// Whether the point in a number such as 1.234 is a decimal mark, when no other number settles
    /// the question.
    point_is_usual: bool,
}

/// A row that has at least one non-empty cell.
#[derive(Clone, Debug, Default)]
pub struct TextRow {
    pub line: u32,
    cells: StringRecord,
}

pub struct RowReader<'a> {
    text: &'a [u8],
    reader: csv::Reader<&'a [u8]>,
    row: TextRow,
    after_line: u32,
}

impl<'a> TextTable<'a> {
    /// Makes a table from text, choosing the separator that sets numbers or dates apart in the most
    /// rows. A comma is the last choice, since it also splits decimals.
    pub fn from_text(text: Cow<'a, str>) -> Self {
        let mut table = Self {
            text,
            separator: b',',
            point_is_usual: false,
        };
        let scores = [b'\t', b';', b'|', b','].map(|separator| {
            table.separator = separator;
            let has_value = |row: &&TextRow| {
                row.len() > 1
                    && row
                        .cells()
                        .any(|it| cell::is_number(it) || stamp::is_date(it))
            };
            (separator, table.head().iter().filter(has_value).count())
        });
        let best = scores.iter().map(|(_, score)| *score).max().unwrap_or(0);
        let chosen = scores.iter().find(|(_, score)| *score * 2 > best);
        table.separator = chosen.map_or(b',', |(separator, _)| *separator);
        table.point_is_usual = table.separator == b',';
        table
    }

    pub fn from_sheet(text: String) -> Self {
        Self {
            text: text.into(),
            separator: b'\t',
            point_is_usual: true,
        }
    }

    /// The rows below a line.
    pub fn rows(&self, after_line: u32) -> RowReader<'_> {
        let text = self.text.as_bytes();
        let reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(self.separator)
            .from_reader(text);
        RowReader {
            text,
            reader,
            row: TextRow::default(),
            after_line,
        }
    }

    /// The first rows. An error among them comes up again when the whole table is read.
    pub fn head(&self) -> Vec<TextRow> {
        let (mut rows, mut head) = (self.rows(0), Vec::new());
        while head.len() < HEAD_ROWS
            && let Ok(Some(row)) = rows.next()
        {
            head.push(row.clone());
        }
        head
    }
}

impl RowReader<'_> {
    pub fn next(&mut self) -> Result<Option<&TextRow>> {
        loop {
            // The reader's position is the last row's end, which is before any empty lines.
            let position = self.reader.position();
            let rest = &self.text[position.byte() as usize..];
            let ends = rest.iter().take_while(|byte| matches!(byte, b'\r' | b'\n'));
            let line = position.line() as u32 + ends.filter(|byte| **byte == b'\n').count() as u32;
            let from = position.byte() as usize;
            let fault = |problem: String, fix| FileFault::new(problem, fix).at(line);
            let more = self.reader.read_record(&mut self.row.cells);
            if !more.map_err(|error| fault(error.to_string(), "Export the file again"))? {
                return Ok(None);
            }
            let position = self.reader.position();
            let raw = &self.text[from..position.byte() as usize];
            let quotes = || raw.iter().filter(|byte| **byte == b'"').count();
            if position.line() > u64::from(line) + 1 && quotes() % 2 == 1 {
                return Err(fault(
                    "a quotation mark is never closed".into(),
                    "Close or remove it",
                ));
            }
            if raw.trim_ascii().len() > MAX_LINE_BYTES {
                let problem = format!("the row is longer than {} MB", MAX_LINE_BYTES / 1_000_000);
                return Err(fault(problem, "Write one row for each time"));
            }
            if line > self.after_line && self.row.cells().any(|cell| !cell.is_empty()) {
                self.row.line = line;
                return Ok(Some(&self.row));
            }
        }
    }
}

impl TextRow {
    /// Returns a cell's trimmed text, or an empty string past the row's end.
    pub fn cell(&self, index: usize) -> &str {
        self.cells.get(index).map_or("", trimmed)
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(trimmed)
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }
}

fn trimmed(cell: &str) -> &str {
    let text = cell.trim_matches(|mark: char| mark.is_whitespace() || mark == '\u{feff}');
    // After a space, the CSV reader leaves the quotation marks in.
    let unquoted = text
        .strip_prefix('"')
        .and_then(|text| text.strip_suffix('"'));
    unquoted
        .filter(|_| !cell.starts_with('"'))
        .map_or(text, str::trim)
}
