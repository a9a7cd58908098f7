//! The rules that hold for a whole home: its limits, its writes, its clock and its batteries' modes.

use jiff::{SignedDuration, Timestamp};
use serde_json::json;
use wattcommons_devices::Device;
use wattcommons_devices::control::{
    BatteryMode, ControlState, DeviceWarning, HomeConditions, Reason, SensorSample, Situation,
    step_home,
};
use wattcommons_model::Day;

use crate::{TODAY, ZONE, battery, car, check, device, heater, plan, washer};

/// A home whose devices each have a sensor's value, and are handed a new plan at every step.
struct Household {
    devices: Vec<(Device, Option<f64>)>,
    states: Vec<ControlState>,
    conditions: HomeConditions,
}

fn at(minute: i64) -> Timestamp {
    Day::new(TODAY, ZONE, 60).unwrap().slot_start(0) + SignedDuration::from_mins(minute)
}

impl Household {
    fn of(devices: Vec<(Device, Option<f64>)>) -> Self {
        Self {
            states: vec![ControlState::default(); devices.len()],
            conditions: HomeConditions::default(),
            devices,
        }
    }

    /// Steps at a minute after midnight, with these kW planned for that hour. Returns the commanded
    /// kW.
    fn step(&mut self, minute: i64, planned_kw: &[f64]) -> Vec<f64> {
        let (day, now) = (Day::new(TODAY, ZONE, 60).unwrap(), at(minute));
        let hour = minute as usize / 60;
        let plans: Vec<_> = planned_kw.iter().map(|kw| plan(&[(hour, *kw)])).collect();
        let each = self.devices.iter().zip(&plans);
        let situations = each.map(|((device, value), plan)| Situation {
            now,
            day: &day,
            device: device.controls(),
            plan: plan.as_ref(),
            sample: value.map(|value| SensorSample { value, at: now }),
        });
        let devices: Vec<_> = situations.zip(self.states.clone()).collect();
        self.states = step_home(&devices, self.conditions);
        let kw = |it: &ControlState| it.command.power_kw.unwrap_or(f64::INFINITY);
        self.states.iter().map(kw).collect()
    }
}

fn wallbox() -> Device {
    let keys =
        json!({ "control": "continuous", "power_kw": 11, "min_power_kw": 1.4, "energy_kwh": 40 });
    device(json!(car("00:00", "24:00")), keys)
}

fn busy_home() -> Household {
    Household::of(vec![
        (wallbox(), None),
        (heater(json!({})), Some(21.)),
        (battery(), Some(50.)),
    ])
}

#[test]
fn a_limit_holds_for_the_sum_at_once_and_cuts_nothing_that_can_run() {
    for (dimmed_kw, connection_kw, rest_kw, wanted) in [
        (Some(4.2), None, None, [1.7, 2., 0.5]),
        (Some(4.2), None, Some(3.), [1.7, 2., 0.5]),
        (Some(4.2), None, Some(-3.), [4.7, 2., 0.5]),
        (Some(3.), None, None, [0., 2., 1.]),
        (Some(1.5), None, None, [1.4, 0., 0.1]),
        (Some(17.), None, None, [11., 2., 4.]),
        (None, Some(4.2), None, [1.7, 2., 0.5]),
        (Some(9.), Some(6.), Some(1.04), [2.4, 2., 0.5]),
    ] {
        let mut home = busy_home();
        assert_eq!(home.step(720, &[11., 2., 4.]), [11., 2., 4.]);
        (home.conditions.dimmed_kw, home.conditions.rest_kw) = (dimmed_kw, rest_kw);
        home.conditions.limits.connection_kw = connection_kw;
        assert_eq!(home.step(720, &[11., 2., 4.]), wanted);
        home.conditions = HomeConditions::default();
        assert_eq!(home.step(721, &[11., 2., 4.]), [11., 2., 4.]);
    }
}

#[test]
fn under_a_limit_a_battery_adds_and_the_others_make_room_for_one_that_disobeys() {
    let mut home = busy_home();
    (home.conditions.dimmed_kw, home.conditions.rest_kw) = (Some(4.2), Some(1.));
    assert_eq!(home.step(720, &[11., 2., -3.]), [4.2, 2., -3.]);
    for (minute, car_kw) in [(721, 4.2), (723, 2.2), (736, 2.2)] {
        home.states[1].power = Some(SensorSample {
            value: 4.,
            at: at(minute),
        });
        assert_eq!(home.step(minute, &[11., 2., -3.]), [car_kw, 2., -3.]);
    }
    assert_eq!(home.states[1].warning, Some(DeviceWarning::NotObeying));
}

#[test]
fn a_heater_on_its_own_controls_counts_in_full_and_is_never_switched_on_by_a_limit() {
    let blind = heater(json!({ "control": "continuous" }));
    let mut home = Household::of(vec![(wallbox(), None), (blind, None)]);
    home.conditions.dimmed_kw = Some(4.2);
    assert_eq!(home.step(720, &[11., 0.]), [2.2, f64::INFINITY]);
    home.conditions.dimmed_kw = Some(3.);
    assert_eq!(home.step(721, &[11., 0.]), [1.4, 1.6]);
    assert_eq!(home.states[1].command.on, None);
}

