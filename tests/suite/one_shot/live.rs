//! The real agent replans as its meter leaves the forecast.

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{HEADER, RUN, numbers};
use crate::devices::broker::Mosquitto;
use crate::support::{DAY, Process, Scratch, Service, eventually, free_port, http};

const TOKEN: &str = "the-secret-of-this-home";
const CASE: &str = r#"slot_minutes = 60
loads = "loads.csv"
market = { mechanism = "one-shot", flat_price = 1, max_probes = 0 }
settlement = { penalty = { rule = "quadratic", rate = 1 } }

[tariff]
kind = "quadratic"
price = [{ from = "00:00", to = "22:00", value = 0.2 }, { from = "22:00", to = "24:00", value = 0.1 }]
slope = 0

[[household]]
id = "a"
uncertainty = { spread = 0 }
device = [{ kind = "ev", control = "continuous", power_kw = 3, energy_kwh = 6, from = "00:00", to = "24:00" }]
"#;

#[test]
#[ignore = "needs mosquitto"]
fn a_car_charges_early_to_make_up_for_a_load_that_did_not_come() {
    let scratch = Scratch::new();
    scratch.write("case.toml", [HEADER, CASE].concat());
    let rows = (0..24).map(|hour| format!("{DAY}T{hour:02}:00:00Z,a,2\n"));
    let rows: String = rows.collect();
    scratch.write("loads.csv", format!("timestamp,household,kwh\n{rows}"));
    let planned = scratch.json(RUN)["households"][0].clone();
    assert_eq!(numbers(&planned["devices"][0]["kwh"])[22..], [3.0, 3.0]);

    // An hour lasts two seconds. Nothing listens at the agent's NATS address.
    scratch.write("token", TOKEN);
    let broker = Mosquitto::open(&scratch, "wattcommons/Pair/a");
    let (nats, port, now) = (free_port(), free_port(), Timestamp::now());
    let line = format!(
        "agent case.toml --keys data/keys --data data --token-file token --listen 127.0.0.1:{port} \
         --nats nats://127.0.0.1:{nats} --mqtt mqtt://127.0.0.1:{} --clock {now},{DAY}T00:00:00Z,1800",
        broker.port
    );
    let process = Process::start(scratch.command(&line), scratch.path("agent.log"));
    let agent = Service { process, port };
    broker.await_state("ev-1", json!({ "on": false, "reason": "plan" }));

    let early = |day: &Value| numbers(&day["devices"][0]["kwh"])[..22].iter().sum::<f64>();
    let day = eventually("the car is planned earlier", || {
        broker.publish("~/meter/power", "-m 0");
        let (_, text) = http(port, "/v1/home", Some(TOKEN), None)?;
        let day = serde_json::from_str::<Value>(&text).unwrap()["day"].take();
        (early(&day) > 0.0).then_some(day)
    });
    let charge: f64 = numbers(&day["devices"][0]["kwh"]).iter().sum();
    assert!((charge - 6.0).abs() < 1e-9, "{charge}");
    assert_eq!(day["one_shot"]["declared_kwh"], planned["declared_kwh"]);
    agent.await_metric("agent_replans_total", "", 1.0);
    // The day-ahead plan has only zero and full power, so any other power comes from replanning.
    broker.await_retained("~/ev-1/state", |text| {
        broker.publish("~/meter/power", "-m 0");
        let state: Value = serde_json::from_str(text).unwrap_or_default();
        state["reason"] == "plan" && state["power_kw"].as_f64().is_some_and(|kw| kw % 3.0 > 0.0)
    });
}
