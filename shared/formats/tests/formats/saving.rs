//! The same data, saved in other ordinary ways, gives the same result or names the ambiguity.

use encoding_rs::WINDOWS_1252;
use wattcommons_formats::Quantity;

use crate::check::{day, gives, meters, reads, refused, series};
use crate::pack::{gzip, xlsx, zip};

const CLEAN: &str = "timestamp,household,kwh
2025-01-15 00:00,Müller,0.25
2025-01-15 00:15,Müller,1.5
";
const READ: [&str; 1] = ["Müller 2025-01-15 00:00 CET 15m: 250 1500"];

fn ways_to_save(clean: &str) -> Vec<Vec<u8>> {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let (marked, european) = (
        format!("\u{feff}{clean}"),
        clean.replace(',', ";").replace('.', ","),
    );
    let quoted = |line: &str| format!("\"{}\"\n", line.replace(',', "\",\""));
    let mut ways = vec![
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
        WINDOWS_1252.encode(&european).0.into(),
        gzip(clean.as_bytes()),
        zip(&[("data.csv", clean), ("__MACOSX/._data.csv", "")]),
        xlsx(&[("Data", clean)]),
        xlsx(&[("About", "Made by,me"), ("Data", &format!("A\n\n{clean}"))]),
    ];
    let texts = [
        clean.to_owned(),
        marked,
        format!("sep=;\n{european}"),
        european,
        clean.replace(',', "\t"),
        clean.replace(',', " | "),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        clean.replace('\n', ",,\n\n,,,\n"),
        clean.lines().map(quoted).collect(),
        format!("Monthly report\nCreated,2025-02-01\n\n{clean}"),
        format!("{clean}Total,1.75\n"),
        format!("{clean}{clean}"),
        clean.replace("2025-01-15", "15.01.2025"),
        clean.replace("2025-01-15", "1/15/25"),
        clean.replace("2025-01-15", "15 Jan 2025"),
    ];
    ways.extend(texts.map(String::into_bytes));
    ways
}

#[test]
fn meter_tables() {
    for file in ways_to_save(CLEAN) {
        reads(file, "", &READ);
    }
}

#[test]
fn price_tables() {
    let clean = "timestamp,€/MWh\n2025-01-15 00:00,80.5\n2025-01-15 06:00,-12.25\n";
    for file in ways_to_save(clean) {
        let prices = series(file, Quantity::Price, "").unwrap();
        gives(&prices, &day("2025-01-15", 60), "0.0805*6 -0.01225*18");
    }
}

#[test]
fn a_workbooks_dates_are_read_to_the_nearest_second() {
    let rows = CLEAN
        .replace("2025-01-15 00:00", "@45672")
        .replace("2025-01-15 00:15", "@45672.01041666");
    reads(xlsx(&[("Data", &rows)]), "", &READ);
}

#[test]
fn a_workbooks_errors_name_its_row() {
    let rows = format!("Title\n\n{}", CLEAN.replace("1.5", "much"));
    let read = meters(xlsx(&[("Data", &rows)]), "");
    refused(read, 5, "is not a number", "Correct it");
}

#[test]
fn two_sheets_of_readings_need_a_choice() {
    let book = xlsx(&[("Old", &CLEAN.replace("1.5", "9")), ("New", CLEAN)]);
    refused(meters(&book, ""), None, "2 of its sheets", "--sheet");
    reads(&book, "sheet = 'new'", &READ);
}

#[test]
fn an_ambiguous_day_and_month_need_an_order() {
    let table = CLEAN.replace("2025-01-15", "01/02/2025");
    let problem = "which is the day and which the month";
    refused(meters(&table, ""), 2, problem, "--date-order");
    for (order, date) in [("dmy", "2025-02-01"), ("mdy", "2025-01-02")] {
        let expected = READ[0].replace("2025-01-15", date);
        reads(&table, &format!("date_order = '{order}'"), &[&expected]);
    }
}

#[test]
fn an_ambiguous_decimal_mark_needs_an_option() {
    let table = "time;Wh\n2025-01-15 00:00;2,000\n2025-01-15 00:15;3,000";
    refused(meters(table, ""), 2, "is ambiguous", "--decimal");
    for (mark, energies) in [("comma", "2 3"), ("point", "2000 3000")] {
        let expected = format!("export 2025-01-15 00:00 CET 15m: {energies}");
        reads(table, &format!("decimal = '{mark}'"), &[&expected]);
    }
}

#[test]
fn an_option_names_the_code_page() {
    let text = CLEAN.replace("Müller", "Łoś");
    let bytes = encoding_rs::WINDOWS_1250.encode(&text).0;
    let expected = READ[0].replace("Müller", "Łoś");
    reads(bytes, "encoding = 'windows-1250'", &[&expected]);
}
