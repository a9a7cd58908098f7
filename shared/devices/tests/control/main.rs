//! The controller's rules. Each line of a script is `TIME [WHAT IS HEARD] -> KW REASON`. A number is
//! heard from the sensor and a word from the member. A time such as `+06:00` is on the next day.

mod late_car;
mod whole_home;

use jiff::civil::{Date, date};
use serde_json::{Value, json};
use wattcommons_devices::Device;
use wattcommons_devices::control::{
    ControlState, Override, Planned, SensorSample, Situation, step_home,
};
use wattcommons_model::{Day, Wh};

const ZONE: &str = "Europe/Vienna";
const TODAY: Date = date(2026, 6, 1);

/// Makes a device from the JSON `base`, with the keys of `edits` put in.
fn device(mut base: Value, edits: Value) -> Device {
    let edits = edits.as_object().unwrap().clone();
    base.as_object_mut().unwrap().extend(edits);
    serde_json::from_value(base).unwrap()
}

fn comfort(from: &str, to: &str, min_c: f64, max_c: f64) -> Value {
    json!([{ "window": { "from": from, "to": to }, "min_c": min_c, "max_c": max_c }])
}

/// Makes a heater that gains 1 °C an hour at full power.
fn heater(edits: Value) -> Device {
    let base = json!({
        "kind": "thermal", "mode": "heat", "control": "on-off", "power_kw": 2, "cop": 3,
        "resistance_c_per_kw": 2, "capacity_kwh_per_c": 6, "initial_c": 21,
        "comfort": comfort("07:00", "23:00", 20., 24.), "min_on_minutes": 0, "min_off_minutes": 0,
        "ambient_c": [], "draw_kw": [],
    });
    device(base, edits)
}

fn battery() -> Device {
    let base = json!({ "kind": "battery", "capacity_kwh": 10, "power_kw": 4, "efficiency": 0.8 });
    let rest = json!({ "initial_kwh": 5, "min_kwh": 2, "wear_per_kwh": 0 });
    device(base, rest)
}

fn car(from: &str, to: &str) -> Device {
    let base = json!({ "kind": "ev", "control": "on-off", "power_kw": 3, "energy_kwh": 6 });
    device(base, json!({ "window": { "from": from, "to": to } }))
}

fn washer(from: &str, to: &str) -> Device {
    let base = json!({ "kind": "appliance", "power_kw": 1.2, "minutes": 70 });
    device(base, json!({ "window": { "from": from, "to": to } }))
}

/// Makes a plan that is the same on each day: the given kW in some hourly slots, and nothing in the
/// others.
fn plan(hours: &[(usize, f64)]) -> Option<Planned> {
    let mut energy = vec![Wh(0); 24];
    for (hour, kw) in hours {
        energy[*hour] = Wh::from_kwh(*kw).unwrap();
    }
    let states = vec![21.0; 24];
    Some(Planned { energy, states })
}

/// Runs a script against a device, and returns the state in which the device is expected to end the
/// day.
#[track_caller]
fn check(device: &Device, plan: Option<Planned>, script: &str) -> Option<f64> {
    check_from(TODAY, device, plan, script)
}

#[track_caller]
fn check_from(first: Date, device: &Device, plan: Option<Planned>, script: &str) -> Option<f64> {
    let (mut state, mut sample, mut closing) = (ControlState::default(), None, None);
    for line in script.lines().map(str::trim) {
        let (given, wanted) = line.split_once(" -> ").unwrap();
        let (time, heard) = given.split_once(' ').unwrap_or((given, ""));
        let (date, time) = match time.strip_prefix('+') {
            Some(time) => (first.tomorrow().unwrap(), time),
            None => (first, time),
        };
        let local = date.to_datetime(time.parse().unwrap());
        let now = local.in_tz(ZONE).unwrap().timestamp();
        match Override::parse(heard.as_bytes(), now) {
            Ok(member) => state.member = member,
            Err(_) => {
                sample = SensorSample::parse(heard.as_bytes(), device.controls(), now)
                    .ok()
                    .or(sample)
            }
        }
        let situation = Situation {
            now,
            day: &Day::new(date, ZONE, 60).unwrap(),
            device: device.controls(),
            plan: plan.as_ref(),
            sample,
        };
        state = situation.step(&state);
        closing = situation.closing(&state);
        let power = match (state.command.on, state.command.power_kw) {
            (on, Some(kw)) if on == Some(kw != 0.0) => kw.to_string(),
            (Some(true), None) => "unlimited".into(),
            (None, None) => "released".into(),
            other => panic!("{other:?}"),
        };
        let reason = json!(state.command.reason);
        let said = format!("{power} {}", reason.as_str().unwrap());
        assert_eq!(said, wanted, "{line}");
    }
    closing
}

