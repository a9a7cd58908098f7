//! Separate processes live through a day of sharing with a late car, a member's change and a cloud.

use std::thread::sleep;
use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;

use super::balancing::{TERMS, hours};
use super::broker::Mosquitto;
use super::live::{BATTERY, CAR, HEATER, home_file};
use super::simulated::{Mishaps, SimulatedHome};
use crate::support::{DAY, Pilot, Scratch, TOWN, column};

/// An hour lasts four seconds.
const SPEED: u32 = 900;

/// The home's load less its sun, in kW. A cloud covers the hour from 12:00.
fn base_kw(hour: f64) -> f64 {
    let is_sunny = (10.0..14.0).contains(&hour) && !(12.0..13.0).contains(&hour);
    if is_sunny { -2.5 } else { 0.5 }
}

#[test]
#[ignore = "needs mosquitto"]
fn a_late_car_a_members_change_and_a_cloud_each_change_the_plan_in_the_journal() {
    let scratch = Scratch::new();
    scratch.write(
        TOWN,
        TERMS.replace("14:00", "02:00").replace("0.1 }", "-0.1 }"),
    );
    let mut forecast = hours(1..=3, &["a"], 0.5);
    for hour in 10..14 {
        forecast = forecast.replace(
            &format!("T{hour}:00:00Z,a,0.5"),
            &format!("T{hour}:00:00Z,a,-2.5"),
        );
    }
    scratch.write("a.csv", forecast);
    let car = CAR.replace("17:00", "00:00").replace("24:00", "09:00");
    let file = home_file(
        "a",
        "10",
        &[HEATER, &car, &BATTERY.replace("wear_per_kwh = 10", "")],
    );
    scratch.write("a.toml", format!("loads = \"a.csv\"\n{file}"));
    let mut pilot = Pilot::new(scratch, 1);
    pilot.enrol("a");
    let settlement = pilot.settlement("");
    let mut services = [
        pilot.operator(""),
        pilot.service("agent", "agent a.toml --keys keys"),
    ];
    services[1].process.await_log("the plan is final");
    services
        .iter_mut()
        .for_each(|it| assert_eq!(it.process.terminate(), Some(0)));

    pilot.set_clock("2026-05-31T23:00:00Z", SPEED);
    let (scratch, clock) = (&pilot.scratch, pilot.clock());
    let broker = Mosquitto::open(scratch, "wattcommons/Pilot/a");
    let mut home = SimulatedHome::connect(broker.port);
    let line = format!(
        "agent a.toml --keys keys --live-power --mqtt mqtt://127.0.0.1:{}",
        broker.port
    );
    let (mut operator, _agent) = (pilot.operator(""), pilot.service("agent", &line));

    let midnight: Timestamp = format!("{DAY}T00:00:00Z").parse().unwrap();
    let hour_now = || clock.now().duration_since(midnight).as_secs_f64() / 3600.0;
    let (mut hour, mut metered_kwh, mut stored_kwh) = (hour_now(), [0.0; 24], [0.0; 24]);
    let mut live_until = |end: f64, home: &mut SimulatedHome| {
        while hour < end {
            sleep(Duration::from_millis(25));
            let (passed, slot) = (hour_now() - hour, (hour as usize).min(23));
            let others_kw = base_kw(hour) + home.kw.iter().sum::<f64>();
            let battery_kw = home.battery_kw(others_kw);
            home.report("battery-1/power", battery_kw);
            home.report("meter/power", others_kw + battery_kw);
            metered_kwh[slot] += (others_kw + battery_kw) * passed;
            stored_kwh[slot] += battery_kw * passed;
            hour += passed;
            let mishaps = Mishaps {
                is_car_away: hour < 3.0,
                is_heater_contrary: (15.0..16.0).contains(&hour),
                ..Mishaps::default()
            };
            home.live(passed, &mishaps);
            assert!(
                (19.0..24.0).contains(&home.room_c),
                "{} at {hour}",
                home.room_c
            );
        }
    };
    // The car was planned for the two cheap hours from midnight, and comes at 03:00.
    live_until(5.5, &mut home);
    assert!((5.0..7.0).contains(&home.car_kwh), "{}", home.car_kwh);
    scratch.edit("a.toml", "energy_kwh = 6", "energy_kwh = 9");
    live_until(14.5, &mut home);
    assert!((8.5..10.5).contains(&home.car_kwh), "{}", home.car_kwh);
    operator.process.kill();
    live_until(17.0, &mut home);
    // The battery stored the sun, and did not go on charging from the grid under the cloud.
    assert!(
        stored_kwh[12] < 0.5 && metered_kwh[11] > -0.5,
        "{stored_kwh:?} {metered_kwh:?}"
    );

    let rows = (0..24).map(|hour| format!("{DAY}T{hour:02}:00:00Z,a,{:.3}\n", metered_kwh[hour]));
    scratch.write(
        "meter.csv",
        format!("timestamp,household,kwh\n{}", rows.collect::<String>()),
    );
    let manager = settlement.as_manager();
    let bills = scratch.json(&format!(
        "settle {manager} --date {DAY} --readings meter.csv"
    ));
    let export = scratch.ok(&format!("journal export {manager}"));
    let records = export
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    let updates = records.map(|it| it["body"]["event"]["replanned"]["message"]["body"].clone());
    let updates: Vec<_> = updates.filter(|it| it["date"] == DAY).collect();
    let slots = Vec::from_iter(updates.iter().map(|it| it["slot"].as_u64().unwrap()));
    for news in [1..=3, 6..=8, 13..=14] {
        assert!(
            slots.iter().any(|it| news.contains(it)),
            "{news:?}: {slots:?}"
        );
    }
    scratch.write("export.jsonl", export);
    let replayed = scratch.json(&format!("replay export.jsonl --date {DAY}"));
    assert_eq!(column(&replayed, "total"), column(&bills, "total"));
    assert_eq!(scratch.json("journal verify export.jsonl")["valid"], true);
}
