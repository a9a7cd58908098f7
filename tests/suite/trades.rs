//! What all trades share: one day with a plan, a discharge and a call, from the bus to the statements.

mod killed;
mod pages;

use std::fs;

use household_agent::AgentStore;
use jiff::civil::date;
use serde_json::Value;
use wattcommons_books::{Books, CloseIndex, ClosedDay};
use wattcommons_journal::Store;
use wattcommons_model::Wh;
use wattcommons_planner::HomePlanner;

use crate::support::{DAY, Scratch, TOWN, column, each, followed};

pub const CALL: &str = "call --date 2026-06-01 --window 20:00-21:00 --reduce 1 --reserve-price 1";
/// The slot that starts at 19:00, when the price and the load spike.
const SPIKE: usize = 76;

/// The discharge example, with one permission on its first day.
pub fn lane() -> Scratch {
    let scratch = Scratch::new();
    for name in ["community.toml", "households.toml", "loads.csv"] {
        let path = format!("{}/examples/discharge/{name}", env!("CARGO_MANIFEST_DIR"));
        scratch.write(&format!("town/{name}"), fs::read(path).unwrap());
    }
    let row = |slot: usize| {
        let figures = if slot == SPIKE {
            "900,120,60"
        } else {
            "50,50,60"
        };
        format!(
            "{DAY}T{:02}:{:02}:00+02:00,{figures}\n",
            slot / 4,
            slot % 4 * 15
        )
    };
    let rows: String = (0..96).map(row).collect();
    let header = "timestamp,eur_per_mwh,load_kw,forecast_kw";
    scratch.write("town/realtime.csv", format!("{header}\n{rows}"));
    scratch
}

/// Negotiates the day in `data`, and makes both trades. In `readings.csv` every home keeps to its
/// plan, but for no-1, which delivers only half of what it sold.
pub fn traded() -> Scratch {
    let scratch = lane();
    scratch.ok(&format!("run {TOWN} --date {DAY} --data data"));
    scratch.ok(&format!("discharge {TOWN} --data data"));
    scratch.ok(&format!("{CALL} --data data"));
    let mut book = book(&scratch);
    let kinds = book
        .trades
        .iter()
        .map(|it| (it.terms.kind(), it.deals.is_empty()));
    assert!(
        kinds.eq([("discharge", false), ("call", false)]),
        "{:?}",
        book.trades
    );
    let short = book.plan.households.get_mut("no-1").unwrap();
    short.load[SPIKE] += Wh(short.deals[0].deal.promised[SPIKE].0 / 2);
    let mut text = "timestamp,household,kwh\n".to_owned();
    for (id, home) in &book.plan.households {
        for (slot, energy) in home.load.iter().enumerate() {
            text += &format!("{},{id},{energy}\n", book.plan.terms.day.stamp(slot));
        }
    }
    scratch.write("readings.csv", text);
    scratch
}

pub fn settle(source: &str) -> String {
    format!("settle {source} --date {DAY} --readings readings.csv")
}

fn book(scratch: &Scratch) -> ClosedDay {
    let books = Books::new(
        Store::open(&scratch.path("data/settlement")).unwrap(),
        CloseIndex::NONE,
    );
    books.day(DAY.parse().unwrap()).unwrap().unwrap()
}

fn cents(value: &Value) -> i64 {
    (value.as_f64().unwrap_or(0.) * 100.).round() as i64
}

#[track_caller]
fn statements_add_up(statements: &Value) {
    let all = || each(&statements["households"]);
    for one in all() {
        let lines = ["energy", "penalty", "residual", "trades"].map(|line| cents(&one[line]));
        assert_eq!(lines.iter().sum::<i64>(), cents(&one["total"]), "{one}");
    }
    let totals = all().map(|one| cents(&one["total"]));
    assert_eq!(totals.sum::<i64>(), cents(&statements["cost"]));
}