#[test]
fn with_no_plan_a_thermal_device_is_a_thermostat() {
    // Six hours before 07:00, the thermostat aims for 20 − 6 × 0.5 °C.
    let script = "01:00 17.1 -> 0 no-plan
        03:00 17.9 -> 2 no-plan
        04:00 19.6 -> 0 no-plan
        08:00 20.1 -> 0 no-plan
        08:10 19.9 -> 2 no-plan
        08:20 20.9 -> 2 no-plan
        08:30 21 -> 0 no-plan
        08:40 20.1 -> 0 no-plan
        23:10 19 -> 0 no-plan";
    check(&heater(json!({})), None, script);
    let cooler = json!({ "mode": "cool", "comfort": comfort("00:00", "24:00", 23.5, 24.) });
    let script = "12:00 23.9 -> 0 no-plan
        12:10 24.1 -> 2 no-plan
        12:20 23.6 -> 2 no-plan
        12:30 23.5 -> 0 no-plan";
    check(&heater(cooler), None, script);
    let setpoint = json!({ "comfort": [], "discomfort": { "setpoint_c": 22, "per_c2_hour": [] } });
    let script = "12:00 21.4 -> 2 no-plan\n12:10 22.4 -> 2 no-plan\n12:20 22.5 -> 0 no-plan";
    check(&heater(setpoint), None, script);
    let frost = "23:10 5.1 -> 0 no-plan\n23:20 4.9 -> 2 no-plan";
    check(&heater(json!({ "cop": 100 })), None, frost);
}

#[test]
fn comfort_overrides_the_plan() {
    let script = "06:00 15 -> 0 plan
        07:30 19 -> 0 plan
        08:00 19.8 -> 0 plan
        08:10 19.6 -> 2 comfort
        08:20 20.2 -> 2 comfort
        08:30 20.3 -> 0 plan
        12:00 24.2 -> 2 plan
        12:10 24.4 -> 0 comfort
        12:20 23.8 -> 0 comfort
        12:30 23.6 -> 2 plan
        23:00 4 -> 2 comfort";
    check(&heater(json!({})), plan(&[(12, 2.)]), script);
    let cooler = heater(json!({ "mode": "cool", "control": "continuous" }));
    let script = "12:00 22 -> 0.5 plan\n12:10 24.4 -> 2 comfort\n12:20 19.6 -> 0 comfort";
    check(&cooler, plan(&[(12, 0.5)]), script);
}

#[test]
fn minimum_times_hold_against_the_plan_comfort_and_the_member() {
    let unit = heater(json!({ "min_on_minutes": 20, "min_off_minutes": 10 }));
    let script = "12:55 21 -> 2 plan
        13:00 -> 2 min-time
        13:05 off -> 2 min-time
        13:15 -> 0 override
        13:16 auto -> 0 plan
        13:20 18 -> 0 min-time
        13:25 -> 2 comfort";
    check(&unit, plan(&[(12, 2.)]), script);
}

#[test]
fn without_a_believable_temperature_the_device_is_handed_back() {
    let script = "12:00 -> released no-sensor
        12:01 unavailable -> released no-sensor
        12:02 NaN -> released no-sensor
        12:03 inf -> released no-sensor
        12:04 68 -> released no-sensor
        12:05 -127 -> released no-sensor
        12:06 19,5 -> released no-sensor
        12:10 21 -> 2 plan
        12:39 unknown -> 2 plan
        12:40 -> released no-sensor
        12:41 on 5 -> 2 override
        12:46 -> released no-sensor";
    check(&heater(json!({})), plan(&[(12, 2.)]), script);
    let tank = heater(json!({ "comfort": comfort("00:00", "24:00", 50., 65.) }));
    let script = "12:00 85 -> released no-sensor\n12:01 8 -> 2 no-plan\n12:02 68 -> 0 no-plan";
    check(&tank, None, script);
}

#[test]
fn an_override_ends_by_itself_and_cannot_overheat() {
    let script = "08:00 18 -> 2 comfort
        08:01 OFF -> 0 override
        10:00 17 -> 0 override
        10:01 -> 2 comfort
        10:02 on 60 -> 2 override
        10:30 24.4 -> 0 limit
        10:40 23.8 -> 0 limit
        10:50 23.6 -> 2 override
        11:02 -> 0 plan
        11:03 on 0 -> 0 plan
        11:04 on 10081 -> 0 plan
        11:05 on -5 -> 0 plan";
    check(&heater(json!({})), plan(&[]), script);
}

