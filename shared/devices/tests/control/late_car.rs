//! A simulated car that comes late, charges slowly or charges by itself, minute by minute.

use jiff::SignedDuration;
use serde_json::{Value, json};
use wattcommons_devices::Device;
use wattcommons_devices::control::{
    ControlState, DeviceWarning, HomeConditions, SensorSample, Situation, step_home,
};
use wattcommons_model::Day;

use crate::{TODAY, ZONE, device, plan};

const CAPACITY_KWH: f64 = 60.0;

/// A night in which a car needs 22 kWh by 07:00, and is planned at 11 kW from 02:00 to 04:00. Times
/// are hours after midnight.
#[derive(Clone)]
struct Night {
    sensors: &'static [&'static str],
    keys: Value,
    plugs_in: f64,
    takes_kw: f64,
    /// When the agent is away, and the charger runs by itself.
    outage: std::ops::Range<f64>,
    /// Keys that the member changes at 01:00.
    edits: Value,
    dimmed_kw: Option<f64>,
}

#[derive(Debug, Default)]
struct Morning {
    by_deadline_kwh: f64,
    by_noon_kwh: f64,
    starts: Vec<f64>,
    /// When each kind of warning first came.
    warnings: Vec<(&'static str, f64)>,
    last_warning: Option<DeviceWarning>,
}

fn night(sensors: &'static [&'static str]) -> Night {
    Night {
        sensors,
        keys: json!({}),
        plugs_in: 0.0,
        takes_kw: 11.0,
        outage: 0.0..0.0,
        edits: json!({}),
        dimmed_kw: None,
    }
}

impl Night {
    fn play(self) -> Morning {
        let usual = json!({ "kind": "ev", "control": "on-off", "power_kw": 11, "energy_kwh": 22,
            "window": { "from": "00:00", "to": "07:00" } });
        let declared = device(usual, self.keys.clone());
        let edited: Device = device(json!(declared), self.edits.clone());
        assert!(declared.keeps_plan_as(&edited));
        let (day, plan) = (
            Day::new(TODAY, ZONE, 60).unwrap(),
            plan(&[(2, 11.), (3, 11.)]),
        );
        let (mut state, mut morning, mut kw) = (ControlState::default(), Morning::default(), 0.0);
        for minute in 0..12 * 60 {
            let (hour, was_kw) = (f64::from(minute) / 60.0, kw);
            let now = day.slot_start(0) + SignedDuration::from_mins(minute.into());
            let read = |name, value| {
                let sample = SensorSample { value, at: now };
                self.sensors.contains(&name).then_some(sample)
            };
            let is_there = hour >= self.plugs_in;
            kw = if self.outage.contains(&hour) {
                state = serde_json::from_value(json!(state)).unwrap();
                self.takes_kw
            } else {
                // The charger draws 10 W on standby.
                state.power = read("power", f64::max(kw, 0.01));
                state.plugged = read("plugged", 0.0).map(|_| is_there);
                let percent = 30.0 + 100.0 * morning.by_noon_kwh / CAPACITY_KWH;
                let situation = Situation {
                    now,
                    day: &day,
                    device: if hour < 1.0 { &declared } else { &edited }.controls(),
                    plan: plan.as_ref(),
                    sample: read("charge", percent.floor()),
                };
                let home = HomeConditions {
                    dimmed_kw: self.dimmed_kw,
                    ..HomeConditions::default()
                };
                state = step_home(&[(situation, state)], home)[0];
                state.command.power_kw.unwrap().min(self.takes_kw)
            } * f64::from(is_there);
            morning.by_noon_kwh += kw / 60.0;
            morning.by_deadline_kwh += if hour < 7.0 { kw / 60.0 } else { 0.0 };
            morning
                .starts
                .extend((kw > 0.0 && was_kw == 0.0).then_some(hour));
            let name = state.warning.map(DeviceWarning::name);
            let new = name.filter(|name| morning.warnings.iter().all(|it| it.0 != *name));
            morning.warnings.extend(new.map(|name| (name, hour)));
            morning.last_warning = state.warning;
        }
        morning
    }
}

