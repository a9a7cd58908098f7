//! Numbers with either decimal mark. One mark holds for a whole file.

use super::cell::{is_blank, is_number, parse};
use super::{Header, TextTable};
use crate::error::{FileFault, Result, option, quoted};
use crate::{DecimalMark, Mapping};

#[derive(Clone, Copy, Debug)]
pub struct Numbers(DecimalMark);

impl Numbers {
    /// Takes the mark from the first value in `columns` that can be read only one way, and
    /// failing that from `usual`, the format's own.
    pub fn find(
        table: &TextTable,
        header: &Header,
        columns: &[usize],
        usual: Option<DecimalMark>,
        mapping: &Mapping,
    ) -> Result<Self> {
        if let Some(mark) = mapping.decimal {
            return Ok(Self(mark));
        }
        let (mut rows, mut doubt) = (table.rows(header.line), None);
        while let Some(row) = rows.next()? {
            let cells = columns.iter().map(|column| row.cell(*column));
            for cell in cells.filter(|cell| cell.contains(['.', ','])) {
                match (
                    parse(cell, DecimalMark::Point),
                    parse(cell, DecimalMark::Comma),
                ) {
                    (Some(_), None) => return Ok(Self(DecimalMark::Point)),
                    (None, Some(_)) => return Ok(Self(DecimalMark::Comma)),
                    (Some(_), Some(_)) if doubt.is_none() => {
                        doubt = Some((cell.to_owned(), row.line));
                    }
                    _ => {}
                }
            }
        }
        let Some((cell, line)) = doubt else {
            return Ok(Self(DecimalMark::Point));
        };
        match (cell.contains('.'), usual) {
            (true, _) if table.point_is_usual => Ok(Self(DecimalMark::Point)),
            (true, Some(mark @ DecimalMark::Point)) | (false, Some(mark @ DecimalMark::Comma)) => {
                Ok(Self(mark))
            }
            _ => Err(FileFault::new(
                format!(
                    "{} is ambiguous: its mark could set off decimals or thousands",
                    quoted(&cell)
                ),
                format!("Set {} to point or comma", option("decimal")),
            )
            .at(line)),
        }
    }

    /// Reads a number from a format that has no thousands marks. A comma there is a decimal mark
    /// that a spreadsheet put in.
    pub fn read_ungrouped(cell: &str, line: u32) -> Result<Option<f64>> {
        match cell.contains(',') {
            true => Self(DecimalMark::Comma).read(cell, line),
            false => Self(DecimalMark::Point).read(cell, line),
        }
    }

    /// Reads a number, or returns `None` for a cell that is empty or has a marker such as "n/a".
    pub fn read(self, cell: &str, line: u32) -> Result<Option<f64>> {
        match parse(cell, self.0) {
            Some(number) if number.abs() < 1e12 => Ok(Some(number)),
            None if is_blank(cell) => Ok(None),
            parsed => Err(self.refuse(cell, parsed.is_some()).at(line)),
        }
    }

    fn refuse(self, cell: &str, too_large: bool) -> FileFault {
        let mark = match self.0 {
            DecimalMark::Point => "point",
            DecimalMark::Comma => "comma",
        };
        if !too_large && is_number(cell) {
            return FileFault::new(
                format!("{} does not use the file's decimal {mark}", quoted(cell)),
                "Use one decimal mark throughout",
            );
        }
        let problem = if too_large {
            "is too large"
        } else {
            "is not a number"
        };
        FileFault::new(
            format!("{} {problem}", quoted(cell)),
            "Correct it, or empty the cell if the value is missing",
        )
    }
}
