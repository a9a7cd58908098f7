//! Each mechanism runs between the services on both buses, and is settled, replayed and audited.

use super::{Case, PRICED};
use crate::support::{DAY, Nats, Pilot, Scratch, TOWN, column, each, eventually, followed};

#[test]
fn both_buses_give_the_same_bills_and_an_export_replays_them() {
    let scratch = Scratch::with_town(6, 2);
    let nats = Nats::open(&scratch);
    for mechanism in PRICED {
        let file = scratch.town_under(mechanism, "max_rounds = 40\nmax_probes = 3");
        let days = format!("--date {DAY} --days 2");
        let local = scratch.json(&format!("run {file} {days} --data {mechanism}-local"));
        let served = scratch.json(&format!(
            "run {file} {days} --data {mechanism} --nats {}",
            nats.url()
        ));
        assert_eq!(local, served, "{mechanism}");
        assert!(local[0]["cost"]["plan"].as_f64() < local[0]["cost"]["baseline"].as_f64());

        scratch.write("readings.csv", followed(&local));
        let bills = scratch.json(&format!(
            "settle --data {mechanism} {days} --readings readings.csv"
        ));
        assert_eq!(column(&bills[0], "total"), column(&local[0], "bill"));
        let sum: f64 = column(&bills[0], "total").iter().sum();
        assert!((sum - bills[0]["cost"].as_f64().unwrap()).abs() < 1e-7);

        scratch.write(
            "export.jsonl",
            scratch.ok(&format!("journal export --data {mechanism}")),
        );
        scratch.ok("journal verify export.jsonl");
        assert_eq!(
            scratch.json(&format!("replay export.jsonl --date {DAY}")),
            bills[0]
        );
        let audit = scratch.json(&format!("audit --data {mechanism} {days}"));
        assert_eq!(each(&audit["findings"]).count(), 0, "{audit}");
    }
}

#[test]
fn terms_that_a_mechanism_cannot_price_are_refused_by_key() {
    let text = Case::cars().text("auction");
    let peak = text.replace("\"quadratic\"\nslope = 0.02", "\"peak\"\npeak_per_kw = 1");
    let market = |line: &str| Case::cars().with(line).text("auction");
    let cases = [
        (peak, "needs a quadratic tariff"),
        (
            text.replace("[market]", "export_price = 0.25\n[market]"),
            "`export_price`",
        ),
        (
            text.clone() + "[settlement]\nprices = \"ex-post\"\n",
            "must be \"ex-ante\"",
        ),
        (market("billing = \"ptc\""), "must be \"pts\""),
        (market("feeder_kw = -3"), "`feeder_kw`"),
        (market("feeder_kw = 1e30"), "`feeder_kw`"),
        (market("price_cap = 0"), "`price_cap`"),
        (
            Case::cars().with("price_cap = 1").text("best-response"),
            "`price_cap`",
        ),
        (
            text.replace("[\"stackelberg\"", "[\"auction\""),
            "`disclose`",
        ),
    ];
    let scratch = Scratch::new();
    for (text, words) in cases {
        scratch.write("case.toml", text);
        scratch.fails(
            &format!("run case.toml --date {DAY} --data data"),
            2,
            &["case.toml", words],
        );
    }
}

#[test]
fn a_live_market_waits_for_a_price_cap_that_no_home_can_move() {
    let scratch = Scratch::new();
    scratch.write(TOWN, Case::cars().text("auction"));
    let mut pilot = Pilot::new(scratch, 1);
    pilot.enrol("h0 h1");
    pilot.set_clock("2026-05-31T12:00:00Z", 60);
    let _agents = pilot.service(
        "agents",
        &format!("agent {TOWN} --keys keys --household h0 --household h1"),
    );
    let settlement = pilot.settlement("");
    let operator = pilot.service(
        "operator",
        &format!("operator {TOWN} --keys keys --opens 01:00 --closes 23:00"),
    );
    eventually("the operator asks for a cap", || {
        operator
            .process
            .log()
            .contains("needs `price_cap`")
            .then_some(())
    });
    pilot
        .scratch
        .edit(TOWN, "[market]\n", "[market]\nprice_cap = 2\n");
    settlement.await_days(1);
}
