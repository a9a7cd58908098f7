//! NEM12. Market midnight, at +10:00, is 15:00 of the day before in Vienna's winter.

use crate::check::{meters, noted, reads, refused};

fn channel(nmi: &str, suffix: &str, unit: &str, minutes: u32) -> String {
    format!("200,{nmi},E1B1,1,{suffix},N1,M7,{unit},{minutes},\n")
}

fn day(date: &str, value: &str, count: usize, quality: &str) -> String {
    let values = format!("{value},").repeat(count);
    format!("300,{date},{values}{quality},,,20250301000000,\n")
}

fn file(records: &[&str]) -> String {
    format!("100,NEM12,202503010000,MDP,RET\n{}900\n", records.concat())
}

#[test]
fn channels_join_on_time_in_their_own_units_and_lengths() {
    let text = file(&[
        &channel("A", "E1", "kWh", 30),
        &day("20250115", "0.5", 48, "A"),
        &day("20250215", "0.5", 48, "A"),
        &channel("A", "B1", "Wh", 15),
        &day("20250215", "400", 96, "A"),
        &channel("A", "Q1", "kVArh", 30),
        &day("20250115", "9", 48, "A"),
        &channel("B", "E1", "WH", 5),
        &day("20250115", "7", 288, "A"),
        &channel("B", "E2", "WH", 5),
        &day("20250115", "3", 288, "A"),
    ]);
    let expected = [
        "A 2025-01-14 15:00 CET 30m: 500*48",
        "A 2025-02-14 15:00 CET 30m: -300*48",
        "B 2025-01-14 15:00 CET 5m: 10*288",
    ];
    let read = reads(text, "", &expected);
    assert_eq!(read.format, "NEM12");
    noted(&read.notes, "was skipped (line 7)");
}

#[test]
fn a_net_channel_is_not_added_to_the_channels_that_it_nets() {
    let net = channel("A", "N1", "kWh", 30) + &day("20250115", "0.3", 48, "A");
    let parts = [
        channel("A", "E1", "kWh", 30) + &day("20250115", "0.5", 48, "A"),
        channel("A", "B1", "kWh", 30) + &day("20250115", "0.2", 48, "A"),
    ];
    for text in [file(&[&net]), file(&[&net, &parts[0], &parts[1]])] {
        reads(text, "", &["A 2025-01-14 15:00 CET 30m: 300*48"]);
    }
}

#[test]
fn neither_decimal_mark_sets_off_thousands() {
    let text = file(&[
        &channel("A", "E1", "kWh", 30),
        &day("20250115", "1.250", 48, "A"),
    ]);
    let mixed = text.replace(',', ";").replacen('.', ",", 5);
    reads(mixed, "", &["A 2025-01-14 15:00 CET 30m: 1250*48"]);
}

#[test]
fn quality_follows_the_400_records() {
    let text = file(&[
        &channel("A", "E1", "kWh", 30),
        &day("20250115", "1", 48, "V"),
        "400,1,10,A,,\n400,11,20,F14,76,\n400,21,40,S14,1,\n400,41,48,N,,\n",
    ]);
    reads(text, "", &["A 2025-01-14 15:00 CET 30m: 1000*20 1000~*20"]);
}

#[test]
fn a_file_without_its_first_and_last_record_is_read_with_a_warning() {
    let text = channel("A", "E1", "kWh", 30) + &day("20250115", "1", 48, "A");
    let read = reads(text, "", &["A 2025-01-14 15:00 CET 30m: 1000*48"]);
    noted(&read.notes, "may be cut short");
}

#[test]
fn faults_are_named() {
    let open = channel("A", "E1", "kWh", 30);
    let with = |records: &str| file(&[&open, records]);
    let varied = day("20250115", "1", 48, "V");
    for (text, line, problem) in [
        (
            with(&day("20250115", "1", 96, "A")),
            3,
            "96 interval values",
        ),
        (with(&day("20250115", "1", 0, "V")), 3, "0 interval values"),
        (with(&day("20250230", "1", 48, "A")), 3, "is not a date"),
        (with(&format!("{varied}400,1,47,A\n")), 3, "interval 48"),
        (with(&format!("{varied}400,1,49,A\n")), 4, "from 1 to 48"),
        (with("400,1,48,A\n"), 3, "no 300 record"),
        (with("350,1\n"), 3, "not a NEM12 record"),
        (file(&[&varied]), 2, "no 200 record"),
        (file(&[&channel("A", "E1", "kWh", 7)]), 2, "interval length"),
        (file(&[&channel("A", "E1", "m3", 30)]), 2, "not a unit"),
    ] {
        refused(meters(text, ""), line, problem, "Ask the meter data");
    }
    let basic = meters("100,NEM13,202503010000,MDP,RET\n900\n", "");
    refused(basic, 1, "no intervals", "Ask for the NEM12 file");
}

#[test]
fn a_day_that_comes_twice_takes_its_later_update() {
    let updated = |value, at| day("20250115", value, 48, "A").replace("20250301000000", at);
    let (old, new) = (
        updated("1", "20250116030000"),
        updated("2", "20250120091500"),
    );
    for days in [[&old, &new], [&new, &old]] {
        let text = file(&[&channel("A", "E1", "kWh", 30), days[0], days[1]]);
        reads(text, "", &["A 2025-01-14 15:00 CET 30m: 2000*48"]);
    }
    let tie = file(&[
        &channel("A", "E1", "kWh", 30),
        &old,
        &updated("2", "20250116030000"),
    ]);
    refused(meters(tie, ""), 4, "two different values", "Remove");
}
