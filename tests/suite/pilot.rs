//! Unattended operation, with each party in a process of its own.

use serde_json::Value;

use crate::support::{Pilot, Scratch, Service, TOWN, column, each, http};

const HEADER: &str =
    "name = \"Pilot\"\ntime_zone = \"UTC\"\ncurrency = \"EUR\"\nslot_minutes = 60\n";
/// A day lasts 20 seconds.
const SPEED: u32 = 4320;

/// Sets up the manager's side of a community, whose file has a tariff and no devices.
pub fn founded() -> Pilot {
    let scratch = Scratch::new();
    let tariff = "[tariff]\nkind = \"quadratic\"\nprice = \"prices.csv\"\nslope = 0.02\n";
    scratch.write(TOWN, format!("{HEADER}{tariff}"));
    publish_prices(&scratch, 1);
    Pilot::new(scratch, 1)
}

pub fn publish_prices(scratch: &Scratch, days: u32) {
    let price = |hour| if (17..22).contains(&hour) { 0.4 } else { 0.1 };
    let rows = (1..=days).flat_map(|day| {
        (0..24).map(move |hour| format!("2026-06-0{day}T{hour:02}:00:00Z,{}\n", price(hour)))
    });
    scratch.write(
        "town/prices.csv",
        format!("timestamp,price_per_kwh\n{}", rows.collect::<String>()),
    );
}

pub fn meter_file(date: &str, homes: &[&str]) -> String {
    let rows = homes
        .iter()
        .flat_map(|id| (0..24).map(move |hour| format!("{date}T{hour:02}:00:00Z,{id},0.5\n")));
    format!("timestamp,household,kwh\n{}", rows.collect::<String>())
}

/// A home makes its own key, is enrolled by the public half, and has only its own files.
pub fn join(pilot: &Pilot, id: &str) -> Service {
    let scratch = &pilot.scratch;
    let car = "{ kind = \"ev\", power_kw = 3, energy_kwh = 6, from = \"17:00\", to = \"24:00\" }";
    scratch.write(
        &format!("{id}/home.toml"),
        format!(
            "{HEADER}history = \"history.csv\"\n[[household]]\nid = {id:?}\ndevice = [{car}]\n"
        ),
    );
    scratch.write(
        &format!("{id}/history.csv"),
        meter_file("2026-05-30", &[id]),
    );
    scratch.write(&format!("{id}/token"), format!("the-secret-of-home-{id}"));
    let key = scratch.ok(&format!("keys new {id} --keys {id}/keys"));
    scratch.copy("keys/operator.pub", &format!("{id}/keys/operator.pub"));
    pilot.enrol(&format!("{id} --key {key}"));
    pilot.service(
        id,
        &format!("agent {id}/home.toml --keys {id}/keys --token-file {id}/token"),
    )
}

/// What the journal's last `closed` record says.
fn closing(pilot: &Pilot, settlement: &Service) -> Value {
    let export = pilot
        .scratch
        .ok(&format!("journal export {}", settlement.as_manager()));
    let records = export
        .lines()
        .rev()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    let mut closings = records.map(|record| record["body"]["event"]["closed"].clone());
    closings.find(Value::is_object).unwrap()
}

pub fn planned_kwh(pilot: &Pilot, settlement: &Service, date: &str) -> Vec<f64> {
    let (scratch, manager) = (&pilot.scratch, settlement.as_manager());
    scratch.write(
        "export.jsonl",
        scratch.ok(&format!("journal export {manager}")),
    );
    column(
        &scratch.json(&format!("replay export.jsonl --date {date}")),
        "imported_kwh",
    )
}