#[test]
fn a_battery_stays_between_its_floor_and_its_capacity() {
    // From 3 kWh, 4 kW at the meter draws 5 kW and reaches the floor in 12 minutes.
    let script = "09:00 -> 0 no-sensor
        09:01 101 -> 0 no-sensor
        09:02 30 -> -4 plan
        09:13 -> -4 plan
        09:15 -> 0 limit
        09:20 21 -> 0 limit
        09:30 17 -> 4 limit
        09:31 19 -> 4 limit
        09:32 20 -> 0 limit
        10:00 -> 0 plan
        12:00 99 -> 2.5 plan
        12:01 100 -> 0 limit
        12:02 99 -> 0 limit
        12:03 on -> 0 limit
        12:04 97 -> 4 override
        12:34 -> 0 no-sensor";
    check(&battery(), plan(&[(9, -4.), (12, 2.5)]), script);
    let script = "09:00 50 -> 0 no-plan\n09:10 5 -> 4 limit\n09:11 off -> 0 override";
    check(&battery(), None, script);
}

#[test]
fn a_car_is_charged_with_a_plan_or_without() {
    let script = "17:59 -> 0 no-plan
        18:00 -> 3 no-plan
        +05:00 100 -> 0 limit
        +06:00 -> 3 no-plan
        +07:00 -> 0 no-plan";
    check(&car("18:00", "07:00"), None, script);
    let night = || plan(&[(23, 3.), (1, 3.)]);
    let script = "23:00 -> 3 plan
        +00:00 -> 0 plan
        +01:00 -> 3 plan
        +02:00 -> 0 plan
        +06:59 -> 0 plan";
    check(&car("18:00", "07:00"), night(), script);
    let script = "23:00 off 30 -> 0 override
        23:30 -> 3 plan
        +00:00 -> 0 plan
        +01:00 -> 3 plan
        +02:00 -> 0 plan
        +06:29 -> 0 plan
        +06:30 -> 3 catch-up
        +06:59 -> 3 catch-up
        +07:00 -> 0 plan";
    check(&car("18:00", "07:00"), night(), script);
    // That night has no 02:30, so the car is gone at 03:00, two hours after midnight.
    let script = "23:59 -> 0 plan\n+00:00 -> 3 catch-up\n+03:00 -> 0 plan";
    check_from(date(2026, 3, 28), &car("18:00", "02:30"), plan(&[]), script);
}

#[test]
fn an_appliance_runs_once_a_day_without_a_break() {
    let noon = || plan(&[(12, 1.2), (13, 0.2)]);
    let script = "11:59 -> 0 plan
        12:00 -> 1.2 plan
        13:09 -> 1.2 plan
        13:10 -> 0 plan
        14:00 -> 0 plan
        +15:00 -> 1.2 catch-up
        +15:10 off 5 -> 0 override
        +15:20 -> 0 plan";
    check(&washer("09:00", "18:00"), noon(), script);
    check(&washer("09:00", "18:00"), noon(), "17:00 -> 0 plan");
    let script = "02:00 -> 0 no-plan
        23:00 -> 1.2 no-plan
        +00:09 -> 1.2 no-plan
        +00:10 -> 0 no-plan
        +01:00 -> 0 no-plan
        +23:00 -> 1.2 no-plan";
    check(&washer("23:00", "06:00"), None, script);
}

#[test]
fn panels_are_limited_only_when_curtailed_and_a_choice_has_a_default() {
    let sunny = json!({ "kind": "pv", "generation": vec![3000; 24] });
    let panels = device(sunny, json!({ "curtailable": true }));
    let script = "11:00 -> unlimited plan\n12:00 -> -1 plan\n12:10 on -> unlimited override";
    check(&panels, plan(&[(11, -3.), (12, -1.)]), script);
    check(&panels, None, "12:00 -> unlimited no-plan");
    let options = json!({ "options": [vec![500; 24], vec![900; 24]] });
    let choice = device(json!({ "kind": "choice" }), options);
    check(
        &choice,
        None,
        "12:00 -> 0.5 no-plan\n12:01 off -> 0 override",
    );
    check(&choice, plan(&[(12, 0.9)]), "12:00 -> 0.9 plan");
}