#[test]
fn a_new_plan_or_a_limit_neither_cuts_a_run_short_nor_begins_it_again() {
    let mut home = Household::of(vec![
        (washer("09:00", "18:00"), None),
        (heater(json!({ "min_on_minutes": 70 })), Some(21.)),
    ]);
    assert_eq!(home.step(720, &[1.2, 2.]), [1.2, 2.]);
    assert_eq!(home.step(780, &[0., 0.]), [1.2, 2.]);
    home.conditions.dimmed_kw = Some(1.);
    assert_eq!(home.step(785, &[0., 0.]), [1.2, 0.]);
    home.conditions.dimmed_kw = None;
    assert_eq!(home.step(790, &[0., 0.]), [0., 0.]);
    assert_eq!(home.step(840, &[1.2, 0.]), [0., 0.]);
}

#[test]
fn a_heater_that_loses_its_sensor_for_a_moment_goes_on_heating() {
    let script = "08:00 19.9 -> 2 no-plan
        08:30 -> released no-sensor
        08:31 20.5 -> 2 no-plan";
    check(&heater(json!({ "min_off_minutes": 30 })), None, script);
}

#[test]
fn a_battery_follows_the_meter_where_its_plan_balances_the_home() {
    use BatteryMode::{Charge, Discharge, Follow, Hold};
    for (charge, undriven_kw, planned_kw, mode) in [
        (Some(50.), 0.7, -0.7, Follow),
        (Some(50.), -2., 2., Follow),
        (Some(50.), -6., 4., Follow),
        (Some(50.), 6., -4., Follow),
        (Some(50.), 0.7, 4., Charge),
        (Some(50.), 0.7, -2., Discharge),
        (Some(50.), 0.7, 0., Hold),
        (Some(20.), 0.7, -0.7, Hold),
        (None, 0.7, 4., Follow),
    ] {
        let mut home = Household::of(vec![(battery(), charge)]);
        home.conditions.undriven_kw = Some(undriven_kw);
        home.step(720, &[planned_kw]);
        assert_eq!(home.states[0].command.mode, Some(mode), "{planned_kw}");
    }
}

/// Plays a day in which a battery's plan changes each minute, and returns its writes and its last
/// state.
fn restless_day(planned_kw: impl Fn(i64) -> f64) -> (u32, ControlState) {
    let (mut home, mut writes) = (Household::of(vec![(battery(), Some(50.))]), 0);
    for minute in 0..1440 {
        let before = home.states[0].command;
        home.step(minute, &[planned_kw(minute)]);
        writes += u32::from(home.states[0].command.differs_from(before));
    }
    (writes, home.states[0])
}

#[test]
fn small_changes_are_not_written_and_a_day_has_a_budget() {
    let flip = |minute: i64| (minute % 2) as f64;
    assert_eq!(restless_day(|it| 1. + 0.004 * flip(it)).0, 1);
    assert_eq!(restless_day(|it| 0.004 * flip(it)).0, 1);
    // Changes of power are spread out, so the battery is still steered at midnight.
    let (writes, last) = restless_day(|it| 1. + flip(it));
    assert!((100..=108).contains(&writes), "{writes}");
    assert_eq!(last.command.reason, Reason::Plan);
    let (writes, last) = restless_day(|it| 2. * flip(it) - 1.);
    assert_eq!(
        (writes, last.command.mode),
        (144, Some(BatteryMode::Follow))
    );
    assert_eq!(last.warning, Some(DeviceWarning::WriteBudget));
}

#[test]
fn with_a_wrong_clock_nothing_is_off_and_a_limit_still_holds() {
    let mut home = busy_home();
    home.conditions.is_clock_wrong = true;
    assert_eq!(home.step(720, &[0., 0., 4.]), [11., f64::INFINITY, 0.]);
    assert!((home.states.iter()).all(|it| it.command.reason == Reason::WrongClock));
    assert_eq!(home.states[2].command.mode, Some(BatteryMode::Follow));
    home.conditions.dimmed_kw = Some(4.2);
    assert_eq!(home.step(721, &[0., 0., 4.]), [2.2, f64::INFINITY, 0.]);
}

#[test]
fn a_device_that_a_limit_has_stopped_rests_before_it_starts_again() {
    let mut home = Household::of(vec![(car("00:00", "24:00"), None)]);
    home.conditions.limits.connection_kw = Some(4.);
    for (minute, rest_kw, kw) in [
        (720, 0.5, 3.),
        (721, 2., 0.),
        (722, 0.5, 0.),
        (726, 0.5, 3.),
    ] {
        home.conditions.rest_kw = Some(rest_kw);
        assert_eq!(home.step(minute, &[3.]), [kw]);
    }
}

#[test]
fn a_flickering_load_does_not_use_up_the_writes_of_a_battery_that_may_not_export() {
    let bound = device(json!(battery()), json!({ "home_only": true }));
    let mut home = Household::of(vec![(bound, Some(50.))]);
    home.conditions.undriven_kw = Some(0.7);
    for minute in 0..1440 {
        let use_kw = if minute % 2 == 0 { 0.65 } else { 0.75 };
        home.conditions.use_kw = Some(use_kw);
        assert!((-use_kw..-0.5).contains(&home.step(minute, &[-0.7])[0]));
    }
}
