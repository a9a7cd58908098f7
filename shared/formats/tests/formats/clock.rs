//! Which end a stamp marks, time zones, and the nights when the clock changes.

use crate::check::{meters, noted, reads, refused};

/// Rows at these clock times, holding 1, 2, 3… Wh.
fn rows(date: &str, times: &str) -> Vec<String> {
    let row = |(wh, time)| format!("{date} {time},{wh}\n");
    (1..).zip(times.split(' ')).map(row).collect()
}

fn table(heading: &str, rows: &[String]) -> String {
    format!("{heading},Wh\n{}", rows.concat())
}

#[test]
fn a_heading_or_an_option_says_that_stamps_mark_ends() {
    let rows = rows("2025-01-15", "23:30 23:45 24:00");
    for (heading, options) in [("Interval end", ""), ("time", "stamps = 'end'")] {
        let expected = ["export 2025-01-15 23:15 CET 15m: 1 2 3"];
        reads(table(heading, &rows), options, &expected);
    }
}

#[test]
fn stamps_that_only_look_like_ends_get_a_warning() {
    let mut rows = rows("2025-01-15", "06:00 12:00 18:00");
    rows.push("2025-01-16 00:00,4\n".into());
    let expected = ["export 2025-01-15 06:00 CET 360m: 1 2 3 4"];
    let file = reads(table("time", &rows), "", &expected);
    noted(
        &file.notes,
        "set --stamps (`stamps` in a community file) to end",
    );
}

#[test]
fn the_repeated_hour_of_autumn_fills_both_passes() {
    let expected = ["export 2025-10-26 01:30 CEST 30m: 1 2 3 4 5 6"];
    for (heading, times) in [
        ("start", "01:30 02:00 02:30 02:00 02:30 03:00"),
        ("end", "02:00 02:30 02:00 02:30 03:00 03:30"),
        // The interval that ends as the clock goes back, stamped by the old clock.
        ("end", "02:00 02:30 03:00 02:30 03:00 03:30"),
    ] {
        let mut rows = rows("2025-10-26", times);
        reads(table(heading, &rows), "", &expected);
        rows.reverse();
        reads(table(heading, &rows), "", &expected);
    }
}

#[test]
fn the_passes_may_be_interleaved_or_equal() {
    let interleaved = rows("2025-10-26", "01:30 02:00 02:00 02:30 02:30 03:00");
    let expected = ["export 2025-10-26 01:30 CEST 30m: 1 2 4 3 5 6"];
    reads(table("time", &interleaved), "", &expected);
    let equal = ["01", "02", "02", "03"].map(|hour| format!("2025-10-26 {hour}:00,7\n"));
    let expected = ["export 2025-10-26 01:00 CEST 60m: 7*4"];
    reads(table("time", &equal), "", &expected);
}

#[test]
fn shuffled_rows_cannot_tell_the_passes_apart() {
    let times = "05:00 00:00 07:00 02:00 01:00 06:00 03:00 02:00 08:00 04:00";
    let read = meters(table("time", &rows("2025-10-26", times)), "");
    refused(read, 5, "occurs twice", "Sort the rows");
}

#[test]
fn spring_skips_an_hour() {
    let expected = ["export 2025-03-30 01:00 CET 30m: 1 2 3 4"];
    for (heading, times) in [
        ("start", "01:00 01:30 03:00 03:30"),
        ("end", "01:30 03:00 03:30 04:00"),
        ("end", "01:30 02:00 03:30 04:00"),
    ] {
        reads(table(heading, &rows("2025-03-30", times)), "", &expected);
    }
}

#[test]
fn a_file_in_winter_time_needs_its_zone() {
    let rows = rows("2025-03-30", "01:00 02:00 03:00");
    let read = meters(table("time", &rows), "");
    refused(read, 3, "the clock skips it", "--file-zone");
    for (heading, options) in [("time", "file_zone = '+01:00'"), ("time (UTC+1)", "")] {
        let expected = ["export 2025-03-30 01:00 CET 60m: 1 2 3"];
        reads(table(heading, &rows), options, &expected);
    }
}

