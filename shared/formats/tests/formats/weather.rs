//! Temperatures: plain tables and EPW.

use jiff::ToSpan;
use jiff::civil::date;
use wattcommons_formats::{FileSeries, Quantity};

use crate::check::{day, refused, series};

#[track_caller]
fn weather(file: &str, options: &str) -> FileSeries {
    series(file, Quantity::Temperature, options).unwrap()
}

#[track_caller]
fn starts_with(series: &FileSeries, date: &str, slot_minutes: u32, expected: &[f64]) {
    let values = series.on(&day(date, slot_minutes)).unwrap();
    let rounded = values.iter().map(|value| (value * 1e6).round() / 1e6);
    assert_eq!(rounded.take(expected.len()).collect::<Vec<_>>(), expected);
}

/// A year at UTC+1, in which hour H of a month's day D is D + H / 100 degrees.
fn epw() -> String {
    let mut text = String::from(
        "LOCATION,Testdorf,-,AUT,TEST,0,48.2,16.4,1.0,200\nCOMMENTS 1,Generated\n\
        DATA PERIODS,1,1,Data,Sunday,1/1,12/31\n",
    );
    for date in date(1995, 1, 1).series(1.day()).take(365) {
        let (month, day) = (date.month(), date.day());
        for hour in 1..=24 {
            text += &format!("1995,{month},{day},{hour},60,?,{day}.{hour:02},-5.0,80\n");
        }
    }
    text
}

#[test]
fn temperatures_are_interpolated_to_each_slots_start_in_celsius() {
    for (heading, [cold, warm], options) in [
        ("temp_c", ["0", "10"], ""),
        ("Temperature (°F)", ["32", "50"], ""),
        ("humidity,temperature", ["80,0", "70,10"], ""),
        ("value", ["273.15", "283.15"], "unit = 'K'"),
    ] {
        let table = format!(
            "time,{heading}\n2025-01-15 0:00,{cold}\n2025-01-15 1:00,{warm}\n2025-01-16 0:00,{warm}"
        );
        let expected = [0.0, 2.5, 5.0, 7.5, 10.0, 10.0];
        starts_with(&weather(&table, options), "2025-01-15", 15, &expected);
    }
}

#[test]
fn a_gap_of_over_a_day_is_not_bridged() {
    let table = "time,temp_c\n2025-01-15 00:00,1\n2025-01-15 01:00,2\n2025-01-17 00:00,3";
    let problem = "no temperature for the slot at 2025-01-15T02:00:00+01:00";
    let read = weather(table, "").on(&day("2025-01-15", 60));
    refused(read, None, problem, "Add the missing rows");
}

#[test]
fn epw_hours_end_in_standard_time_in_any_year() {
    let year = weather(&epw(), "");
    starts_with(&year, "2027-01-15", 60, &[14.24, 15.01, 15.02]);
    starts_with(&year, "2027-07-15", 60, &[14.23, 14.24, 15.01]);
    starts_with(&year, "2027-01-01", 30, &[31.24, 16.125, 1.01]);
    starts_with(&year, "2028-02-29", 60, &[28.24, 28.01, 28.02]);
    starts_with(&year, "2027-03-01", 60, &[28.24, 1.01, 1.02]);
}

#[test]
fn epws_mark_for_a_missing_value_is_no_temperature() {
    let year = weather(&epw().replace(",15.02,", ",99.9,"), "");
    starts_with(&year, "2027-01-15", 60, &[14.24, 15.01, 15.02, 15.03]);
}

#[test]
fn epw_faults_are_named() {
    for (good, bad, line, problem) in [
        ("16.4,1.0", "16.4,", 1, "time zone in hours"),
        ("PERIODS,1,1", "PERIODS,1,0", 3, "rows for each hour"),
        ("1995,1,1,2,", "1995,1,1,25,", 5, "month, day, hour"),
        (",1.03,", ",cold,", 6, "is not a number"),
    ] {
        let read = series(epw().replace(good, bad), Quantity::Temperature, "");
        refused(read, line, problem, "Correct it");
    }
}

#[test]
fn an_epw_file_may_hold_part_of_a_year() {
    let hours: Vec<_> = epw().lines().take(3 + 26).map(str::to_owned).collect();
    starts_with(
        &weather(&hours.join("\n"), ""),
        "2027-01-01",
        60,
        &[1.01, 1.01, 1.02],
    );
}
