//! Separate processes live through a day in which the car is late, devices disobey, the operator
//! dies and the home is cut off.

use std::thread::sleep;
use std::time::Duration;

use jiff::Timestamp;

use super::broker::Mosquitto;
use super::live::{BATTERY, CAR, HEATER, home_file};
use super::simulated::{Mishaps, SimulatedHome};
use crate::pilot::founded;
use crate::support::{DAY, Relay, column, eventually};

/// An hour lasts three seconds.
const SPEED: u32 = 1200;

fn mishaps(hour: f64) -> Mishaps {
    Mishaps {
        is_car_away: hour < 6.0,
        is_charger_deaf: hour < 6.5,
        is_heater_contrary: (10.0..11.0).contains(&hour),
        is_battery_silent: hour >= 14.0,
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn a_day_with_a_late_car_and_no_operator_leaves_every_device_safe_and_is_billed() {
    let mut pilot = founded();
    let car = CAR.replace("17:00", "00:00").replace("24:00", "07:00");
    (pilot.scratch).write("a.toml", home_file("a", "10", &[HEATER, &car, BATTERY]));
    pilot.enrol("a");
    let (mut operator, settlement) = (pilot.operator(""), pilot.settlement(""));
    let mut agent = pilot.service("agent", "agent a.toml --keys keys");
    agent.process.await_log("the plan is final");
    settlement.await_days(1);
    assert_eq!(agent.process.terminate(), Some(0));

    pilot.set_clock("2026-05-31T23:00:00Z", SPEED);
    let (scratch, clock) = (&pilot.scratch, pilot.clock());
    let broker = Mosquitto::open(scratch, "wattcommons/Pilot/a");
    let (to_nats, to_broker) = (Relay::to(pilot.nats.ports[0]), Relay::to(broker.port));
    let mut home = SimulatedHome::connect(broker.port);
    let line = format!(
        "agent a.toml --keys keys --mqtt mqtt://127.0.0.1:{}",
        to_broker.port
    );
    let agent = pilot.service_via("agent", &line, &format!("tls://127.0.0.1:{}", to_nats.port));

    let midnight: Timestamp = format!("{DAY}T00:00:00Z").parse().unwrap();
    let hour_now = || clock.now().duration_since(midnight).as_secs_f64() / 3600.0;
    let (mut hour, mut metered_kwh) = (hour_now(), [0.0; 24]);
    let mut live_until = |end: f64, home: &mut SimulatedHome| {
        while hour < end {
            sleep(Duration::from_millis(25));
            let passed = hour_now() - hour;
            metered_kwh[(hour as usize).min(23)] += home.kw.iter().sum::<f64>() * passed;
            hour += passed;
            home.live(passed, &mishaps(hour));
            assert!(
                (19.0..24.0).contains(&home.room_c),
                "{} at {hour}",
                home.room_c
            );
        }
    };
    live_until(3.0, &mut home);
    operator.process.kill();
    live_until(7.0, &mut home);
    to_nats.cut();
    live_until(18.0, &mut home);
    assert!((5.0..7.5).contains(&home.car_kwh), "{}", home.car_kwh);
    assert_eq!((home.kw[0], home.is_agent_online), (0.0, true));
    for (device, warning) in [("ev-1", "not-ready"), ("thermal-1", "not-obeying")] {
        let wanted = (device.to_owned(), warning.to_owned());
        assert!(home.warnings.contains(&wanted), "{:?}", home.warnings);
    }
    agent.process.await_log("ev-1 will not be ready by 07:00");
    for (device, settings) in &home.settings {
        assert!(
            settings.windows(2).all(|it| it[0] != it[1]),
            "{device}: {settings:?}"
        );
    }
    let battery = &home.settings["battery-1"];
    assert!(battery.contains(&r#"{"mode":"hold","power_kw":0.0}"#.to_owned()));
    assert_eq!(battery.last().unwrap(), r#"{"mode":"follow"}"#);

    // With the broker out of reach too, the devices fall back on their own controls.
    to_broker.cut();
    live_until(20.0, &mut home);
    assert!(!home.is_agent_online);
    to_broker.mend();
    live_until(24.0, &mut home);
    eventually("the agent is back", || {
        home.live(0.0, &Mishaps::default());
        home.is_agent_online.then_some(())
    });

    let rows = (0..24).map(|hour| format!("{DAY}T{hour:02}:00:00Z,a,{:.3}\n", metered_kwh[hour]));
    let rows: String = rows.collect();
    scratch.write("meter.csv", format!("timestamp,household,kwh\n{rows}"));
    let manager = settlement.as_manager();
    let bills = scratch.json(&format!(
        "settle {manager} --date {DAY} --readings meter.csv"
    ));
    let billed_kwh = column(&bills, "imported_kwh")[0];
    assert!((billed_kwh - metered_kwh.iter().sum::<f64>()).abs() < 0.02);
    scratch.write(
        "export.jsonl",
        scratch.ok(&format!("journal export {manager}")),
    );
    let replayed = scratch.json(&format!("replay export.jsonl --date {DAY}"));
    assert_eq!(column(&replayed, "total"), column(&bills, "total"));
}