/// Runs three days, from enrolment to statements. `watch` is given the operator, settlement and an
/// agent at the start, and what it returns is called at the end, while they still run.
pub fn three_days<F: FnOnce()>(watch: impl FnOnce(&Pilot, [&Service; 3]) -> F) {
    let mut pilot = founded();
    let mut agents = ["a", "b"].map(|id| join(&pilot, id));
    agents.iter().for_each(Service::await_ready);
    pilot.set_clock("2026-05-31T00:00:00Z", SPEED);
    let scratch = &pilot.scratch;
    scratch.write("inbox/.keep", "");
    let (mut operator, mut settlement) = (pilot.operator(""), pilot.settlement("--inbox inbox"));
    let finish = watch(&pilot, [&operator, &settlement, &agents[0]]);
    let manager = settlement.as_manager();

    // The first day's readings come through the watched folder.
    settlement.await_days(1);
    let first = closing(&pilot, &settlement);
    assert_eq!(first["status"], "equilibrium");
    assert!(first["cost"].as_i64() < first["baseline_cost"].as_i64());
    scratch.write("inbox/first.csv", meter_file("2026-06-01", &["a", "b"]));
    settlement.await_metric("settlement_days", "final", 1.);

    // The second day waits for its prices. Meanwhile a home joins, and another changes its key.
    let newcomer = join(&pilot, "c");
    scratch.remove("b/keys/households");
    let key = scratch.ok("keys new b --keys b/keys");
    scratch.ok(&format!("members replace-key b --key {key} --keys keys"));
    pilot.nats.reload();
    agents[1].process.restart();
    operator.await_metric("operator_overdue_days", "", 1.);
    publish_prices(scratch, 3);
    settlement.await_days(2);
    assert_eq!(closing(&pilot, &settlement)["status"], "equilibrium");
    let (token, readings) = (
        scratch.read("keys/metering.token"),
        meter_file("2026-06-02", &["a", "b", "c"]),
    );
    let answer = http(
        settlement.port,
        "/v1/readings",
        Some(&token),
        Some(readings.as_bytes()),
    );
    assert_eq!(answer.unwrap().0, 200);

    // On the third day one home has left and another is silent, so the deadline closes the market.
    scratch.ok("members remove b --keys keys");
    drop(newcomer);
    settlement.await_days(3);
    assert_eq!(operator.metric("market_silent_homes", ""), Some(1.));
    scratch.write("third.csv", meter_file("2026-06-03", &["a", "c"]));
    scratch.ok(&format!(
        "settle {manager} --date 2026-06-03 --readings third.csv"
    ));

    // Each slot costs 0.02·L² + price·L, with L = 1, 1.5 and 1 kWh, and the prices add up to 3.9.
    let statements = scratch.json(&format!("statement {manager} --month 2026-06"));
    assert_eq!(statements["cost"], 15.69);
    assert_eq!(column(&statements, "imported_kwh"), [36., 24., 24.]);
    assert!((column(&statements, "total").iter().sum::<f64>() - 15.69).abs() < 1e-9);
    let home = format!(
        "--url http://127.0.0.1:{} --token-file a/token",
        agents[0].port
    );
    scratch.write("receipts.jsonl", scratch.ok(&format!("receipts {home}")));
    let evidence = "--trust keys/public.json --receipts receipts.jsonl";
    let audit = scratch.json(&format!("audit {manager} {evidence}"));
    assert!(
        each(&audit["findings"]).all(|it| it["level"] != "proof"),
        "{audit}"
    );
    assert!(audit["receipts_matched"].as_u64().unwrap() >= 3);

    finish();
    for service in [&mut operator, &mut settlement, &mut agents[0]] {
        assert_eq!(service.process.terminate(), Some(0));
    }
}

#[test]
fn three_days_run_unattended_from_enrolment_to_statements() {
    three_days(|_, _| || {});
}

#[test]
fn a_second_operator_is_fenced_out_and_a_restored_one_takes_over() {
    let mut pilot = founded();
    let _agent = join(&pilot, "a");
    let (mut first, settlement) = (pilot.operator("--lease 3"), pilot.settlement(""));
    settlement.await_days(1);
    let rival = format!("operator {TOWN} --keys keys --lease 3 --opens 01:00");
    let mut second = pilot.service("second", &rival);
    assert_eq!(second.process.wait(), Some(1));
    assert!(second.process.log().contains("another operator is running"));

    // With the first gone, an operator that lacks the journal may still not start another.
    assert_eq!(first.process.terminate(), Some(0));
    second.process.restart();
    assert_eq!(second.process.wait(), Some(1));
    assert!(second.process.log().contains("journal restore"));

    let export = pilot
        .scratch
        .ok(&format!("journal export {}", settlement.as_manager()));
    pilot.scratch.write("export.jsonl", export);
    pilot
        .scratch
        .ok("journal restore export.jsonl --data second-data --service operator");
    publish_prices(&pilot.scratch, 2);
    pilot.set_clock("2026-06-01T12:00:00Z", 1);
    let _second = pilot.service("second", &rival);
    settlement.await_days(2);
    assert_eq!(closing(&pilot, &settlement)["status"], "equilibrium");
}

#[test]
fn settlement_refills_a_lost_copy_from_the_operator_when_jetstream_is_lost_too() {
    let mut pilot = founded();
    let _agent = join(&pilot, "a");
    let (_operator, mut settlement) = (pilot.operator(""), pilot.settlement(""));
    settlement.await_days(1);
    let export = format!("journal export {}", settlement.as_manager());
    let before = pilot.scratch.ok(&export);
    settlement.process.kill();
    pilot.nats.nodes[0].kill();
    pilot.scratch.remove("settlement-data");
    pilot.scratch.remove("nats-0");
    pilot.nats.nodes[0].restart();
    settlement.process.restart();
    settlement.await_days(1);
    let market = |export: &str| -> Vec<String> {
        let lines = export
            .lines()
            .filter(|it| it.contains("\"journal\":\"market\""));
        lines.map(str::to_owned).collect()
    };
    assert_eq!(market(&pilot.scratch.ok(&export)), market(&before));
}

