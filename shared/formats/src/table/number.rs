//! Numbers with either decimal mark. One mark holds for a whole file.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use super::{Header, Table};
use crate::error::{Fault, Result, option, quoted};
use crate::{DecimalMark, Mapping};

#[derive(Clone, Copy, Debug)]
pub struct Numbers(DecimalMark);

impl Numbers {
    /// Takes the mark from the first value in `columns` that can be read only one way, and
    /// failing that from `usual`, the format's own.
    pub fn find(
        table: &Table,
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
            _ => Err(Fault::new(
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

    fn refuse(self, cell: &str, too_large: bool) -> Fault {
        let mark = match self.0 {
            DecimalMark::Point => "point",
            DecimalMark::Comma => "comma",
        };
        if !too_large && is_number(cell) {
            return Fault::new(
                format!("{} does not use the file's decimal {mark}", quoted(cell)),
                "Use one decimal mark throughout",
            );
        }
        let problem = if too_large {
            "is too large"
        } else {
            "is not a number"
        };
        Fault::new(
            format!("{} {problem}", quoted(cell)),
            "Correct it, or empty the cell if the value is missing",
        )
    }
}

pub(super) fn is_number(cell: &str) -> bool {
    parse(cell, DecimalMark::Point)
        .or_else(|| parse(cell, DecimalMark::Comma))
        .is_some()
}

pub(super) fn is_blank(cell: &str) -> bool {
    [
        "",
        "-",
        "--",
        "–",
        "n/a",
        "na",
        "n/e",
        "null",
        "none",
        "unknown",
        "unavailable",
    ]
    .iter()
    .any(|word| word.eq_ignore_ascii_case(cell))
}

fn parse(cell: &str, mark: DecimalMark) -> Option<f64> {
    let (decimal, thousands) = match mark {
        DecimalMark::Point => ('.', ','),
        DecimalMark::Comma => (',', '.'),
    };
    if decimal == '.'
        && cell
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b'.')
    {
        return cell.parse().ok();
    }
    let cell: Cow<str> = match cell.is_ascii() {
        true => cell.into(),
        false => cell
            .nfkc()
            .collect::<String>()
            .replace('−', "-")
            .replace('’', "'")
            .into(),
    };
    let negative = (cell.strip_prefix('-'))
        .or_else(|| cell.strip_suffix('-'))
        .or_else(|| cell.strip_prefix('(')?.strip_suffix(')'));
    let size = negative.or(cell.strip_prefix('+')).unwrap_or(&cell);
    if !size.starts_with(|first: char| first.is_ascii_digit() || first == decimal) {
        return None;
    }
    let (whole, fraction) = size.split_at(size.find([decimal, 'e', 'E']).unwrap_or(size.len()));
    let mut groups = whole.split([thousands, ' ', '\'']);
    let mut digits = groups.next()?.to_owned();
    let may_group = (1..=3).contains(&digits.len()) && !digits.starts_with('0');
    for group in groups {
        digits += (may_group && group.len() == 3).then_some(group)?;
    }
    match fraction.strip_prefix(decimal) {
        Some(fraction) => digits.extend([".", fraction]),
        None if whole.contains(thousands) && !fraction.is_empty() => return None,
        None => digits += fraction,
    }
    let size: f64 = digits.parse().ok()?;
    Some(if negative.is_some() { -size } else { size })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_mark_reads_only_its_own_numbers() {
        for (cell, point, comma) in [
            ("12", Some(12.0), Some(12.0)),
            (".005", Some(0.005), None),
            ("0,454", None, Some(0.454)),
            ("1.234", Some(1.234), Some(1234.0)),
            ("1,234.5", Some(1234.5), None),
            ("1.234,5", None, Some(1234.5)),
            ("1\u{a0}234,5", None, Some(1234.5)),
            ("1’234.5", Some(1234.5), None),
            ("1234,567", None, Some(1234.567)),
            ("1.500E-02", Some(0.015), None),
            ("−1,5", None, Some(-1.5)),
            ("(2.5)", Some(-2.5), None),
            ("2.5-", Some(-2.5), None),
            ("１２", Some(12.0), Some(12.0)),
            ("NaN", None, None),
            ("inf", None, None),
            ("--1", None, None),
            ("1.2.3", None, None),
            ("5 kWh", None, None),
        ] {
            let read = (
                parse(cell, DecimalMark::Point),
                parse(cell, DecimalMark::Comma),
            );
            assert_eq!(read, (point, comma), "{cell}");
        }
    }
}
