//! Power cuts, restarts, edits and a wrong clock, with the real agent and a real broker.

use jiff::Timestamp;
use serde_json::{Value, json};

use super::broker::Mosquitto;
use super::live::{
    BATTERY, CAR, HEATER, ODD_HOME, alone, home_file, start, stranded, stranded_line,
};
use crate::pilot::founded;
use crate::support::{Scratch, eventually, http};

const TOKEN: &str = "the-secret-of-this-home";

#[test]
#[ignore = "needs mosquitto"]
fn after_a_power_cut_the_brokers_disk_keeps_no_command_alive() {
    let scratch = stranded();
    let mut broker = Mosquitto::persistent(&scratch, ODD_HOME);
    let (line, port) = (stranded_line(), broker.port);
    let line = format!("{line} --mqtt mqtt://127.0.0.1:{port} --mqtt-expiry 6");
    let mut agent = start(&scratch, &line, "2026-06-01T18:00:00Z", 1);
    let first = broker.await_state("ev-1", json!({ "on": true }));
    let until = |state: &str| {
        let state: Value = serde_json::from_str(state).unwrap_or_default();
        state["valid_until"].as_str()?.parse::<Timestamp>().ok()
    };
    // A living agent renews its commands before they run out.
    let first = until(&first.to_string()).unwrap();
    broker.await_retained("~/ev-1/state", |state| until(state) > Some(first));
    broker.await_status("online");

    // The broker dies first, so the last will is never published.
    broker.process.signal("USR1");
    eventually("the broker saves", || {
        scratch.path("mosquitto.db").exists().then_some(())
    });
    broker.process.kill();
    agent.process.kill();
    broker.process.restart();
    broker.await_retained("homeassistant/sensor/+/ev-1-power/config", |it| {
        !it.is_empty()
    });
    broker.await_status("");
    broker.await_retained("~/ev-1/state", str::is_empty);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_restart_keeps_a_heater_running_whose_sensor_is_not_retained() {
    let scratch = stranded();
    let heater = format!("{HEATER}min_off_minutes = 30\n");
    scratch.write("home.toml", home_file("+/#", "5", &[&heater]));
    let broker = Mosquitto::open(&scratch, ODD_HOME);
    let mut agent = alone(&scratch, &broker, "2026-06-01T18:00:00Z", 1);
    broker.await_status("online");
    broker.publish("~/thermal-1/temperature", "-m 19.5");
    broker.await_state("thermal-1", json!({ "on": true }));

    // After the second outage the saved temperature is too old.
    for (time, first) in [("18:05", json!(true)), ("19:00", Value::Null)] {
        agent.process.kill();
        broker.await_status("offline");
        agent = alone(&scratch, &broker, &format!("2026-06-01T{time}:00Z"), 1);
        broker.await_status("online");
        assert_eq!(broker.await_state("thermal-1", json!({}))["on"], first);
        broker.publish("~/thermal-1/temperature", "-m 20.5");
        broker.await_state("thermal-1", json!({ "on": true, "reason": "no-plan" }));
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn a_limit_from_the_file_or_the_grid_holds_while_the_agent_runs() {
    let scratch = stranded();
    let car = CAR.replace("power_kw = 3", "power_kw = 11\ncontrol = 'continuous'");
    let file = home_file("+/#", "5", &["connection_kw = 20\n", HEATER, &car, BATTERY]);
    scratch.write("home.toml", file);
    let broker = Mosquitto::open(&scratch, ODD_HOME);
    broker.publish("~/thermal-1/temperature", "-r -m 19");
    let mut agent = alone(&scratch, &broker, "2026-06-01T18:00:00Z", 1);
    broker.await_state("ev-1", json!({ "power_kw": 11.0 }));
    broker.await_state("battery-1", json!({ "mode": "follow" }));
    let held = |kw: f64| json!({ "power_kw": kw, "reason": "home-limit" });
    scratch.edit("home.toml", "connection_kw = 20", "connection_kw = 4.2");
    broker.await_state("ev-1", held(2.2));
    scratch.edit("home.toml", "connection_kw = 4.2", "writes_per_day = 2");
    agent.process.await_log("`writes_per_day`");
    scratch.edit("home.toml", "writes_per_day = 2", "dead_band_kw = 0.1");
    broker.await_state("ev-1", json!({ "power_kw": 11.0 }));

    broker.publish("~/grid/limit", "-m 4200");
    agent.process.await_log("send the limit in kW");
    broker.publish("~/grid/limit", "-m 4.2");
    broker.await_state("ev-1", held(2.2));
    broker.await_state("thermal-1", json!({ "power_kw": 2.0 }));

    // The limit outlasts a crash.
    agent.process.kill();
    broker.await_status("offline");
    let _agent = alone(&scratch, &broker, "2026-06-01T18:10:00Z", 1);
    broker.await_status("online");
    assert_eq!(broker.await_state("ev-1", json!({}))["power_kw"], 2.2);

    // Devices that draw nothing of what they were told are no solar power.
    broker.publish("~/meter/power", "-m 0");
    broker.publish("~/battery-1/override", "-m off");
    broker.await_state("battery-1", json!({ "override": "off" }));
    broker.publish("~/battery-1/override", "-m auto");
    broker.await_state("battery-1", json!({ "override": "auto" }));
    assert_eq!(broker.await_state("ev-1", json!({}))["power_kw"], 2.2);

    // The panels deliver 3 kW more than the rest of the home uses.
    broker.publish("~/ev-1/power", "-m 2.2");
    broker.publish("~/thermal-1/power", "-m 2");
    broker.publish("~/meter/power", "-m 1.2");
    broker.await_state("ev-1", held(5.2));
    broker.publish("~/grid/limit", "-m off");
    broker.await_state("ev-1", json!({ "power_kw": 11.0 }));
}

#[test]
#[ignore = "needs mosquitto"]
fn a_changed_need_keeps_the_plan_and_one_too_large_is_reported_everywhere() {
    let scratch = Scratch::new();
    let prices = "[{ from = '00:00', to = '22:00', value = 0.3 }, { from = '22:00', to = '24:00', value = 0.1 }]";
    let tariff = format!("[tariff]\nkind = 'quadratic'\nprice = {prices}\nslope = 0");
    let file = home_file("+/#", "5", &[CAR, &tariff]);
    scratch.write("home.toml", format!("currency = 'EUR'\n{file}"));
    scratch.ok("run home.toml --date 2026-06-01 --data data");
    scratch.write("token", TOKEN);
    let broker = Mosquitto::open(&scratch, ODD_HOME);
    let line = stranded_line().replace("--keys keys", "--keys data/keys");
    let line = format!(
        "{line} --token-file token --mqtt mqtt://127.0.0.1:{}",
        broker.port
    );
    let agent = start(&scratch, &line, "2026-06-01T18:00:00Z", 1);
    let waiting = json!({ "on": false, "reason": "plan", "warning": "none" });
    broker.await_state("ev-1", waiting.clone());

    scratch.edit("home.toml", "energy_kwh = 6", "energy_kwh = 30");
    let state = broker.await_state(
        "ev-1",
        json!({ "reason": "catch-up", "warning": "not-ready" }),
    );
    assert!((12.0..12.5).contains(&state["missing_kwh"].as_f64().unwrap()));
    agent.process.await_log("ev-1 will not be ready by 00:00");
    agent.await_metric("agent_warnings", "not-ready", 1.);
    let (_, view) = http(agent.port, "/v1/home", Some(TOKEN), None).unwrap();
    let view: Value = serde_json::from_str(&view).unwrap();
    assert_eq!(view["warnings"][0]["kind"], "not-ready");
    let (_, page) = http(agent.port, "/home", Some(TOKEN), None).unwrap();
    assert!(page.contains("Car will not be ready by 00:00"), "{page}");

    scratch.edit("home.toml", "energy_kwh = 30", "energy_kwh = 7");
    broker.await_state("ev-1", waiting);
    assert_eq!(agent.metric("agent_warnings", ""), Some(0.));
}

#[test]
#[ignore = "needs mosquitto"]
fn a_clock_that_is_hours_slow_is_noticed_and_leaves_the_devices_alone() {
    let pilot = founded();
    let scratch = &pilot.scratch;
    scratch.write("a.toml", home_file("a", "10", &[HEATER, CAR]));
    pilot.enrol("a");
    let _operator = pilot.operator("");
    let broker = Mosquitto::open(scratch, "wattcommons/Pilot/a");
    broker.publish("~/thermal-1/temperature", "-r -m 21.5");
    let line = format!(
        "agent a.toml --keys keys --data data --nats {} --ca-file ca.pem --mqtt mqtt://127.0.0.1:{}",
        pilot.nats.url(),
        broker.port
    );
    // The second start hears nothing new, and goes by what the operator said before.
    for _ in 0..2 {
        let mut agent = start(scratch, &line, "2026-05-31T05:30:00Z", 1);
        broker.await_status("online");
        broker.await_state("thermal-1", json!({ "on": null, "reason": "wrong-clock" }));
        broker.await_state("ev-1", json!({ "on": true, "reason": "wrong-clock" }));
        agent.process.await_log("min behind the operator's");
        assert_eq!(agent.metric("agent_warnings", "wrong-clock"), Some(1.));
        agent.process.kill();
        broker.await_status("offline");
    }
    let _agent = start(scratch, &line, "2026-05-31T12:10:00Z", 1);
    broker.await_state("thermal-1", json!({ "on": false, "reason": "no-plan" }));
}
