//! Writes CSV in which a spreadsheet cannot mistake a member's text for a formula.

/// Writes rows as CSV, and panics unless they are all equally long.
pub fn write_rows(rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for row in rows {
        writer.write_record(row).expect("rows are equally long");
    }
    let bytes = writer.into_inner().expect("memory takes every write");
    String::from_utf8_lossy(&bytes).into_owned()
}

/// Puts an apostrophe before a cell that starts like a formula, which a spreadsheet would otherwise
/// run.
pub fn as_text(cell: &str) -> String {
    let formula = cell.starts_with(['=', '+', '-', '@']);
    format!("{}{cell}", if formula { "'" } else { "" })
}
