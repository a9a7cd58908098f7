//! The real agent, with a real broker.

use futures_util::StreamExt;
use household_agent::AgentStore;
use jiff::Timestamp;
use jiff::civil::date;
use serde_json::{Value, json};
use wattcommons_journal::Store;

use super::broker::{Mosquitto, PASSWORD};
use crate::pilot::founded;
use crate::support::{Nats, Process, Scratch, Service, TOWN, eventually, free_port, http};

pub const HEATER: &str = r#"[[household.device]]
kind = "thermal"
mode = "heat"
power_kw = 2
cop = 3
resistance_c_per_kw = 5
capacity_kwh_per_c = 6
initial_c = 21
comfort = [{ from = "00:00", to = "24:00", min_c = 20, max_c = 23 }]
"#;
pub const CAR: &str = r#"[[household.device]]
kind = "ev"
power_kw = 3
energy_kwh = 6
from = "17:00"
to = "24:00"
"#;
/// A battery whose wear costs so much that every plan leaves it idle.
pub const BATTERY: &str = r#"[[household.device]]
kind = "battery"
capacity_kwh = 10
power_kw = 4
efficiency = 1
initial_kwh = 5
min_kwh = 2
wear_per_kwh = 10
"#;

/// The topic prefix of the home `+/#`, whose id would be two MQTT wildcards if it were not escaped.
pub const ODD_HOME: &str = "wattcommons/Pilot/_2B_2F_23";

pub fn home_file(id: &str, outdoor_c: &str, devices: &[&str]) -> String {
    let top = "name = \"Pilot\"\ntime_zone = \"UTC\"\nslot_minutes = 60";
    let devices = devices.concat();
    format!("{top}\noutdoor_c = {outdoor_c}\n[[household]]\nid = {id:?}\n{devices}")
}

/// A home whose weather file is missing.
pub fn stranded() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("home.toml", home_file("+/#", "'lost.csv'", &[HEATER, CAR]));
    scratch.ok("keys init home.toml --keys keys");
    scratch.ok("keys new '+/#' --keys keys");
    scratch
}

/// Returns an agent's command line with a NATS address at which nothing listens.
pub fn stranded_line() -> String {
    let nats = free_port();
    format!("agent home.toml --keys keys --data data --nats nats://127.0.0.1:{nats}")
}

pub fn start(scratch: &Scratch, line: &str, shown: &str, speed: u32) -> Service {
    let (port, now) = (free_port(), Timestamp::now());
    let line = format!("{line} --listen 127.0.0.1:{port} --clock {now},{shown},{speed}");
    let process = Process::start(scratch.command(&line), scratch.path("agent.log"));
    Service { process, port }
}

pub fn alone(scratch: &Scratch, broker: &Mosquitto<'_>, shown: &str, speed: u32) -> Service {
    let line = format!(
        "{} --mqtt mqtt://127.0.0.1:{}",
        stranded_line(),
        broker.port
    );
    start(scratch, &line, shown, speed)
}

#[test]
#[ignore = "needs mosquitto"]
fn with_no_nats_and_no_weather_it_is_a_thermostat_that_ignores_nonsense() {
    let scratch = stranded();
    let broker = Mosquitto::open(&scratch, ODD_HOME);
    scratch.write("huge", "1".repeat(2_000_000));
    broker.publish("~/thermal-1/temperature", "-r -f huge");
    broker.publish("~/ev-1/override", "-r -m off");
    let agent = alone(&scratch, &broker, "2026-06-01T18:00:00Z", 1);
    broker.await_status("online");
    let released = json!({ "on": null, "power_kw": null, "reason": "no-sensor" });
    broker.await_state("thermal-1", released);
    assert_eq!(agent.metric("agent_missing_sensors", ""), Some(1.));
    let charging = json!({ "on": true, "power_kw": 3.0, "reason": "no-plan", "override": "auto" });
    broker.await_state("ev-1", charging);
    agent.process.await_log("send it without retain");

    broker.publish("~/thermal-1/temperature", "-m 19.4321");
    let heating = json!({ "on": true, "power_kw": 2.0, "reason": "no-plan" });
    broker.await_state("thermal-1", heating.clone());
    for nonsense in ["unavailable", "NaN", "70.5432", &"2".repeat(100)] {
        broker.publish("~/thermal-1/temperature", &format!("-m {nonsense}"));
    }
    broker.publish("~/thermal-9/temperature", "-m 22");
    broker.publish("~/thermal-1/override", "-m 'off for ever'");
    agent.await_metric("agent_mqtt_ignored_total", "", 7.);
    broker.await_state("thermal-1", heating);
    broker.publish("~/thermal-1/temperature", "-m 21.2");
    broker.await_state("thermal-1", json!({ "on": false, "power_kw": 0.0 }));

    let (log, metrics) = (
        agent.process.log(),
        http(agent.port, "/metrics", None, None),
    );
    let metrics = metrics.unwrap().1;
    assert_eq!(log.matches("connected to the MQTT broker").count(), 1);
    assert!(log.contains("to be a temperature in °C") && log.contains("no such device"));
    assert!(!log.contains("70.5432") && !log.contains("19.4321"));
    assert!(
        ["+/#", "_2B", "thermal-1"]
            .iter()
            .all(|it| !metrics.contains(it))
    );
}

