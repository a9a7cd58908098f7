//! Suppliers as processes of their own, each with its own key and its own file.

use super::{FILE, SUPPLIERS, example};
use crate::support::{DAY, Pilot, eventually, followed};

const IDS: [&str; 3] = ["town-works", "mill-hydro", "spot-trader"];

#[test]
fn deployed_suppliers_outlast_a_silent_rival_and_the_operators_death() {
    let scratch = example();
    // Without the trader, the other two must cover the evening.
    scratch.edit(
        SUPPLIERS,
        "max_kw = 4\nramp_up_kw_per_hour = 0.8\nramp_down_kw_per_hour = 0.8",
        "",
    );
    scratch.edit(FILE, "price = 0.22", "price = 0.4");
    let tables = scratch.read(SUPPLIERS);
    let tables: Vec<_> = tables.split("[[supplier]]").skip(1).collect();
    scratch.write(
        SUPPLIERS,
        format!("[[supplier]]{}[[supplier]]{}", tables[0], tables[1]),
    );
    let rehearsed = scratch.json(&format!("run {FILE} --date {DAY} --data rehearsal"));
    std::fs::remove_file(scratch.path(SUPPLIERS)).unwrap();

    let pilot = Pilot::new(scratch, 1);
    let scratch = &pilot.scratch;
    for (id, table) in IDS.iter().zip(tables) {
        let key = scratch.ok(&format!("keys new {id} --supplier --keys {id}"));
        scratch.ok(&format!("suppliers add {id} --key {key} --keys keys"));
        scratch.fails(
            &format!("members add other --key {key} --keys keys"),
            2,
            &["has been used"],
        );
        scratch.copy("keys/operator.pub", &format!("{id}/operator.pub"));
        let top = "name = \"Orchard Street\"\ntime_zone = \"Europe/Madrid\"\ncurrency = \"EUR\"";
        scratch.write(
            &format!("{id}/own.toml"),
            format!("{top}\n[[supplier]]{table}"),
        );
    }
    let homes =
        crate::support::each(&rehearsed["households"]).map(|home| home["id"].as_str().unwrap());
    pilot.enrol(&homes.collect::<Vec<_>>().join(" "));
    let suppliers = [IDS[0], IDS[1]]
        .map(|id| pilot.service(id, &format!("supplier {id}/own.toml --keys {id}")));
    let agent = pilot.service("agent", &format!("agent {FILE} --keys keys"));
    let settlement = pilot.settlement("");
    suppliers
        .iter()
        .chain([&agent])
        .for_each(|it| it.await_ready());

    // The operator dies while it waits for the supplier `spot-trader`, which never answers.
    let mut operator = pilot.operator("--lease 1");
    suppliers[1].await_metric("supplier_answers_total", "enter", 1.0);
    operator.process.kill();
    let operator = pilot.service(
        "operator",
        &format!("operator {FILE} --keys keys --opens 01:00 --closes 23:00 --patience 4"),
    );
    settlement.await_days(1);
    operator
        .process
        .await_log("supplier spot-trader gave no usable answer");
    assert_eq!(operator.metric("market_tender_suppliers", ""), Some(2.0));
    assert_eq!(
        operator.metric("market_tender_departures_total", "silent"),
        Some(1.0)
    );
    assert_eq!(
        operator.metric("market_trades_total", "kind=\"tender\",status=\"cleared\""),
        Some(1.0)
    );

    let file = format!("mill-hydro-data/awards/{DAY}.csv");
    eventually("the supplier has its award", || {
        scratch.path(&file).exists().then_some(())
    });
    let award = scratch.read(&file);
    let kwh: f64 = award
        .lines()
        .skip(1)
        .map(|line| line.split(',').nth(1).unwrap().parse::<f64>().unwrap())
        .sum();
    assert!((kwh - rehearsed["tender"]["suppliers"][0]["kwh"].as_f64().unwrap()).abs() < 1e-9);

    scratch.write("readings.csv", followed(&rehearsed));
    let settle = |source: &str| {
        scratch.json(&format!(
            "settle {source} --date {DAY} --readings readings.csv"
        ))
    };
    assert_eq!(
        settle(&settlement.as_manager())["cost"],
        settle("--data rehearsal")["cost"]
    );
    scratch.write(
        "export.jsonl",
        scratch.ok(&format!("journal export {}", settlement.as_manager())),
    );
    scratch.ok(&format!("journal verify export.jsonl --trust keys/public.json --receipts mill-hydro-data/awards/{DAY}.jsonl"));

    let account = scratch.read("keys/nats-account.conf");
    let own = "publish: [\"wattcommons.Orchard_20Street.supplier.spot-trader.answer\"], subscribe: [\"wattcommons.Orchard_20Street.supplier.spot-trader.ask\"]";
    assert!(account.contains(own), "{account}");
    scratch.ok("suppliers remove spot-trader --keys keys");
    assert!(
        !scratch
            .read("keys/nats-account.conf")
            .contains("spot-trader")
    );
    assert_eq!(scratch.ok("suppliers list --keys keys").lines().count(), 3);
}

#[test]
fn suppliers_are_heard_though_the_operator_knew_of_them_before_nats_did() {
    let mut pilot = Pilot::new(example(), 1);
    pilot.set_clock("2026-05-31T12:00:00Z", 60);
    let scratch = &pilot.scratch;
    scratch.edit(FILE, "price = 0.22", "price = 0.4");
    for id in IDS {
        let key = scratch.ok(&format!("keys new {id} --supplier --keys {id}"));
        scratch.ok(&format!("suppliers add {id} --key {key} --keys keys"));
        scratch.copy("keys/operator.pub", &format!("{id}/operator.pub"));
    }
    let operator = pilot.operator("");
    operator.process.await_log("Violation for Subscription");

    pilot.nats.reload();
    let suppliers =
        IDS.map(|id| pilot.service(id, &format!("supplier {FILE} --supplier {id} --keys {id}")));
    suppliers.iter().for_each(|it| it.await_ready());
    // The day, and so its tender, waits for a member.
    pilot.enrol("no-1 no-2 no-3 no-4");
    operator.await_metric("market_tender_suppliers", "", 3.0);
}
