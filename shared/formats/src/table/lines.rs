//! Splits separated text into rows, within the limits on a row's size.

use std::io::{self, Read};

use super::TextRow;
use crate::error::{FileFault, Result};

/// The longest row allowed, which leaves room for an import and an export column for each household
/// of the largest community.
const MAX_LINE_BYTES: usize = 4_000_000;
const MAX_CELLS: usize = 100_000;
/// The most empty rows in a row, which is more than a spreadsheet has.
const MAX_EMPTY_ROWS: usize = 1_100_000;
/// The CSV reader fetches at most this much beyond the row that it is reading.
const BUFFER_BYTES: usize = 1 << 13;

pub(super) struct LineReader<'a> {
    text: &'a [u8],
    reader: csv::Reader<Rationed<'a>>,
    pub row: TextRow,
    after_line: u32,
}

/// Text that ends early once `ration` bytes have been read, so that an endless row takes no memory.
struct Rationed<'a> {
    rest: &'a [u8],
    ration: usize,
}

impl<'a> LineReader<'a> {
    pub fn new(text: &'a str, separator: u8, after_line: u32) -> Self {
        let text = text.as_bytes();
        let reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(separator)
            .buffer_capacity(BUFFER_BYTES)
            .from_reader(Rationed {
                rest: text,
                ration: 0,
            });
        Self {
            text,
            reader,
            row: TextRow::default(),
            after_line,
        }
    }

    /// Reads the next row that is not empty into `row`. Returns `false` at the end of the text.
    pub fn advance(&mut self) -> Result<bool> {
        let mut empty_rows = 0;
        loop {
            // The reader's position is the last row's end, which is before any empty lines.
            let position = self.reader.position();
            let from = position.byte() as usize;
            let ends = self.text[from..]
                .iter()
                .take_while(|byte| matches!(byte, b'\r' | b'\n'));
            let line =
                position.line() as u32 + ends.clone().filter(|byte| **byte == b'\n').count() as u32;
            let fault = |problem: String, fix| FileFault::new(problem, fix).at(line);
            self.reader.get_mut().ration = ends.count() + MAX_LINE_BYTES + 2 * BUFFER_BYTES;
            let more = self.reader.read_record(&mut self.row.cells);
            let position = self.reader.position();
            let raw = &self.text[from..position.byte() as usize];
            let quotes = || raw.iter().filter(|byte| **byte == b'"').count();
            if position.line() > u64::from(line) + 1 && quotes() % 2 == 1 {
                return Err(fault(
                    "a quotation mark is never closed".into(),
                    "Close or remove it",
                ));
            }
            let is_cut_short = self.reader.get_ref().ration == 0;
            if is_cut_short || raw.trim_ascii().len() > MAX_LINE_BYTES {
                let problem = format!("the row is longer than {} MB", MAX_LINE_BYTES / 1_000_000);
                return Err(fault(problem, "Write one row for each time"));
            }
            if !more.map_err(|error| fault(error.to_string(), "Export the file again"))? {
                return Ok(false);
            }
            if self.row.len() > MAX_CELLS {
                let problem = format!("the row has more than the limit of {MAX_CELLS} cells");
                return Err(fault(problem, "Write one row for each time"));
            }
            if self.row.filled().next().is_none() {
                empty_rows += 1;
            } else if line > self.after_line {
                self.row.line = line;
                return Ok(true);
            }
            if empty_rows > MAX_EMPTY_ROWS {
                let problem =
                    format!("it has more than the limit of {MAX_EMPTY_ROWS} empty rows in a row");
                return Err(fault(problem, "Remove them"));
            }
        }
    }
}

impl Read for Rationed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = buffer.len().min(self.ration);
        let count = self.rest.read(&mut buffer[..most])?;
        self.ration -= count;
        Ok(count)
    }
}
