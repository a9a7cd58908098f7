//! Rewrites a workbook's sheet as tab-separated text with one line for each row, so that it
//! takes the same path as a CSV file and errors name its rows.

use std::fmt::Display;
use std::io::Cursor;
use std::iter::repeat_n;

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};
use jiff::SignedDuration;
use jiff::civil::DateTime;

use super::check_unpacked_size;
use crate::Mapping;
use crate::error::{FileFault, Result, listed, option, quoted};
use crate::notes::Notes;
use crate::table::{Header, TextTable};

/// The sheet of readings in Austria's community report, whose other sheets sum it up.
const REPORT_SHEET: &str = "Energiedaten";

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

pub fn read(bytes: &[u8], mapping: &Mapping, notes: &mut Notes) -> Result<TextTable<'static>> {
    let mut book = Workbook::new(Cursor::new(bytes)).map_err(damaged)?;
    let sheets = book.sheets_metadata().to_vec();
    let has_report = sheets.iter().any(|sheet| sheet.name == REPORT_SHEET);
    let wanted = sheets.iter().filter(|sheet| match &mapping.sheet {
        Some(name) => sheet.name.to_lowercase() == name.to_lowercase(),
        None if has_report => sheet.name == REPORT_SHEET,
        None => sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible,
    });
    let (mut tables, mut size) = (Vec::new(), 0);
    for sheet in wanted {
        let text = sheet_text(&mut book, &sheet.name, size)?;
        size += text.len();
        tables.push((sheet.name.as_str(), TextTable::from_sheet(text)));
    }
    if tables.len() > 1 {
        tables.retain(|(_, table)| Header::find(table, mapping).is_ok());
    }
    // A cover sheet has dates too, but no value beside them.
    if tables.len() > 1 && tables.iter().any(|(_, table)| table.has_dated_values()) {
        tables.retain(|(_, table)| table.has_dated_values());
    }
    if tables.len() == 1 {
        let (name, table) = tables.remove(0);
        notes.say(format!("The sheet {} was read", quoted(name)));
        return Ok(table);
    }
    let problem = match (&mapping.sheet, tables.len()) {
        (Some(name), _) => format!("it has no sheet {}", quoted(name)),
        (None, count) => format!("{count} of its sheets hold a table of times"),
    };
    let names = listed(sheets.iter().map(|sheet| sheet.name.as_str()));
    Err(FileFault::new(
        problem,
        format!("Set {} to one of {names}", option("sheet")),
    ))
}

/// Returns a sheet as tab-separated text. Cells are streamed, because loading a range would take
/// memory for every empty cell between two far corners.
fn sheet_text(book: &mut Workbook, name: &str, size_before: usize) -> Result<String> {
    let mut cells = book.worksheet_cells_reader(name).map_err(damaged)?;
    let (mut text, mut row, mut column) = (String::new(), 0, 0);
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        let value = cell_text(cell.get_value());
        if value.is_empty() {
            continue;
        }
        let (to_row, to_column) = cell.get_position();
        if !text.is_empty() && (to_row, to_column) <= (row, column) {
            return Err(damaged("its cells are out of order"));
        }
        let lines = to_row
            .checked_sub(row)
            .ok_or_else(|| damaged("its cells are out of order"))? as usize;
        let tabs = (to_column - if lines > 0 { 0 } else { column }) as usize;
        check_unpacked_size((size_before + text.len() + lines + tabs + value.len()) as u64)?;
        text.extend(repeat_n('\n', lines).chain(repeat_n('\t', tabs)));
        text += &value;
        (row, column) = (to_row, to_column);
    }
    Ok(text)
}

fn cell_text(value: &DataRef) -> String {
    let text = |text: &str| {
        format!(
            "\"{}\"",
            text.replace('"', "\"\"").replace(['\r', '\n'], " ")
        )
    };
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::Error(error) => error.to_string(),
        DataRef::DateTime(time) => time_text(time).unwrap_or_else(|| time.as_f64().to_string()),
        DataRef::SharedString(value) => text(value),
        DataRef::String(value) | DataRef::DateTimeIso(value) | DataRef::DurationIso(value) => {
            text(value)
        }
    }
}

/// Formats a spreadsheet's date or time to the nearest second, because the serial number for 00:15
/// can fall just short of it.
fn time_text(time: &ExcelDateTime) -> Option<String> {
    let days = time.as_f64();
    if (0.0..=1.0).contains(&days) {
        let seconds = (days * 86_400.0).round() as u32;
        let (hour, minute, second) = (seconds / 3_600, seconds / 60 % 60, seconds % 60);
        return Some(format!("{hour:02}:{minute:02}:{second:02}"));
    }
    if !(1.0..2e6).contains(&days) {
        return None;
    }
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    let seconds = i64::from(hour) * 3_600 + i64::from(minute) * 60 + i64::from(second);
    let midnight = DateTime::new(year as i16, month as i8, day as i8, 0, 0, 0, 0).ok()?;
    let since = SignedDuration::from_secs(seconds + i64::from(milli >= 500));
    Some(midnight.checked_add(since).ok()?.to_string())
}

fn damaged(error: impl Display) -> FileFault {
    FileFault::new(
        format!("the workbook cannot be read: {error}"),
        "Save it again as xlsx or CSV",
    )
}
