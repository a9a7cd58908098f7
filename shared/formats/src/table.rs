//! Rows and cells of separated text, read one row at a time.

mod cell;
mod day_columns;
mod header;
mod lines;
mod number;
mod stamp;
mod times;
mod title;
mod zone;

use std::borrow::Cow;

use csv::StringRecord;

pub use cell::is_blank;
use day_columns::DayColumns;
pub use header::{Header, TextColumn};
use lines::LineReader;
pub use number::Numbers;
pub use stamp::{is_clock, is_date};
pub use times::{Conventions, RowTime, Times};
pub use zone::zone_option;

use crate::Mapping;
use crate::error::Result;

/// How many rows are looked at to find the separator, the headings and the kinds of column.
const HEAD_ROWS: usize = 100;
/// A very wide table has fewer of its rows looked at, so that they hold about this many cells.
const HEAD_CELLS: usize = 500_000;

pub struct TextTable<'a> {
    text: Cow<'a, str>,
    separator: u8,
    /// Whether the point in a number such as 1.234 is a decimal mark, when no other number settles
    /// the question.
    point_is_usual: bool,
    /// The columns for the times of day, if each of their cells is read as a row of its own.
    day_columns: Option<DayColumns>,
}

/// A row that has at least one non-empty cell.
#[derive(Clone, Debug, Default)]
pub struct TextRow {
    pub line: u32,
    cells: StringRecord,
}

pub struct RowReader<'a> {
    lines: LineReader<'a>,
    day_columns: Option<&'a DayColumns>,
    /// The row made of one day column, and the number of the column that comes next.
    unfolded: (TextRow, usize),
}

impl<'a> TextTable<'a> {
    /// Makes a table from text, choosing the separator that sets numbers or dates apart in the most
    /// rows. A comma is the last choice, since it also splits decimals.
    pub fn from_text(text: Cow<'a, str>) -> Self {
        let mut table = Self {
            text,
            separator: b',',
            point_is_usual: false,
            day_columns: None,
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

    /// Chooses the separator that is most frequent in the first line, for a table of text.
    pub fn separated_as_its_headings(self) -> Self {
        let mut lines = self.text.split(['\n', '\r']);
        let first = lines
            .find(|line| !line.trim().is_empty())
            .unwrap_or_default();
        let count = |separator: &u8| first.bytes().filter(|it| it == separator).count();
        let separator = [b'|', b'\t', b';', b','].into_iter().max_by_key(count);
        Self {
            separator: separator.unwrap_or(b','),
            ..self
        }
    }

    pub fn from_sheet(text: String) -> Self {
        Self {
            text: text.into(),
            separator: b'\t',
            point_is_usual: true,
            day_columns: None,
        }
    }

    /// Returns the table with one row for each time, even if it has a column for each time of day.
    pub fn with_a_row_for_each_time(&self, mapping: &Mapping) -> Result<TextTable<'_>> {
        Ok(TextTable {
            text: Cow::Borrowed(&self.text),
            day_columns: DayColumns::find(&self.head(), mapping)?,
            ..*self
        })
    }

    pub fn has_day_columns(&self) -> bool {
        self.day_columns.is_some()
    }

    /// Whether one of the first rows has both a date and a number.
    pub fn has_dated_values(&self) -> bool {
        self.head().iter().any(|row| row.dated_value().is_some())
    }

    /// Returns about how many rows there are, without reading them. Lines that start with a
    /// separator or are too short for a time are not counted.
    pub fn rough_row_count(&self) -> usize {
        let is_row = |line: &&str| line.len() > 8 && line.as_bytes()[0] != self.separator;
        let for_each_line = self.day_columns.as_ref().map_or(1, DayColumns::len);
        self.text.lines().filter(is_row).count() * for_each_line
    }

    /// The rows below a line.
    pub fn rows(&self, after_line: u32) -> RowReader<'_> {
        RowReader {
            lines: LineReader::new(&self.text, self.separator, after_line),
            day_columns: self.day_columns.as_ref(),
            unfolded: Default::default(),
        }
    }

    /// The first rows. An error among them comes up again when the whole table is read.
    pub fn head(&self) -> Vec<TextRow> {
        let (mut rows, mut head, mut cells) = (self.rows(0), Vec::new(), 0);
        while head.len() < HEAD_ROWS
            && cells < HEAD_CELLS
            && let Ok(Some(row)) = rows.next()
        {
            cells += row.len();
            head.push(row.clone());
        }
        head
    }
}

impl RowReader<'_> {
    pub fn next(&mut self) -> Result<Option<&TextRow>> {
        let (row, column) = &mut self.unfolded;
        let Some(days) = self.day_columns else {
            return Ok(self.lines.advance()?.then_some(&self.lines.row));
        };
        loop {
            if *column == 0 && !self.lines.advance()? {
                return Ok(None);
            }
            if days.unfold(&self.lines.row, column, row) {
                return Ok(Some(row));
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

    /// The cells that are not empty.
    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells().filter(|cell| !cell.is_empty())
    }

    /// Returns the column of the row's first date, if the row holds a number too.
    fn dated_value(&self) -> Option<usize> {
        let column = self.cells().position(stamp::is_date)?;
        self.cells().any(cell::is_number).then_some(column)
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
