//! A deployed community whose operator is killed in the middle of each trade.

use serde_json::Value;

use super::{CALL, settle, statements_add_up, traded};
use crate::pilot::{founded, join};
use crate::support::{DAY, Pilot, Process, Service, TOWN, each, eventually, http};

const HOMES: [&str; 5] = ["no-1", "no-2", "no-3", "no-4", "no-5"];

/// Kills the operator in the middle of a trade. One agent is stopped, so the trade cannot end, and
/// the other's answers are lost with the operator.
fn kill_in_trade(number: u32, operator: &mut Service, [east, west]: [&mut Service; 2], bids: f64) {
    operator.process.await_log(&format!("trade={number}"));
    east.await_metric("agent_answers_total", "bid", bids + 1.);
    operator.process.kill();
    let closed = operator
        .process
        .log()
        .matches("the trade has closed")
        .count();
    assert_eq!(closed, number as usize - 1);
    east.process.restart();
    west.process.signal("CONT");
    operator.process.restart();
    operator.await_metric("market_trades_total", "", 1.);
}

#[test]
fn a_day_with_a_discharge_and_a_call_outlives_its_operator_and_replays_exactly() {
    let scratch = traded();
    let calm = scratch.ok(&settle("--data data"));
    let mut pilot = Pilot::new(scratch, 1);
    pilot.enrol(&HOMES.join(" "));
    let (mut operator, settlement) = (pilot.operator(""), pilot.settlement(""));
    let [mut east, mut west] = [("east", &HOMES[..1]), ("west", &HOMES[1..])].map(|(name, ids)| {
        let homes = ids.join(" --household ");
        pilot.service(
            name,
            &format!("agent {TOWN} --keys keys --household {homes}"),
        )
    });
    settlement.await_days(1);
    operator.process.kill();

    // At 18:49 on the day, tomorrow's market is overdue, and so is the permission for 19:00.
    west.process.signal("STOP");
    pilot.set_clock("2026-06-01T16:49:00Z", 1);
    let (mut operator, scratch) = (pilot.operator(""), &pilot.scratch);
    kill_in_trade(1, &mut operator, [&mut east, &mut west], 0.);
    settlement.await_days(2);

    let live = format!("--url http://127.0.0.1:{} --token-file keys", operator.port);
    scratch.fails(
        &format!("{CALL} {live}/manager.token"),
        2,
        &["--token-file"],
    );
    let past = CALL.replace("20:00-21:00", "18:00-19:00");
    scratch.fails(&format!("{past} {live}/trading.token"), 2, &["has passed"]);
    let token = scratch.read("keys/trading.token");
    let post = |token| {
        http(operator.port, "/v1/trades", token, Some(b"{}"))
            .unwrap()
            .0
    };
    assert_eq!([post(None), post(Some(&token))], [401, 422]);

    west.process.signal("STOP");
    let bids = east.await_metric("agent_answers_total", "bid", 0.);
    let call = scratch.command(&format!("{CALL} {live}/trading.token"));
    let mut call = Process::start(call, scratch.path("call.log"));
    kill_in_trade(2, &mut operator, [&mut east, &mut west], bids);
    assert_eq!(call.wait(), Some(1));
    assert!(call.log().contains("resumes"), "{}", call.log());
    let written = operator.await_metric("operator_journal_records", "", 0.);
    settlement.await_metric("settlement_copied_records", "", written);

    let manager = settlement.as_manager();
    assert_eq!(scratch.ok(&settle(&manager)), calm);
    let statements = scratch.json(&format!("statement {manager} --date {DAY}"));
    statements_add_up(&statements);
    assert_eq!(statements, scratch.json("statement --data data"));

    let export = scratch.ok(&format!("journal export {manager}"));
    let records = export
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    let mut dates: Vec<_> = records.map(|it| it["body"]["date"].clone()).collect();
    dates.retain(|date| !date.is_null());
    dates.dedup();
    assert_eq!(dates, [DAY, "2026-06-02", DAY, "2026-06-02", DAY]);
    scratch.write("export.jsonl", export);
    eventually("the seller takes up its deal", || {
        east.process
            .log()
            .contains("amended the plan")
            .then_some(())
    });
    east.process.kill();
    scratch.write("receipts.jsonl", scratch.ok("receipts --data east-data"));
    let evidence = "--trust keys/public.json --receipts receipts.jsonl";
    let verdict = scratch.json(&format!("journal verify export.jsonl {evidence}"));
    assert_eq!(each(&verdict["findings"]).count(), 0);
    assert_eq!(
        scratch.ok(&format!("replay export.jsonl --date {DAY}")),
        calm
    );
}

#[test]
fn an_outage_past_the_window_lapses_a_trade_and_a_silent_home_is_passed_over() {
    let mut pilot = founded();
    let [a, b] = ["a", "b"].map(|id| join(&pilot, id));
    let mut operator = pilot.operator("");
    b.process.await_log("the plan is final");
    b.process.signal("STOP");
    let call = |window: &str, operator: &Service| {
        let live = format!(
            "--url http://127.0.0.1:{} --token-file keys/trading.token",
            operator.port
        );
        format!("call --date {DAY} --window {window} --reduce 1 --reserve-price 2 {live}")
    };
    let waiting = pilot.scratch.command(&call("22:00-23:00", &operator));
    let _waiting = Process::start(waiting, pilot.scratch.path("call.log"));
    a.await_metric("agent_answers_total", "bid", 1.);
    operator.process.kill();

    pilot.set_clock("2026-06-01T22:10:00Z", 1);
    let operator = pilot.service(
        "operator",
        &format!("operator {TOWN} --keys keys --patience 1"),
    );
    operator.await_metric("market_trades_total", "lapsed", 1.);
    let second = pilot.scratch.json(&call("23:00-24:00", &operator));
    assert_eq!(second["trade"], 2);
    assert_eq!(second["status"], "too-few-bidders");
    assert!(each(&second["silent"]).any(|party| party == "b"));
    operator.process.await_log("no usable answer");
    assert_eq!(
        operator.metric("market_trade_promised_watt_hours_total", ""),
        Some(0.)
    );
}