#[test]
fn what_the_meter_shows_is_paid_and_only_the_shortfall_is_penalised() {
    let scratch = traded();
    let (bills, book) = (scratch.json(&settle("--data data")), book(&scratch));
    for (line, (id, home)) in each(&bills["households"]).zip(&book.plan.households) {
        let deals = home.deals.iter().map(|it| it.deal.payment + it.deal.fixed);
        let mut due: f64 = deals.map(|amount| amount.to_f64()).sum();
        let is_short = id.as_str() == "no-1";
        if is_short {
            due -= home.deals[0].deal.payment.to_f64() / 2.;
        }
        assert_eq!(line.get("trades").is_none(), home.deals.is_empty());
        assert!(
            (line["trades"].as_f64().unwrap_or(0.) + due).abs() < 1e-3,
            "{line}"
        );
        assert_eq!(line["penalty"].as_f64().unwrap() > 0., is_short, "{line}");
    }
    let total: f64 = column(&bills, "total").iter().sum();
    assert!((total - bills["cost"].as_f64().unwrap()).abs() < 1e-9);
    statements_add_up(&scratch.json("statement --data data"));
    assert!(
        scratch
            .ok("statement --data data --household no-1")
            .contains("1 discharge deal")
    );
}

#[test]
fn a_trade_after_the_bills_corrects_them_and_every_revision_verifies_and_restores() {
    let scratch = lane();
    let run = scratch.json(&format!("run {TOWN} --date {DAY} --data data"));
    scratch.write("readings.csv", followed(&run));
    let first = scratch.json(&settle("--data data"));
    assert!(!first.to_string().contains("trades"));
    let ran = scratch.run(&format!("{CALL} --data data"));
    assert!(ran.err.contains("corrected"), "{ran:?}");
    // Nobody delivered, so the deals earn nothing for delivery and leave gaps against the new plans.
    let second = scratch.json(&settle("--data data"));
    assert_eq!(
        (&second["revision"], &second["cost"]),
        (&2.into(), &first["cost"])
    );
    assert!(column(&second, "penalty").iter().any(|it| *it > 0.));

    let export = scratch.ok("journal export --data data");
    scratch.write("export.jsonl", &export);
    scratch.write("receipts.jsonl", scratch.ok("receipts --data data"));
    let verdict = scratch.json("journal verify export.jsonl --receipts receipts.jsonl");
    assert_eq!(each(&verdict["findings"]).count(), 0);
    assert_eq!(
        scratch.json(&format!("replay export.jsonl --date {DAY}")),
        second
    );

    scratch.remove("data/operator");
    scratch.remove("data/settlement");
    scratch.ok("journal restore export.jsonl --data data");
    assert_eq!(scratch.ok("journal export --data data"), export);
    assert_eq!(scratch.json(&settle("--data data")), second);
    let later = CALL.replace("20:00-21:00", "21:00-22:00");
    assert_eq!(scratch.json(&format!("{later} --data data"))["trade"], 2);
}

#[test]
fn the_next_day_starts_from_the_amended_plan() {
    let scratch = Scratch::with_town(12, 3);
    let run = |day: u8| scratch.ok(&format!("run {TOWN} --date 2026-06-0{day} --data data"));
    let plan = |id: &str, day| {
        let memory = AgentStore::new(Store::open(&scratch.path("data/agents")).unwrap());
        let planned = memory.planned_day(&id.parse().unwrap(), date(2026, 6, day));
        planned.unwrap().unwrap()
    };
    run(1);
    let ids: Vec<_> = book(&scratch).plan.households.into_keys().collect();
    let before: Vec<_> = ids.iter().map(|id| plan(id.as_str(), 1)).collect();
    // The call is in the last hour, and too large for the batteries and appliances alone, so that it
    // changes the temperatures at which rooms end the day.
    let call = "call --data data --window 23:00-24:00 --notice 120 --reduce 8 --reserve-price 5";
    scratch.ok(call);
    run(2);
    let (book, mut moved) = (book(&scratch), 0);
    for (id, before) in ids.iter().zip(before) {
        let [first, second] = [1, 2].map(|day| plan(id.as_str(), day));
        assert_eq!(
            first.household.load(&first.plan),
            book.plan.households[id].load
        );
        let [old, new] = [&before.plan, &first.plan].map(|plan| {
            let carry = first.household.carry(plan);
            let household = HomePlanner::new(&second.terms, &second.home, &carry).unwrap();
            household.states(&second.plan)
        });
        assert_eq!(second.household.states(&second.plan), new, "{id}");
        moved += usize::from(old != new);
    }
    assert!(moved > 0, "no deal changed where a day ends");

    run(3);
    let words = ["2 days that were opened last", "2026-06-02 or 2026-06-03"];
    scratch.fails(&format!("{call} --date {DAY}"), 2, &words);
}
