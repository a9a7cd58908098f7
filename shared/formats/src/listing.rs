//! A plain list with one row of headings, such as a spreadsheet of members.

use crate::error::{FileFault, FormatError, Result};
use crate::notes::Notes;
use crate::source::{self, DecodedFile};
use crate::{Mapping, table::TextTable};

const MOST_BYTES: usize = 16 << 20;

pub struct Listing {
    /// The headings in lower case, with `_` for each space or hyphen.
    pub headings: Vec<String>,
    /// Each row's line in the file, and its cells. No row has more cells than there are headings.
    pub rows: Vec<(u32, Vec<String>)>,
}

/// Reads separated text in any encoding, or a workbook with one sheet.
pub fn parse_listing(name: &str, bytes: &[u8]) -> Result<Listing, FormatError> {
    read(bytes).map_err(|fault| fault.in_file(name))
}

fn read(bytes: &[u8]) -> Result<Listing> {
    if bytes.len() > MOST_BYTES {
        let problem = format!("it is over {} MiB", MOST_BYTES >> 20);
        return Err(FileFault::new(problem, "Check that it is the list"));
    }
    let table: TextTable<'_> =
        match source::open(bytes, &Mapping::default(), &mut Notes::default())? {
            DecodedFile::Table(table) => table.separated_as_its_headings(),
            other => {
                let problem = format!("it is {}", other.syntax());
                return Err(FileFault::new(problem, "Save it as CSV or as a workbook"));
            }
        };
    let (mut reader, mut rows) = (table.rows(0), Vec::new());
    let mut headings: Vec<String> = Vec::new();
    while let Some(row) = reader.next()? {
        let mut cells: Vec<String> = row.cells().map(str::to_owned).collect();
        while cells.last().is_some_and(String::is_empty) {
            cells.pop();
        }
        if headings.is_empty() {
            // Excel's line that names the separator comes before the headings.
            if !row.cell(0).starts_with("sep=") {
                let heading = |cell: &String| cell.to_lowercase().replace([' ', '-'], "_");
                headings = cells.iter().map(heading).collect();
            }
        } else if cells.len() > headings.len() {
            let problem = format!(
                "the row has {} cells under {} headings",
                cells.len(),
                headings.len()
            );
            return Err(
                FileFault::new(problem, "Put a cell that holds the separator in quotes")
                    .at(row.line),
            );
        } else if !cells.is_empty() {
            rows.push((row.line, cells));
        }
    }
    Ok(Listing { headings, rows })
}
