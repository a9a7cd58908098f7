//! A meter table's errors name the file, the line and the fix, and no damage causes a panic.

use proptest::prelude::*;
use wattcommons_formats::{Mapping, Quantity, read_meters};

use crate::check::{day, meters, refused, series, zone};
use crate::pack::{gzip, zip};

/// The first three lines of a table, so that a row added to it is on line 4.
const START: &str = "timestamp,household,kwh\r\n2025-01-15 00:00,a,0.5\r\n\r\n";

#[test]
fn a_bad_row() {
    for (row, problem, fix) in [
        ("2025-01-15 00:15,a,x1", "is not a number", "Correct it"),
        ("2025-01-15 00:15,a,NaN", "is not a number", "Correct it"),
        ("2025-01-15 00:15,a,1e300", "is too large", "Correct it"),
        ("2025-01-15 00:15,a,\"0,5\"", "decimal point", "one decimal"),
        ("2025-01-15 00:15,a,0,5", "more cells", "quotation marks"),
        ("2025-01-15 00:15,,1", "names no household", "Add its id"),
        ("2025-02-30 00:15,a,1", "not a date and time", "Write it as"),
        (",a,1", "not a date and time", "Write it as"),
        ("2025-01-15 00:00,a,0.6", "and on line 2", "Remove"),
        ("2025-01-15 00:07,a,1", "not evenly spaced", "--cumulative"),
        ("2025-01-15 00:15,\"a,1\nb\nc", "never closed", "Close"),
    ] {
        refused(meters(format!("{START}{row}\n"), ""), 4, problem, fix);
    }
}

#[test]
fn a_bad_layout() {
    for (table, line, problem, fix) in [
        ("time,kwh\n", 1, "no rows below", "Give each row a time"),
        ("time,kwh\nnoon,1", 2, "no date that can be read", "such as"),
        (
            "time,id,x kWh,y kWh\n2025-01-15 00:00,a,1,2",
            1,
            "could hold the readings",
            "--value-column",
        ),
        (
            "time,Import kWh,Export kWh\n2025-01-15 00:00,1.5 kWh,0",
            2,
            "\"1.5 kWh\" is not a number",
            "Correct it",
        ),
        (
            "time,j_wh,flat_k_wh\n2025-01-15 00:00,1,2",
            1,
            "which part of \"flat_k_wh\"",
            "--unit",
        ),
        (
            "date,hour,kwh\n2025-01-15,1,2",
            1,
            "from 0 or from 1",
            "--stamps",
        ),
        (
            "start,end,kwh\n2025-01-15 01:00,2025-01-15 00:30,1",
            2,
            "does not end after it starts",
            "Correct its times",
        ),
        (
            "start,end,kwh\n2025-01-15 1:00,2025-01-15 2:00,1\n2025-01-15 1:30,2025-01-15 2:30,1",
            3,
            "overlapping intervals",
            "Correct their times",
        ),
    ] {
        refused(meters(table, ""), line, problem, fix);
    }
}

#[test]
fn a_bad_option() {
    for (options, line, problem, fix) in [
        ("value_column = 'kw'", Some(1), "no column", r#""kwh""#),
        ("unit = 'BTU'", None, "not a unit", "Use Wh"),
        ("file_zone = 'Mars'", None, "is unknown", "--file-zone"),
        ("encoding = 'morse'", None, "is unknown", "utf-8"),
        ("interval_minutes = 0", None, "cannot last", "1 and 1440"),
        ("meter_id = 'c'", None, "several meters", "--meter-id"),
    ] {
        let table = format!("{START}2025-01-15 00:00,b,1");
        refused(meters(table, options), line, problem, fix);
    }
}

#[test]
fn a_file_of_another_kind() {
    let (packed, two) = (gzip(START.as_bytes()), zip(&[("a", START), ("b", START)]));
    for (bytes, problem, fix) in [
        (&b" \n"[..], "it is empty", "Export it again"),
        (b"%PDF-1.7", "not text", "as CSV"),
        (b"\xd0\xcf\x11\xe0", "an xls workbook", "xlsx or CSV"),
        (b"{\"kwh\": 1}", "it is JSON", "as CSV"),
        (b"<html/>", "no Green Button intervals", "Download"),
        (b"Dear member", "no known format", "Give each row a time"),
        (b"time,kwh\n2025-01-15 00:00,", "no readings", "Export"),
        (&packed[..20], "cannot be unpacked", "Download it again"),
        (&two, "an archive of 2 files", "Unpack it"),
    ] {
        refused(meters(bytes, ""), None, problem, fix);
    }
    let path = tempfile::tempdir().unwrap().path().join("export.csv");
    let absent = read_meters(&path, &zone(), &Mapping::default());
    refused(absent, None, "cannot be read", "Check the path");
}

proptest! {
    #[test]
    fn a_jumble_of_cells_is_refused_or_read_in_order(
        headings in prop::sample::select(vec![
            "time,kwh", "end,a,b", "start,end,kW", "date,time,id,Wh", "time,cumulative kWh",
            "CUPS,Fecha,Hora,kWh",
        ]),
        rows in prop::collection::vec(
            "(2025-(10-26|03-30)[ ,]0?[0-4]:(00|15|30),){1,2}((-?[0-9]{1,3}|a|\"|é|1e11)?,?){1,3}",
            1..8,
        ),
    ) {
        let table = format!("{headings}\n{}", rows.join("\n"));
        match meters(&table, "") {
            Ok(file) => for pair in file.meters.values().flat_map(|it| it.windows(2)) {
                let distance = pair[1].start.as_second() - pair[0].start.as_second();
                prop_assert!(distance >= pair[0].seconds.max(1).into(), "{pair:?}");
            },
            Err(error) => prop_assert!(error.to_string().starts_with("export.csv")),
        }
        let prices = series(&table, Quantity::Price, "");
        match prices.and_then(|prices| prices.on(&day("2025-10-26", 15))) {
            Ok(prices) => prop_assert!(prices.iter().all(|price| price.is_finite())),
            Err(error) => prop_assert!(error.to_string().contains("export.csv")),
        }
    }
}