#[test]
#[ignore = "needs mosquitto"]
fn an_override_outlasts_a_crash_and_then_ends_as_does_an_old_temperature() {
    let scratch = stranded();
    let broker = Mosquitto::open(&scratch, ODD_HOME);
    broker.publish("~/thermal-1/temperature", "-r -m 18");
    let mut agent = alone(&scratch, &broker, "2026-06-01T18:00:00Z", 1);
    broker.await_state("thermal-1", json!({ "on": true, "override_until": null }));
    broker.publish("~/thermal-1/override", "-m 'off 90'");
    let overridden = json!({ "on": false, "reason": "override", "override": "off" });
    let mut state = broker.await_state("thermal-1", overridden);
    state.as_object_mut().unwrap().remove("valid_until");
    let until = state["override_until"].as_str().unwrap();
    assert!(until.starts_with("2026-06-01T19:3"), "{until}");

    agent.process.kill();
    broker.await_status("offline");
    broker.publish("~/thermal-1/state", "-r -n");
    let mut agent = alone(&scratch, &broker, "2026-06-01T19:00:00Z", 1);
    broker.await_state("thermal-1", state);
    broker.await_status("online");
    assert_eq!(agent.process.terminate(), Some(0));
    broker.await_status("offline");

    // Ten minutes pass each second.
    let _agent = alone(&scratch, &broker, "2026-06-01T19:10:00Z", 600);
    let ended = json!({ "on": null, "reason": "no-sensor", "override": "auto" });
    broker.await_state("thermal-1", ended);
}

#[test]
#[ignore = "needs mosquitto"]
fn discovery_returns_after_a_birth_or_a_new_broker_and_follows_the_file() {
    let scratch = stranded();
    let mut broker = Mosquitto::open(&scratch, ODD_HOME);
    let agent = alone(&scratch, &broker, "2026-06-01T18:00:00Z", 1);
    let select = "homeassistant/select/+/ev-1-override/config";
    let config = broker.await_retained(select, |text| !text.is_empty());
    let config: Value = serde_json::from_str(&config).unwrap();
    assert_eq!(config["availability_topic"], format!("{ODD_HOME}/status"));
    assert_eq!(config["state_topic"], format!("{ODD_HOME}/ev-1/state"));
    assert_eq!(
        config["default_entity_id"],
        "select.wattcommons_ev_1_override"
    );
    broker.publish(config["command_topic"].as_str().unwrap(), "-m off");
    broker.await_state("ev-1", json!({ "on": false, "override": "off" }));

    let node = config["device"]["identifiers"][0].as_str().unwrap();
    broker.publish(&select.replace('+', node), "-r -n");
    broker.publish("homeassistant/status", "-m online");
    broker.await_retained(select, |text| !text.is_empty());

    // This broker loses its retained messages when it restarts.
    broker.process.kill();
    agent.process.await_log("until the MQTT broker is back");
    assert_eq!(agent.metric("agent_mqtt_connected", ""), Some(0.));
    broker.process.restart();
    broker.await_status("online");
    broker.await_retained(select, |text| !text.is_empty());
    broker.await_state("ev-1", json!({ "override": "off" }));

    scratch.edit("home.toml", "min_c = 20", "min_c = twenty");
    agent.process.await_log("the devices stay as last read");
    broker.publish("~/thermal-1/temperature", "-m 21.5");
    broker.await_state("thermal-1", json!({ "on": false }));
    let warmer = HEATER.replace("min_c = 20", "min_c = 22");
    scratch.write("home.toml", home_file("+/#", "5", &[&warmer]));
    broker.await_state("thermal-1", json!({ "on": true }));
    broker.await_retained(select, str::is_empty);
    broker.await_retained("~/ev-1/state", str::is_empty);
}

