//! A live operator that follows a feed.

use super::lane;
use crate::support::{Pilot, Service, TOWN};

const SLOTS: &str = "market_discharge_slots_total";

/// The load is 8 kW above its forecast, at a high price, in each of these quarter-hours.
fn publish(pilot: &Pilot, slots: std::ops::Range<u32>) {
    let row = |slot| {
        format!(
            "2026-06-01T{:02}:{:02}:00+02:00,900,68,60\n",
            slot / 4,
            slot % 4 * 15
        )
    };
    let rows: String = slots.map(row).collect();
    let text = format!("timestamp,eur_per_mwh,load_kw,forecast_kw\n{rows}");
    pilot.scratch.write("town/realtime.csv", text);
}

fn operator(pilot: &mut Pilot, shown: &str, speed: u32, patience: u32) -> Service {
    pilot.set_clock(shown, speed);
    let options = format!("--opens 01:00 --closes 23:00 --lease 1 --patience {patience}");
    pilot.service(
        "operator",
        &format!("operator {TOWN} --keys keys {options}"),
    )
}

#[test]
fn the_operator_waits_out_a_stale_feed_a_broken_one_and_a_silent_home() {
    let mut pilot = Pilot::new(lane(), 1);
    pilot.scratch.edit(TOWN, "value = 0.14", "value = 0.5");
    pilot.enrol("no-1 no-2");
    let agent = |id| pilot.service(id, &format!("agent {TOWN} --keys keys --household {id}"));
    let mut agents = ["no-1", "no-2"].map(agent);
    let settlement = pilot.settlement("");
    let first = operator(&mut pilot, "2026-05-31T12:00:00Z", 1, 600);
    settlement.await_days(1);
    drop(first);

    // A slot lasts three seconds.
    publish(&pilot, 0..4);
    let second = operator(&mut pilot, "2026-06-01T04:50:00Z", 300, 750);
    second.await_metric(SLOTS, "no-data", 1.);
    second.process.await_log("missing or stale");
    pilot
        .scratch
        .write("town/realtime.csv", "<html>Try again later</html>");
    second.await_metric(SLOTS, "error", 1.);
    second.process.await_log("`price` cannot be read");
    publish(&pilot, 0..96);
    second.await_metric("market_trade_promised_watt_hours_total", "discharge", 1.);
    agents[0].process.await_log("a trade has amended the plan");
    settlement.await_days(2);
    drop(second);

    agents[1].process.kill();
    let third = operator(&mut pilot, "2026-06-01T19:43:28Z", 1, 2);
    third.await_metric("market_trade_turns_total", "missed", 1.);
    third.process.await_log("some gave no usable answer");
    third.await_metric(SLOTS, "permit", 1.);
    let closed = |status| third.metric("market_trades_total", status).unwrap();
    assert!(closed("discharge") > closed("lapsed"));
    let audit = pilot
        .scratch
        .json(&format!("audit {}", settlement.as_manager()));
    assert!(!audit.to_string().contains("proof"), "{audit}");
}
