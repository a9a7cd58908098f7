//! On a day of sharing, separate processes answer the sun, a cloud and the loss of their operator.

use serde_json::Value;

use super::broker::Mosquitto;
use super::live::{BATTERY, home_file};
use crate::support::{DAY, Pilot, Scratch, Service, TOWN, column, eventually, numbers};

/// Until 14:00 a kWh costs 0.30 and afterwards 0.20, so a stored one is worth between the two retail
/// prices.
pub const TERMS: &str = r#"name = "Pilot"
time_zone = "UTC"
currency = "EUR"
slot_minutes = 60
tariff = { kind = "retail", price = { sum = [0.2, [{ from = "00:00", to = "14:00", value = 0.1 }]] }, export_price = 0.08 }
sharing = { price = "market" }
"#;

pub fn hours(days: std::ops::RangeInclusive<u32>, homes: &[&str], kwh: f64) -> String {
    let rows = days
        .flat_map(|day| (0..24).map(move |hour| (day, hour)))
        .flat_map(|(day, hour)| {
            (homes.iter()).map(move |id| format!("2026-06-{day:02}T{hour:02}:00:00Z,{id},{kwh}\n"))
        });
    format!("timestamp,household,kwh\n{}", rows.collect::<String>())
}

/// Plays home a, which uses 0.5 kW beside its battery, until that battery has this power.
fn await_battery(broker: &Mosquitto<'_>, neighbour_kw: f64, wanted_kw: f64) -> Value {
    eventually(&format!("the battery takes {wanted_kw} kW"), || {
        let state = broker.await_retained("~/battery-1/state", |text| !text.is_empty());
        let state: Value = serde_json::from_str(&state).unwrap();
        let kw = state["power_kw"].as_f64().unwrap_or(0.);
        broker.publish("~/battery-1/charge", "-m 50");
        broker.publish("~/meter/power", &format!("-m '{}'", 0.5 + kw));
        broker.publish(
            "wattcommons/Pilot/b/meter/power",
            &format!("-m '{neighbour_kw}'"),
        );
        ((kw - wanted_kw).abs() < 0.11).then_some(state)
    })
}

#[test]
#[ignore = "needs mosquitto"]
fn a_battery_answers_its_neighbour_then_its_own_meter_and_the_saving_rests_on_its_report() {
    let scratch = Scratch::new();
    scratch.write(TOWN, TERMS);
    let battery = BATTERY.replace("wear_per_kwh = 10", "");
    for (id, devices) in [("a", &[&*battery][..]), ("b", &[])] {
        scratch.write(&format!("{id}.csv"), hours(1..=3, &[id], 0.5));
        let file = home_file(id, "10", devices);
        scratch.write(
            &format!("{id}.toml"),
            format!("loads = \"{id}.csv\"\n{file}"),
        );
    }
    let mut pilot = Pilot::new(scratch, 1);
    pilot.enrol("a b");
    let settlement = pilot.settlement("");
    let start = |pilot: &Pilot, options: &str| -> [Service; 3] {
        let agent = |id| pilot.service(id, &format!("agent {id}.toml --keys keys {options}"));
        [pilot.operator(""), agent("a"), agent("b")]
    };
    let stop = |services: [Service; 3]| services.map(|mut it| it.process.terminate());
    let services = start(&pilot, "");
    (services[1..].iter()).for_each(|it| it.process.await_log("the plan is final"));
    stop(services);

    let mqtt = Scratch::new();
    let broker = Mosquitto::open(&mqtt, "wattcommons/Pilot/a");
    let options = format!("--mqtt mqtt://127.0.0.1:{} --live-power", broker.port);
    broker.publish("~/battery-1/charge", "-r -m 50");
    pilot.set_clock("2026-06-01T09:55:00Z", 60);
    let [mut operator, mut a, mut b] = start(&pilot, &options);
    await_battery(&broker, -2.5, 2.);
    await_battery(&broker, 1., -1.5);
    operator.await_metric("operator_live_answering_homes", "", 1.);
    operator.await_metric("market_turns_total", "replanned", 1.);
    operator.process.kill();
    assert_eq!(await_battery(&broker, 1., -0.5)["mode"], "follow");
    assert_eq!([a.process.terminate(), b.process.terminate()], [Some(0); 2]);

    pilot.set_clock("2026-06-01T23:30:00Z", 60);
    let _services = start(&pilot, &options);
    let (scratch, manager) = (&pilot.scratch, settlement.as_manager());
    let shift = eventually("home a has reported its day", || {
        // Settlement gives out two exports a second.
        std::thread::sleep(std::time::Duration::from_millis(600));
        let export = scratch.ok(&format!("journal export {manager}"));
        let records = export
            .lines()
            .map(|line| serde_json::from_str::<Value>(line).unwrap());
        let mut updates =
            records.map(|it| it["body"]["event"]["replanned"]["message"]["body"].clone());
        updates
            .find(|it| it["slot"] == 24)
            .map(|it| numbers(&it["shift"]))
    });
    assert!(shift.iter().any(|wh| wh.abs() > 100.));

    scratch.write("meter.csv", hours(1..=1, &["a", "b"], 5.));
    let bills = scratch.json(&format!(
        "settle {manager} --date {DAY} --readings meter.csv"
    ));
    let price = |hour: usize| if hour < 14 { 0.3 } else { 0.2 };
    let alone: f64 = (0..24)
        .map(|hour| price(hour) * (5. - shift[hour] / 1e3))
        .sum();
    assert_eq!(column(&bills, "total"), [31., 31.]);
    assert!((column(&bills, "alone")[0] - alone).abs() < 1e-5, "{bills}");
    scratch.write(
        "export.jsonl",
        scratch.ok(&format!("journal export {manager}")),
    );
    assert_eq!(
        scratch.json(&format!("replay export.jsonl --date {DAY}")),
        bills
    );
    assert_eq!(scratch.json("journal verify export.jsonl")["valid"], true);
}
