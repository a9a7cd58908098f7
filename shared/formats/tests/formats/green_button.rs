//! Green Button XML.

use crate::check::{meters, noted, reads, refused};

/// 15 January 2025, 00:00 in Vienna.
const MIDNIGHT: usize = 1_736_895_600;
const IMPORT: &str = "<flowDirection>1</flowDirection><uom>72</uom>";
const EXPORT: &str = "<flowDirection>19</flowDirection><uom>72</uom>";

/// Hourly values of the usage point "home", on one line, with the entries that describe them.
fn reading(id: u32, codes: &str, first_hour: usize, values: &[&str]) -> String {
    let intervals = (first_hour..).zip(values).map(|(hour, value)| {
        let start = MIDNIGHT + hour * 3_600;
        format!(
            "<IntervalReading><timePeriod><duration>3600</duration><start>{start}</start>\
            </timePeriod><value>{value}</value></IntervalReading>"
        )
    });
    let (intervals, own) = (intervals.collect::<String>(), format!("/p/home/r/{id}"));
    format!(
        "<entry><link rel='self' href='{own}'/><link rel='related' href='/t/{id}'/>\
        <content><MeterReading/></content></entry>\
        <entry><link rel='self' href='/t/{id}'/>\
        <content><ReadingType>{codes}</ReadingType></content></entry>\
        <entry><link rel='self' href='{own}/b/1'/>\
        <content><IntervalBlock>{intervals}</IntervalBlock></content></entry>\n"
    )
}

fn feed(readings: &[String]) -> String {
    format!(
        "<feed xmlns='http://www.w3.org/2005/Atom'><entry><link rel='self' href='/p/home'/>\
        <content><UsagePoint/></content></entry>\n{}</feed>",
        readings.concat()
    )
}

#[test]
fn each_block_takes_the_direction_and_scale_of_its_own_type() {
    let kilo = format!("{EXPORT}<powerOfTenMultiplier>3</powerOfTenMultiplier>");
    let text = feed(&[
        reading(1, IMPORT, 0, &["100", "200", "300"]),
        reading(2, &kilo, 2, &["2"]),
        reading(3, "<uom>169</uom>", 0, &["55"]),
    ]);
    let read = reads(text, "", &["home 2025-01-15 00:00 CET 60m: 100 200 -1700"]);
    assert_eq!(read.format, "Green Button XML");
    noted(&read.notes, "was skipped (line 4)");
}

#[test]
fn energy_that_is_given_in_several_ways_counts_once() {
    let text = feed(&[
        reading(1, IMPORT, 0, &["500"]),
        reading(2, EXPORT, 0, &["200"]),
        reading(3, &IMPORT.replace(">1<", ">4<"), 0, &["300"]),
        reading(4, "<uom>38</uom>", 0, &["300"]),
    ]);
    reads(text, "", &["home 2025-01-15 00:00 CET 60m: 300"]);
}

#[test]
fn a_quality_code_marks_estimates() {
    let codes = format!("{IMPORT}<defaultQuality>8</defaultQuality>");
    let text = feed(&[reading(1, &codes, 0, &["500"])]);
    reads(text, "", &["home 2025-01-15 00:00 CET 60m: 500~"]);
}

#[test]
fn faults_are_named() {
    let one = |codes, value| feed(&[reading(1, codes, 0, &[value])]);
    let good = one(IMPORT, "1");
    for (text, line, problem) in [
        (one(IMPORT, "lots"), Some(2), r#"<value> cannot be "lots""#),
        (one(IMPORT, "NaN"), Some(2), r#"<value> cannot be "NaN""#),
        (one("", "1"), Some(2), "has no <uom>"),
        (good.replace("ReadingType", "X"), Some(2), "unit is unknown"),
        (good.replace("</value>", "</v>"), Some(2), "damaged"),
        (good.replace("</feed>", ""), None, "cut short"),
        (format!("<!DOCTYPE html>{good}"), None, "DOCTYPE"),
    ] {
        refused(meters(text, ""), line, problem, "again");
    }
}

#[test]
fn of_the_same_energy_by_day_and_by_hour_the_hours_are_read() {
    let daily = reading(1, IMPORT, 0, &["240"]).replace(">3600<", ">86400<");
    let text = feed(&[daily, reading(2, IMPORT, 0, &["10"; 24])]);
    reads(text, "", &["home 2025-01-15 00:00 CET 60m: 10*24"]);
}