#[test]
fn sensors_shift_the_expected_end_of_the_day() {
    let close = |got: Option<f64>, wanted: f64| assert!((got.unwrap() - wanted).abs() < 1e-9);
    // RC is 12 hours, so 1/e of a gap at noon is left at midnight.
    let unit = heater(json!({ "comfort": comfort("00:00", "24:00", 20., 24.) }));
    let warm = check(&unit, plan(&[]), "12:00 23 -> 0 plan");
    close(warm, 21. + 2. / std::f64::consts::E);
    close(check(&unit, plan(&[]), "12:00 10 -> 2 comfort"), 20.);
    assert_eq!(check(&unit, None, "12:00 23 -> 0 no-plan"), None);
    // 5 kWh, then half an hour of 2 kW at 80%; down to the floor; and 1 kWh at 80%.
    let rest = plan(&[(12, 2.), (18, -4.), (22, 1.)]);
    close(check(&battery(), rest, "12:30 50 -> 2 plan"), 2.8);
    let rest = plan(&[(12, 2.)]);
    close(check(&battery(), rest, "12:30 50 -> 2 plan"), 5.8);
}

#[test]
fn devices_keep_the_hours_of_each_day() {
    // Today is a Monday. The car stays until 09:00 on Tuesday, and is away that night.
    let timetable = json!({ "timetable": { "dates": { "days": ["sun"] }, "holidays": [], "exceptions": [
        { "dates": { "days": ["mon"] }, "window": { "from": "22:00", "to": "09:00" }, "energy_kwh": 3 },
    ] } });
    let commuter = device(json!(car("18:00", "07:00")), timetable);
    let script = "06:00 -> 3 no-plan
        07:00 -> 0 no-plan
        18:00 -> 0 no-plan
        22:00 -> 3 no-plan
        +08:59 -> 3 no-plan
        +09:00 -> 0 no-plan
        +22:00 -> 0 no-plan";
    check(&commuter, None, script);
    check(
        &commuter,
        plan(&[]),
        "+07:59 -> 0 plan\n+08:00 -> 3 catch-up",
    );
    let mut bands = comfort("07:00", "23:00", 20., 24.);
    bands[0]["dates"] = json!({ "days": ["tue"] });
    let script = "06:00 15 -> 0 no-plan\n12:00 15 -> 0 no-plan\n+06:00 15 -> 2 no-plan";
    check(&heater(json!({ "comfort": bands })), None, script);
}

#[test]
fn an_appliance_runs_once_in_each_night() {
    // The run goes on over midnight, and its planned end starts nothing.
    let script = "23:00 -> 1.2 plan
        +00:09 -> 1.2 plan
        +00:10 -> 0 plan
        +00:11 -> 0 plan
        +23:00 -> 1.2 plan";
    check(
        &washer("23:00", "06:00"),
        plan(&[(0, 0.2), (23, 1.2)]),
        script,
    );
    // A day holds both the run that last night put off, and tonight's.
    let script = "02:00 -> 1.2 plan\n03:10 -> 0 plan\n04:00 -> 0 plan\n22:00 -> 1.2 plan";
    let both = plan(&[(2, 1.2), (3, 0.2), (22, 1.2), (23, 0.2)]);
    check(&washer("22:00", "06:00"), both, script);
    let script = "06:00 -> 1.2 plan\n07:10 -> 0 plan\n07:11 -> 0 plan";
    check(
        &washer("07:00", "07:00"),
        plan(&[(6, 1.2), (7, 0.2)]),
        script,
    );
}

#[test]
fn a_charger_keeps_its_least_power_and_run_and_stops_when_the_car_leaves() {
    let rules = json!({ "control": "continuous", "min_power_kw": 1.5, "min_on_minutes": 90 });
    let charger = device(json!(car("00:00", "04:20")), rules);
    // The last slot's 0.8 kWh are for twenty minutes.
    let script = "01:00 -> 1.5 plan
        02:00 -> 1.5 min-time
        02:30 -> 0 plan";
    check(&charger, plan(&[(1, 1.)]), script);
    let topped_up = device(json!(charger), json!({ "energy_kwh": 0.8 }));
    check(
        &topped_up,
        plan(&[(4, 0.8)]),
        "04:00 -> 2.4 plan\n04:20 -> 0 plan",
    );
}

#[test]
fn a_battery_has_two_powers_and_takes_what_its_inverter_would_clip() {
    let keys = json!({ "discharge_kw": 5, "inverter": { "power_kw": 5, "solar": [] } });
    let mut planned = plan(&[(9, -6.)]).unwrap();
    planned.states = [[5.0; 12], [6.6; 12]].concat();
    let script = "09:00 50 -> -5 plan\n11:00 50 -> 0 plan\n12:00 50 -> 2 plan\n13:00 66 -> 0 plan";
    check(&device(json!(battery()), keys), Some(planned), script);
}