#[test]
#[ignore = "needs mosquitto"]
fn over_tls_it_follows_the_plan_and_sensors_set_the_next_days_start() {
    let mut pilot = founded();
    let file = home_file("a", "10", &[HEATER, CAR, BATTERY]);
    pilot.scratch.write("a.toml", file);
    pilot.scratch.write("password", "not the password\n");
    pilot.enrol("a");
    let first_operator = pilot.operator("");
    let settlement = pilot.settlement("");
    pilot.set_clock("2026-06-01T12:00:00Z", 1);
    let scratch = &pilot.scratch;
    let broker = Mosquitto::secured(scratch, "wattcommons/Pilot/a");
    let line = format!(
        "agent a.toml --keys keys --data data --nats {} --ca-file ca.pem --mqtt mqtts://127.0.0.1:{} \
         --mqtt-ca-file ca.pem --mqtt-user home --mqtt-password-file password",
        pilot.nats.url(),
        broker.port
    );
    let at = |time: &str| start(scratch, &line, &format!("2026-06-01T{time}:00Z"), 1);

    // A broker that refuses the login does not keep the home from the market.
    let mut agent = at("00:00");
    agent.process.await_log("it refused the login");
    agent.process.await_log("the plan is final");
    assert_eq!(agent.process.terminate(), Some(0));
    drop(first_operator);
    scratch.write("password", format!("{PASSWORD}\r\n"));

    // Power is dear until 22:00, so the car waits. A cold room does not.
    let agent = at("18:00");
    broker.await_state("ev-1", json!({ "on": false, "reason": "plan" }));
    broker.publish("~/thermal-1/temperature", "-m 18.5");
    broker.await_state("thermal-1", json!({ "on": true, "reason": "comfort" }));
    broker.publish("~/thermal-1/temperature", "-m 21");
    broker.await_state("thermal-1", json!({ "reason": "plan" }));
    broker.publish("~/battery-1/charge", "-m 5");
    broker.await_state("battery-1", json!({ "power_kw": 4.0, "reason": "limit" }));
    drop(agent);

    broker.publish("~/battery-1/charge", "-r -m 90");
    let mut agent = at("22:05");
    let charging = json!({ "on": true, "power_kw": 3.0, "reason": "plan" });
    broker.await_state("ev-1", charging);
    broker.await_state("battery-1", json!({ "power_kw": 0.0, "reason": "plan" }));
    scratch.edit(TOWN, "\"prices.csv\"", "0.1");
    let _operator = pilot.operator("");
    settlement.await_days(2);
    eventually("the second plan is final", || {
        (agent.process.log().matches("the plan is final").count() == 2).then_some(())
    });
    assert_eq!(agent.process.terminate(), Some(0));
    let log = agent.process.log();
    assert!(!log.contains(PASSWORD) && !log.contains("not the password"));

    let memory = AgentStore::new(Store::open(&scratch.path("data/agents")).unwrap());
    let stored_kwh = [1, 2].map(|day| {
        let planned = memory.planned_day(&"a".parse().unwrap(), date(2026, 6, day));
        let planned = planned.unwrap().unwrap();
        planned.household.states(&planned.plan)[2].as_ref().unwrap()[0]
    });
    assert_eq!(stored_kwh, [5.0, 9.0]);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_running_driver_takes_up_the_plan_that_a_trade_amends() {
    let pilot = founded();
    let scratch = &pilot.scratch;
    scratch.write("a.toml", home_file("a", "10", &[CAR]));
    pilot.enrol("a");
    let (operator, broker) = (
        pilot.operator(""),
        Mosquitto::open(scratch, "wattcommons/Pilot/a"),
    );
    let line = format!(
        "agent a.toml --keys keys --data data --nats {} --ca-file ca.pem --mqtt mqtt://127.0.0.1:{}",
        pilot.nats.url(),
        broker.port
    );
    // The day is negotiated on the operator's clock, or the agent would distrust its own.
    let mut agent = start(scratch, &line, "2026-05-31T12:00:00Z", 1);
    agent.process.await_log("the plan is final");
    broker.await_state("ev-1", json!({ "reason": "no-plan" }));
    assert_eq!(agent.process.terminate(), Some(0));
    let _agent = start(scratch, &line, "2026-06-01T21:00:00Z", 1);
    broker.await_state("ev-1", json!({ "on": false, "reason": "plan" }));
    scratch.ok(&format!(
        "call --window 22:00-23:00 --notice 60 --reduce 2 --reserve-price 2 --least-bidders 1 \
         --url http://127.0.0.1:{} --token-file keys/trading.token",
        operator.port
    ));
    broker.await_state("ev-1", json!({ "on": true, "reason": "plan" }));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs mosquitto"]
async fn driving_devices_sends_nothing_to_nats() {
    let scratch = stranded();
    let (nats, broker) = (Nats::open(&scratch), Mosquitto::open(&scratch, ODD_HOME));
    let listener = async_nats::connect(nats.url()).await.unwrap();
    let mut heard = listener.subscribe(">").await.unwrap();
    listener.flush().await.unwrap();
    let (url, port) = (nats.url(), broker.port);
    let line = format!(
        "agent home.toml --keys keys --data data --nats {url} --mqtt mqtt://127.0.0.1:{port}"
    );
    let mut agent = start(&scratch, &line, "2026-06-01T18:00:00Z", 1);
    agent.await_ready();
    broker.await_status("online");
    broker.publish("~/thermal-1/temperature", "-m 18");
    broker.publish("~/ev-1/override", "-m off");
    broker.await_state("thermal-1", json!({ "on": true }));
    broker.await_state("ev-1", json!({ "on": false }));
    assert_eq!(agent.process.terminate(), Some(0));
    listener.publish("end", "".into()).await.unwrap();
    // The agent asks settlement for its readings whether or not it drives devices.
    while let Some(message) = heard.next().await.filter(|it| it.subject.as_str() != "end") {
        let body = serde_json::from_slice::<Value>(&message.payload).unwrap()["body"].take();
        let keys: Vec<_> = body.as_object().unwrap().keys().collect();
        assert!(message.subject.ends_with(".history"), "{message:?}");
        assert!(
            keys.iter()
                .all(|it| ["version", "community", "household", "after"].contains(&it.as_str())),
            "{body}"
        );
    }
}

#[test]
fn bad_broker_options_are_refused_before_anything_is_written() {
    let scratch = stranded();
    scratch.write("two-lines", "user\nsecret\n");
    let (line, at) = (stranded_line(), format!("127.0.0.1:{}", free_port()));
    for (options, words) in [
        (at.clone(), "mqtt://HOST"),
        (format!("http://{at}"), "mqtt://HOST"),
        (format!("mqtt://{at}/topic"), "mqtt://HOST"),
        (format!("mqtt://me:secret@{at}"), "--mqtt-password-file"),
        (format!("mqtts://{at}"), "--mqtt-ca-file"),
        (format!("mqtts://{at} --mqtt-ca-file home.toml"), "no PEM"),
        (format!("mqtts://{at} --mqtt-ca-file lost"), "cannot read"),
        (format!("mqtt://{at} --mqtt-ca-file home.toml"), "mqtts://"),
        (
            format!("mqtt://{at} --mqtt-user me"),
            "--mqtt-password-file",
        ),
        (
            format!("mqtt://{at} --mqtt-user me --mqtt-password-file two-lines"),
            "one line",
        ),
    ] {
        let ran = scratch.fails(&format!("{line} --mqtt {options}"), 2, &[words]);
        assert!(!ran.err.contains("secret"), "{}", ran.err);
    }
    let line = format!("{line} --mqtt mqtt://{at}");
    scratch.edit("home.toml", "power_kw = 2", "power_kw = -2");
    scratch.fails(&line, 2, &["home.toml", "power_kw"]);
    scratch.write("home.toml", home_file("+/#", "5", &[]));
    scratch.fails(&line, 2, &["no device to drive"]);
    scratch.write(
        "home.toml",
        home_file("+/#", "5", &["[[household]]\nid = 'b'"]),
    );
    scratch.ok("keys new b --keys keys");
    scratch.fails(&line, 2, &["--household"]);
    assert!(!scratch.path("data").exists());
}

#[test]
#[ignore = "needs mosquitto"]
fn a_change_from_the_at_home_page_reaches_the_thermostat() {
    let scratch = Scratch::new();
    let tariff = "[tariff]\nkind = \"quadratic\"\nprice = 0.2\nslope = 0.01";
    let file = home_file("+/#", "5", &[HEATER, tariff]);
    scratch.write("home.toml", format!("currency = \"EUR\"\n{file}"));
    scratch.ok("run home.toml --date 2026-05-01 --data data");
    let broker = Mosquitto::open(&scratch, ODD_HOME);
    broker.publish("~/thermal-1/temperature", "-r -m 21.5");
    let line = stranded_line().replace("--keys keys", "--keys data/keys");
    let line = format!(
        "{line} --token-file token --mqtt mqtt://127.0.0.1:{}",
        broker.port
    );
    let token = "the-secret-of-this-home";
    scratch.write("token", token);
    let agent = start(&scratch, &line, "2026-06-01T18:00:00Z", 1);
    broker.await_state("thermal-1", json!({ "on": false }));

    let warmer = json!([{ "from": "00:00", "to": "24:00", "min_c": 22, "max_c": 24 }]);
    let wish = json!({ "device": 1, "need": { "comfort": warmer } }).to_string();
    let answer = http(
        agent.port,
        "/v1/home/needs",
        Some(token),
        Some(wish.as_bytes()),
    );
    assert_eq!(answer.unwrap().0, 200);
    broker.await_state("thermal-1", json!({ "on": true }));
}
