//! A call against a live operator, with each party in a process of its own.

use super::{ASK, CARS, HEADER, TARIFF, car, sellers};
use crate::support::{Pilot, Scratch, TOWN};

#[test]
fn a_live_call_goes_on_without_a_silent_home() {
    let scratch = Scratch::new();
    scratch.write(TOWN, format!("{HEADER}{TARIFF}"));
    let pilot = Pilot::new(scratch, 1);
    let scratch = &pilot.scratch;
    let agent = |(id, leaves)| {
        scratch.write(
            &format!("{id}/home.toml"),
            format!("{HEADER}{}", car((id, leaves))),
        );
        scratch.write(&format!("{id}/token"), format!("the-secret-of-home-{id}"));
        let key = scratch.ok(&format!("keys new {id} --keys {id}/keys"));
        scratch.copy("keys/operator.pub", &format!("{id}/keys/operator.pub"));
        pilot.enrol(&format!("{id} --key {key}"));
        let line = format!("agent {id}/home.toml --keys {id}/keys --token-file {id}/token");
        pilot.service(id, &line)
    };
    let mut agents = Vec::from(CARS.map(agent));
    agents.iter().for_each(|agent| agent.await_ready());
    let (operator, settlement) = (pilot.operator(""), pilot.settlement(""));
    settlement.await_days(1);

    // The cheapest home is gone, and the operator comes back with less patience.
    drop((agents.pop(), operator));
    let hours = "--opens 01:00 --closes 23:00 --patience 5";
    let operator = pilot.service("operator", &format!("operator {TOWN} --keys keys {hours}"));
    operator.await_ready();
    let port = operator.port;
    let call = format!("call --url http://127.0.0.1:{port} --token-file keys/trading.token {ASK}");
    let traded = scratch.json(&format!("{call} --reduce 2"));
    assert_eq!(sellers(&traded), [("b", 0.4), ("c", 0.4)]);
    assert_eq!(traded["silent"][0], "d");
    assert_eq!(traded["currency"], "EUR");
    let early = format!("{call} --reduce 2 --date 2099-01-01");
    scratch.fails(&early, 2, &["not been negotiated", "wait"]);
    assert!(scratch.read("operator.log").contains("no usable answer"));
    operator.await_metric("market_trades_total", "cleared", 1.0);
    operator.await_metric("market_trade_promised_watt_hours_total", "call", 2_000.0);
    scratch.fails(
        &format!("{call} --reduce 2 --least-bidders 0"),
        2,
        &["--least-bidders"],
    );
}