#[test]
fn records_from_before_the_services_changed_keys_still_verify() {
    let mut pilot = founded();
    let mut agent = join(&pilot, "a");
    let (mut operator, mut settlement) = (pilot.operator(""), pilot.settlement(""));
    let settle = |pilot: &Pilot, settlement: &Service, day: u32| {
        settlement.await_days(day);
        let (scratch, date) = (&pilot.scratch, format!("2026-06-0{day}"));
        scratch.write("readings.csv", meter_file(&date, &["a"]));
        scratch.ok(&format!(
            "settle {} --date {date} --readings readings.csv",
            settlement.as_manager()
        ));
    };
    settle(&pilot, &settlement, 1);

    assert_eq!(operator.process.terminate(), Some(0));
    for service in ["operator", "settlement"] {
        pilot
            .scratch
            .ok(&format!("keys replace {service} --keys keys"));
    }
    pilot
        .scratch
        .copy("keys/operator.pub", "a/keys/operator.pub");
    pilot.nats.reload();
    publish_prices(&pilot.scratch, 2);
    pilot.set_clock("2026-06-01T12:00:00Z", 1);
    let _operator = pilot.operator("");
    agent.process.restart();
    settlement.process.restart();
    settle(&pilot, &settlement, 2);

    let line = format!("audit {} --trust keys/public.json", settlement.as_manager());
    let audit = pilot.scratch.json(&line);
    assert_eq!(each(&audit["metered_days"]).count(), 2);
    assert!(
        each(&audit["findings"]).all(|it| it["level"] != "proof"),
        "{audit}"
    );
    let keys: Value = serde_json::from_str(&pilot.scratch.read("keys/public.json")).unwrap();
    assert_eq!(audit["operator_key"], keys["operator"]["key"]);
}

#[test]
fn the_market_waits_for_its_weather_and_homes_plan_on_it() {
    let mut pilot = founded();
    let scratch = &pilot.scratch;
    scratch.edit(TOWN, "[tariff]", "outdoor_c = \"weather.csv\"\n[tariff]");
    let _agent = join(&pilot, "a");
    // Holding 20 °C against 0 °C loses 4 kW, which at a COP of 4 takes 1 kW. The unit has no more.
    let heater = "{ kind = \"thermal\", mode = \"heat\", power_kw = 1, cop = 4, resistance_c_per_kw = 5, \
        capacity_kwh_per_c = 6, initial_c = 20, comfort = [{ from = \"00:00\", to = \"24:00\", min_c = 19.99, max_c = 22 }] }";
    scratch.edit(
        "a/home.toml",
        "device = [",
        &format!("device = [{heater}, "),
    );
    let (mut operator, settlement) = (pilot.operator(""), pilot.settlement(""));
    operator.process.await_log("weather.csv");
    operator.await_metric("operator_overdue_days", "", 1.);
    let hours = (0..24).map(|hour| format!("2026-06-01T{hour:02}:00:00Z,0\n"));
    scratch.write(
        "town/weather.csv",
        format!("timestamp,air_c\n{}", hours.collect::<String>()),
    );
    operator.process.restart();
    settlement.await_days(1);
    assert_eq!(
        planned_kwh(&pilot, &settlement, "2026-06-01"),
        [12. + 6. + 24.]
    );

    // Past its closing time a day opens without weather, so that it can be billed.
    assert_eq!(operator.process.terminate(), Some(0));
    publish_prices(&pilot.scratch, 2);
    pilot.set_clock("2026-06-02T00:00:00Z", 1);
    let operator = pilot.operator("");
    settlement.await_days(2);
    assert!(
        operator
            .process
            .log()
            .contains("2026-06-02 opens without its weather")
    );
}

#[test]
fn an_agent_takes_its_own_devices_out_of_a_whole_house_meter() {
    let mut pilot = founded();
    let _agent = join(&pilot, "a");
    let whole_house = "history_includes_devices = true\n[[household]]";
    pilot
        .scratch
        .edit("a/home.toml", "[[household]]", whole_house);
    let (mut operator, settlement) = (pilot.operator(""), pilot.settlement(""));
    settlement.await_days(1);
    assert_eq!(operator.process.terminate(), Some(0));

    // The car took its 6 kWh in the two cheap hours, on top of 12 kWh of other load.
    let metered = meter_file("2026-06-01", &["a"]);
    let metered = metered.replace("22:00:00Z,a,0.5", "22:00:00Z,a,3.5");
    pilot.scratch.write(
        "a/history.csv",
        metered.replace("23:00:00Z,a,0.5", "23:00:00Z,a,3.5"),
    );
    publish_prices(&pilot.scratch, 2);
    pilot.set_clock("2026-06-01T12:00:00Z", 1);
    let _operator = pilot.operator("");
    settlement.await_days(2);
    assert_eq!(planned_kwh(&pilot, &settlement, "2026-06-02"), [12. + 6.]);
}
