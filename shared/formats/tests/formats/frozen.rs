//! Registers that freeze and catch up, and the true zeros of homes with panels.

use wattcommons_formats::Interval;

use crate::check::{meters, noted};

/// Reads registers that start at 1000 kWh at midnight, and rise by `wh(quarter)` in each quarter-hour.
fn read(
    days: usize,
    headings: &str,
    wh: impl Fn(usize) -> Vec<u32>,
) -> (Vec<Interval>, Vec<String>) {
    let (mut text, mut counts) = (format!("time,{headings}\n"), vec![1_000_000; wh(0).len()]);
    for quarter in 0..=96 * days {
        let cells: Vec<_> = counts
            .iter()
            .map(|wh| format!("{}.{:03}", wh / 1_000, wh % 1_000))
            .collect();
        text += &format!(
            "2025-01-{} {}:{:02},{}\n",
            15 + quarter / 96,
            quarter % 96 / 4,
            quarter % 4 * 15,
            cells.join(",")
        );
        counts
            .iter_mut()
            .zip(wh(quarter))
            .for_each(|(count, rise)| *count += rise);
    }
    let mut file = meters(text, "cumulative = true").unwrap();
    (file.meters.remove("export").unwrap(), file.notes)
}

fn estimates(intervals: &[Interval]) -> Vec<i64> {
    intervals
        .iter()
        .filter(|it| it.estimated)
        .map(|it| it.energy.0)
        .collect()
}

#[test]
fn a_jump_after_a_standstill_is_spread_as_an_estimate() {
    for jump in [2_400, 10_008, 24_000] {
        let rise = |quarter| match quarter {
            ..23 => 0,
            23 => jump,
            _ => 100 + quarter as u32 % 3 * 20,
        };
        let (intervals, notes) = read(1, "kwh", |quarter| vec![rise(quarter)]);
        assert_eq!(estimates(&intervals), [i64::from(jump) / 24; 24]);
        let total: i64 = intervals.iter().map(|it| it.energy.0).sum();
        assert_eq!(total, (0..96).map(|it| i64::from(rise(it))).sum::<i64>());
        noted(&notes, "froze and then caught up");
    }
}

#[test]
fn the_jump_follows_the_meters_other_days() {
    let usual = |quarter: usize| if quarter % 96 < 4 { 300 } else { 100 };
    let rise = |quarter| match quarter {
        96..103 => 0,
        103 => 1_600,
        _ => usual(quarter),
    };
    let (intervals, _) = read(2, "kwh", |quarter| vec![rise(quarter)]);
    assert_eq!(
        estimates(&intervals),
        [300, 300, 300, 300, 100, 100, 100, 100]
    );
}

#[test]
fn a_home_with_panels_keeps_its_zeros() {
    // It imports nothing from 9:00 to 16:00, and then a car charges for a quarter-hour.
    let is_sunny = |quarter: usize| (36..64).contains(&(quarter % 96));
    let import = |quarter: usize| match quarter % 96 {
        _ if is_sunny(quarter) => 0,
        64 => 2_700,
        _ => 100,
    };
    let export = |quarter| if is_sunny(quarter) { 400 } else { 0 };
    let with_export = read(1, "Import kWh,Export kWh", |it| {
        vec![import(it), export(it)]
    });
    let by_habit = read(3, "kwh", |it| vec![import(it)]);
    let small_step = read(1, "kwh", |it| vec![import(it).min(500)]);
    for (intervals, _) in [with_export, by_habit, small_step] {
        assert_eq!(estimates(&intervals), [0; 0]);
        assert!(intervals[40].energy.0 <= 0);
    }
}

#[test]
fn a_leap_that_no_home_could_have_used_is_still_a_new_meter() {
    let rise = |quarter| match quarter {
        ..23 => 0,
        23 => 5_000_000,
        _ => 100,
    };
    let (intervals, notes) = read(1, "kwh", |quarter| vec![rise(quarter)]);
    assert_eq!((intervals.len(), estimates(&intervals)), (95, vec![]));
    noted(&notes, "starts a new count");
}

#[test]
fn a_standstill_at_the_end_of_the_file_is_pointed_out() {
    let (_, notes) = read(1, "kwh", |quarter| vec![if quarter < 80 { 100 } else { 0 }]);
    noted(&notes, "stands still at the end");
}