#[test]
fn daily_readings_last_as_long_as_their_day() {
    let table = "date,kwh\n2025-03-29,1\n2025-03-30,2\n2025-03-31,3";
    let expected = [
        "export 2025-03-29 00:00 CET 1440m: 1000",
        "export 2025-03-30 00:00 CET 1380m: 2000",
        "export 2025-03-31 00:00 CEST 1440m: 3000",
    ];
    reads(table, "", &expected);
}

#[test]
fn the_files_own_evidence_shows_that_stamps_mark_ends() {
    let day = rows("2025-01-15", "06:00 12:00 18:00").concat() + "2025-01-16 00:00,4\n";
    for file in [
        table("time", &rows("2025-01-15", "06:00 12:00 18:00 24:00")),
        format!("Van,15-01-2025\nTot,15-01-2025\n\ntijd,Wh\n{day}"),
        format!("Zeitraum: 15.01.2025 - 16.01.2025\nZeit,Wh\n{day}"),
        format!("Timestamps mark the end of the interval\ntime,Wh\n{day}"),
    ] {
        reads(file, "", &["export 2025-01-15 00:00 CET 360m: 1 2 3 4"]);
    }
}

#[test]
fn a_register_beside_the_values_shows_which_end_a_stamp_marks() {
    let table = |energies: [&str; 4]| {
        let rows = ["00;50,0", "15;50,1", "30;50,3", "45;50,7"]
            .iter()
            .zip(energies);
        let rows: String = rows
            .map(|(row, kwh)| format!("15.01.2025 08:{row};{kwh}\n"))
            .collect();
        format!("Zeitpunkt;Zählerstand kWh;Verbrauch kWh\n{rows}")
    };
    let expected = ["export 2025-01-15 08:00 CET 15m: 100 200 400"];
    reads(table(["", "0,1", "0,2", "0,4"]), "", &expected);
    reads(table(["0,1", "0,2", "0,4", ""]), "", &expected);
}

#[test]
fn a_zone_in_the_title_or_in_each_row_is_honoured() {
    let plain = rows("2025-07-15", "10:00 11:00").concat();
    let each = |zone: &str| {
        format!(
            "time,Wh,Fuseau horaire\n{}",
            plain.replace('\n', &format!(",{zone}\n"))
        )
    };
    for (file, start) in [
        (format!("Zeitzone,UTC\ntime,Wh\n{plain}"), "12:00"),
        (format!("Time zone: GMT+1\ntime,Wh\n{plain}"), "11:00"),
        (format!("All times are in UTC\ntime,Wh\n{plain}"), "12:00"),
        (format!("Tijdzone,Europe/Lisbon\ntime,Wh\n{plain}"), "11:00"),
        (
            format!("Made on 2025-08-01 09:30 UTC\ntime,Wh\n{plain}"),
            "10:00",
        ),
        (each("UTC+03:00"), "09:00"),
        (each("CEST"), "10:00"),
    ] {
        reads(
            file,
            "",
            &[&format!("export 2025-07-15 {start} CEST 60m: 1 2")],
        );
    }
    refused(
        meters(each("CET"), ""),
        2,
        "this time is in summer",
        "--file-zone",
    );
    reads(
        each("CET"),
        "file_zone = '+01:00'",
        &["export 2025-07-15 11:00 CEST 60m: 1 2"],
    );
    refused(meters(each("Narnia"), ""), 2, "is unknown", "--file-zone");
}

#[test]
fn the_hour_after_springs_change_may_carry_the_old_clock() {
    let file = reads(
        table("time", &rows("2025-03-30", "01:00 02:00 04:00")),
        "",
        &["export 2025-03-30 01:00 CET 60m: 1 2 3"],
    );
    noted(&file.notes, "read as the hour after it");
}