#[test]
fn a_tank_reaches_its_weekly_temperature_with_a_plan_or_without() {
    let hygiene = json!({ "min_c": 60, "dates": { "days": ["mon"] } });
    let tank =
        heater(json!({ "comfort": comfort("00:00", "24:00", 45., 65.), "hygiene": hygiene }));
    let script = "11:00 50 -> 0 no-plan
        12:00 50 -> 2 no-plan
        13:00 60 -> 0 no-plan
        14:00 55 -> 0 no-plan
        +12:00 50 -> 0 no-plan";
    check(&tank, None, script);
    let mut planned = plan(&[(14, 2.)]).unwrap();
    planned.states[14] = 60.5;
    let script =
        "13:00 50 -> 0 plan\n14:00 50 -> 2 plan\n15:00 58 -> 2 catch-up\n15:10 60 -> 0 plan";
    check(&tank, Some(planned), script);
}

#[test]
fn a_surplus_load_follows_its_plan_and_has_its_own_controls_without_one() {
    let pump = json!({
        "kind": "surplus", "control": "on-off", "power_kw": 1, "worth_per_kwh": 0.1, "min_on_minutes": 30,
        "window": { "from": "00:00", "to": "24:00" }, "dates": {}, "holidays": [],
    });
    let pump = device(pump, json!({}));
    check(
        &pump,
        plan(&[(12, 1.)]),
        "12:45 -> 1 plan\n13:00 -> 1 min-time\n13:15 -> 0 plan",
    );
    check(&pump, None, "12:00 -> released no-plan");
}

/// Steps a whole home at a minute past noon, and returns each device's `KW REASON`.
fn step_together(
    devices: &[(&Device, f64, f64)],
    states: &mut Vec<ControlState>,
    minute: i8,
    use_kw: Option<f64>,
) -> Vec<String> {
    let day = Day::new(TODAY, ZONE, 60).unwrap();
    let now = TODAY.at(12, minute, 0, 0).in_tz(ZONE).unwrap().timestamp();
    let plans: Vec<_> = devices.iter().map(|it| plan(&[(12, it.1)])).collect();
    let situations = devices
        .iter()
        .zip(&plans)
        .map(|((device, _, value), plan)| Situation {
            now,
            day: &day,
            device: device.controls(),
            plan: plan.as_ref(),
            sample: Some(SensorSample {
                value: *value,
                at: now,
            }),
        });
    states.resize(devices.len(), ControlState::default());
    *states = step_home(&situations.zip(states.clone()).collect::<Vec<_>>(), use_kw);
    let said = |it: &ControlState| {
        format!(
            "{} {}",
            it.command.power_kw.unwrap(),
            json!(it.command.reason).as_str().unwrap()
        )
    };
    states.iter().map(said).collect()
}

#[test]
fn one_compressor_serves_the_most_urgent_device() {
    let house = heater(json!({ "shares_compressor": true, "min_on_minutes": 20 }));
    let tank = heater(
        json!({ "shares_compressor": true, "comfort": comfort("00:00", "24:00", 45., 65.) }),
    );
    let mut states = Vec::new();
    for (minute, house_c, tank_c, wanted) in [
        (0, 21., 50., ["2 plan", "0 plan"]),
        (10, 21., 40., ["2 plan", "0 home-limit"]),
        (20, 21., 40., ["0 home-limit", "2 comfort"]),
        (30, 18., 42., ["0 home-limit", "2 comfort"]),
        (40, 18., 46., ["2 comfort", "0 plan"]),
    ] {
        let devices = [(&house, 2., house_c), (&tank, 0., tank_c)];
        assert_eq!(step_together(&devices, &mut states, minute, None), wanted);
    }
}

#[test]
fn batteries_that_may_not_export_deliver_only_what_the_home_uses() {
    let bound = device(json!(battery()), json!({ "home_only": true }));
    let devices = [
        (&bound, -2., 80.),
        (&bound, -2., 80.),
        (&battery(), -2., 80.),
    ];
    for (use_kw, wanted) in [
        (None, ["-2 plan", "-2 plan", "-2 plan"]),
        (Some(2.5), ["-2 plan", "-0.5 home-limit", "-2 plan"]),
        (Some(-1.), ["0 home-limit", "0 home-limit", "-2 plan"]),
    ] {
        assert_eq!(step_together(&devices, &mut Vec::new(), 0, use_kw), wanted);
    }
}
