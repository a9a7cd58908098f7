//! `learn`, on rooms that are simulated here by the minute and read by a poor thermometer.

use std::f64::consts::TAU;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::Scratch;

const COP: f64 = 3.0;

/// Returns three weeks of quarter-hours. `band` gives the thermostat's limits at an hour of the day.
fn room(seed: u64, (r, c): (f64, f64), step_c: f64, band: impl Fn(f64) -> (f64, f64)) -> String {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let (mut text, mut indoor, mut is_on) =
        ("timestamp,indoor_c,outdoor_c,kwh\n".to_owned(), 20.0, false);
    let start: jiff::Timestamp = "2026-01-05T00:00:00Z".parse().unwrap();
    for quarter in 0..21 * 96 {
        let hour = f64::from(quarter) / 4.0;
        let outdoor =
            3.0 + 4.0 * (TAU * (hour - 9.0) / 24.0).sin() + 4.0 * (TAU * hour / 130.0).sin();
        let noise: f64 = (0..3).map(|_| random.random_range(-0.1..0.1)).sum();
        let (read, mut kwh) = (((indoor + noise) / step_c).round() * step_c, 0.0);
        let ((low, high), power_kw) = (band(hour % 24.0), 40.0 / r / COP);
        for _ in 0..15 {
            is_on = indoor < low || is_on && indoor < high;
            let kw = if is_on { power_kw } else { 0.0 };
            indoor += (COP * kw - (indoor - outdoor) / r) / c / 60.0;
            kwh += kw / 60.0;
        }
        let at = start + jiff::SignedDuration::from_mins(15 * i64::from(quarter));
        text += &format!("{at},{read:.1},{outdoor:.1},{kwh:.4}\n");
    }
    text
}

#[test]
fn three_weeks_give_the_time_constant_and_the_lift_within_a_tenth() {
    let scratch = Scratch::new();
    for (seed, (r, c)) in (0..).zip([
        (4.0, 5.0),
        (6.0, 8.0),
        (10.0, 2.0),
        (3.0, 25.0),
        (8.0, 12.0),
    ]) {
        for step_c in [0.1, 0.5] {
            let night_setback = |hour| {
                if (6.0..22.0).contains(&hour) {
                    (20.0, 21.0)
                } else {
                    (17.0, 18.0)
                }
            };
            scratch.write("room.csv", room(seed, (r, c), step_c, night_setback));
            let learnt = scratch.json("learn room.csv");
            let value = |key: &str| learnt[key].as_f64().unwrap_or(f64::NAN);
            let found = value("resistance_c_per_kw");
            let ratios = [
                found * value("capacity_kwh_per_c") / (r * c),
                found * value("cop") / (r * COP),
            ];
            assert!(
                ratios.iter().all(|it| (it - 1.0).abs() <= 0.1),
                "{r} {c} {step_c}: {learnt}"
            );
        }
    }
}

#[test]
fn a_room_at_one_temperature_tells_its_need_and_not_its_pace() {
    let scratch = Scratch::new();
    let text = room(1, (6.0, 8.0), 0.1, |_| (20.0, 20.02));
    scratch.write("room.csv", &text);
    let learnt = scratch.json("learn room.csv");
    assert!(
        learnt["capacity_kwh_per_c"].is_null() && learnt["time_constant_h"].is_null(),
        "{learnt}"
    );
    assert!(
        learnt["fit"]
            .as_str()
            .unwrap()
            .contains("cannot tell how fast")
    );
    assert!(
        (learnt["resistance_c_per_kw"].as_f64().unwrap() / 6.0 - 1.0).abs() < 0.1,
        "{learnt}"
    );

    let lines = Vec::from_iter(text.lines());
    for (text, words) in [
        (lines[..50].join("\n"), "too few readings"),
        (
            text.replace("outdoor_c", "outside"),
            "must have the columns",
        ),
        (
            text.clone() + "2026-01-26T00:00:00Z,68,3,0\n",
            "line 2018: `indoor_c` is \"68\"",
        ),
    ] {
        scratch.write("bad.csv", text);
        scratch.fails("learn bad.csv", 2, &[words]);
    }
}