#[track_caller]
fn assert_near(morning: &Morning, [by_deadline, by_noon]: [f64; 2], within: f64) {
    assert!(
        (morning.by_deadline_kwh - by_deadline).abs() <= within
            && (morning.by_noon_kwh - by_noon).abs() <= within,
        "{morning:?}"
    );
}

const EACH_SENSOR: [&[&str]; 4] = [
    &["plugged"],
    &["power"],
    &["charge"],
    &["plugged", "power", "charge"],
];

#[test]
fn a_car_that_is_on_time_follows_its_plan_with_any_sensor_or_none() {
    for sensors in EACH_SENSOR.into_iter().chain([&[][..]]) {
        let morning = night(sensors).play();
        assert_near(&morning, [22.0, 22.0], 1e-6);
        assert_eq!((morning.starts, morning.warnings), (vec![2.0], vec![]));
    }
}

#[test]
fn a_car_that_is_plugged_in_after_its_planned_hours_charges_once_it_is_there() {
    for sensors in EACH_SENSOR {
        let late = Night {
            plugs_in: 4.0,
            ..night(sensors)
        };
        let morning = late.play();
        // A charge in whole percent shows a start one percent late.
        assert_near(&morning, [22.3, 22.3], 0.7);
        assert_eq!(morning.starts, [4.0]);
        assert!(matches!(morning.warnings[..], [(_, ..2.5)]), "{morning:?}");
    }
}

#[test]
fn a_car_that_misses_its_deadline_goes_on_and_the_member_is_told_in_time() {
    for sensors in EACH_SENSOR {
        for (plugs_in, by_deadline) in [(6.0, 11.0), (8.0, 0.0)] {
            let late = Night {
                plugs_in,
                ..night(sensors)
            };
            let morning = late.play();
            assert_near(&morning, [by_deadline, 22.3], 0.7);
            let told = morning.warnings.iter().find(|it| it.0 == "not-ready");
            assert!((5.0..5.1).contains(&told.unwrap().1), "{morning:?}");
            assert_eq!(morning.last_warning, None);
        }
    }
}

#[test]
fn what_a_car_took_while_the_agent_was_away_is_not_charged_again() {
    let outage = Night {
        outage: 0.25..2.25,
        keys: json!({ "capacity_kwh": CAPACITY_KWH }),
        ..night(&["charge"])
    };
    assert_near(&outage.clone().play(), [22.3, 22.3], 0.5);
    // A car of unknown size is taken to be small, so it gets too much and never too little.
    let unknown = Night {
        keys: json!({}),
        ..outage.clone()
    };
    assert_near(&unknown.play(), [29.7, 29.7], 0.3);
    let absent = Night {
        plugs_in: 2.25,
        ..outage
    };
    assert_near(&absent.play(), [22.0, 22.0], 0.3);
}

#[test]
fn a_slow_or_dimmed_charger_makes_up_for_it_before_the_deadline() {
    let slow = Night {
        takes_kw: 5.5,
        ..night(&["power"])
    };
    let dimmed = Night {
        keys: json!({ "control": "continuous" }),
        dimmed_kw: Some(5.5),
        ..night(&[])
    };
    for morning in [slow.play(), dimmed.play()] {
        assert_near(&morning, [22.0, 22.0], 0.2);
        assert_eq!(morning.starts, [2.0]);
    }
}

#[test]
fn a_changed_need_keeps_the_plan_and_adds_or_drops_the_difference() {
    let hours = json!({ "window": { "from": "00:00", "to": "06:00" } });
    for (edits, kwh, starts) in [
        (json!({ "energy_kwh": 23 }), 23.0, 2),
        (json!({ "energy_kwh": 8 }), 8.0, 1),
        (hours, 22.0, 1),
    ] {
        let morning = Night {
            edits,
            ..night(&[])
        }
        .play();
        assert_near(&morning, [kwh, kwh], 0.2);
        assert_eq!((morning.starts[0], morning.starts.len()), (2.0, starts));
    }
}
