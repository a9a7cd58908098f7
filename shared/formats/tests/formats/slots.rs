//! Converting intervals into readings for a day's slots, and writing them out.

use std::collections::BTreeMap;

use jiff::SignedDuration;
use proptest::prelude::*;
use wattcommons_formats::{Interval, MeterFile, lay, write_meters};
use wattcommons_model::{Day, Quality, Wh};

use crate::check::{day, meters, zone};

/// Intervals that follow one another from a day's midnight.
fn intervals(day: &Day, minutes: u32, energies: &[i64]) -> Vec<Interval> {
    let interval = |(number, wh): (u32, &i64)| Interval {
        start: day.slot_start(0) + SignedDuration::from_mins((number * minutes).into()),
        seconds: minutes * 60,
        energy: Wh(*wh),
        export: Wh(0),
        estimated: false,
    };
    (0..).zip(energies).map(interval).collect()
}

fn laid(intervals: &[Interval], day: &Day) -> Vec<Option<i64>> {
    let readings = lay(intervals, day).into_iter();
    readings.map(|slot| Some(slot?.energy.0)).collect()
}

fn written(meters: BTreeMap<String, Vec<Interval>>) -> String {
    let file = MeterFile::of("long table", meters);
    let mut text = Vec::new();
    write_meters(&mut text, &file, &zone()).unwrap();
    String::from_utf8(text).unwrap()
}

#[test]
fn an_hour_is_split_in_whole_wh() {
    let day = day("2025-01-15", 15);
    let slots = laid(&intervals(&day, 60, &[10]), &day);
    assert_eq!(slots[..5], [Some(2), Some(3), Some(2), Some(3), None]);
}

#[test]
fn a_slot_needs_all_its_parts_and_takes_their_worst_quality() {
    let day = day("2025-01-15", 15);
    let mut parts = intervals(&day, 5, &[1, 2, 3, 4, 5, 6, 7, 8]);
    parts[4].estimated = true;
    assert_eq!(laid(&parts, &day)[..3], [Some(6), Some(15), None]);
    let readings = lay(&parts, &day).into_iter().flatten();
    let qualities: Vec<_> = readings.map(|reading| reading.quality).collect();
    assert_eq!(qualities, [Quality::Actual, Quality::Estimated]);
}

#[test]
fn a_lone_reading_fills_the_slot_that_starts_with_it() {
    let file = meters("timestamp,household,kwh\n2025-01-15 00:30,a,1", "").unwrap();
    let on = |minutes| laid(&file.meters["a"], &day("2025-01-15", minutes));
    assert_eq!(on(30)[..3], [None, Some(1_000), None]);
    assert_eq!(on(60), [None; 24]);
}

#[test]
fn an_id_stays_text_in_a_spreadsheet_and_reads_back() {
    let readings = intervals(&day("2025-01-15", 15), 15, &[1, -2]);
    let ids = ["=1+1", "'=1+1", "-a", "<b>", "a.b", "*", "a,b", "007"];
    let all = BTreeMap::from(ids.map(|id| (id.to_owned(), readings.clone())));
    let text = written(all.clone());
    assert!(text.contains("\n2025-01-15T00:15:00+01:00,'=1+1,-0.002\n"));
    assert_eq!(meters(text, "").unwrap().meters, all);
}

proptest! {
    #[test]
    fn laying_keeps_the_total_of_a_25_hour_day(
        minutes in prop::sample::select(vec![5, 10, 15, 20, 30, 60]),
        slot_minutes in prop::sample::select(vec![15, 30, 60]),
        energies in prop::collection::vec(-5_000..5_000_i64, 300),
    ) {
        let day = day("2025-10-26", slot_minutes);
        let slots = laid(&intervals(&day, minutes, &energies), &day);
        let total: i64 = energies[..1_500 / minutes as usize].iter().sum();
        prop_assert_eq!(slots.into_iter().sum::<Option<i64>>(), Some(total));
    }

    #[test]
    fn written_rows_read_back_in_any_order_and_repetition(
        energies in prop::collection::vec(-5_000_000..5_000_000_i64, 20),
        order in Just((0..30).collect::<Vec<usize>>()).prop_shuffle(),
    ) {
        let readings = intervals(&day("2025-10-26", 15), 15, &energies);
        let all = BTreeMap::from([("a".to_owned(), readings)]);
        let text = written(all.clone());
        let lines: Vec<_> = text.lines().collect();
        let rows: Vec<_> = order.iter().map(|row| lines[1 + row % 20]).collect();
        let read = meters(format!("{}\n{}", lines[0], rows.join("\n")), "").unwrap();
        prop_assert_eq!(read.meters, all);
    }
}
