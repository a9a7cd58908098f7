//! Sharing with the services as separate processes.

use super::{RETAIL, at_noon};
use crate::pilot::{join, meter_file};
use crate::support::{Pilot, Scratch, TOWN, column, eventually, numbers};

fn founded(slot_minutes: u32, rules: &str) -> Pilot {
    let scratch = Scratch::new();
    let head = format!(
        "name = \"Pilot\"\ntime_zone = \"UTC\"\ncurrency = \"EUR\"\nslot_minutes = {slot_minutes}\n"
    );
    scratch.write(TOWN, format!("{head}{RETAIL}{rules}"));
    Pilot::new(scratch, 1)
}

#[test]
fn settlement_alone_bills_uploads_and_its_inbox() {
    let mut pilot = founded(360, "[sharing]\nprice = 0.1");
    pilot.enrol("a b");
    pilot.set_clock("2026-06-03T12:00:00Z", 1);
    let (scratch, meters) = (&pilot.scratch, [("a", 0., 6.), ("b", 4., 0.)]);
    scratch.write("inbox/first.csv", at_noon("2026-06-01", &meters));
    let settlement = pilot.settlement(&format!("--community {TOWN} --inbox inbox"));
    settlement.await_metric("settlement_days", "final", 1.);
    assert_eq!(
        settlement.await_metric("settlement_sharing_kwh", "shared", 1.),
        4.
    );
    assert_eq!(
        settlement.await_metric("settlement_self_sufficiency_ratio", "", 0.1),
        1.
    );

    let settle = |date: &str| {
        scratch.write("day.csv", at_noon(date, &meters));
        format!(
            "settle {} --date {date} --readings day.csv",
            settlement.as_manager()
        )
    };
    assert_eq!(
        column(&scratch.json(&settle("2026-06-02")), "due"),
        [-0.4, 0.4]
    );
    let ran = scratch.run(&settle("2026-06-02").replace("--date 2026-06-02", "--month 2026-06"));
    assert!(
        ran.code == Some(0) && ran.err.contains("cover only 2026-06-02 to 2026-06-02"),
        "{ran:?}"
    );
    // A day that is not over may still get a market.
    scratch.fails(&settle("2026-06-03"), 2, &["has not been negotiated"]);
    let month = scratch.json(&format!("statement {}", settlement.as_manager()));
    assert_eq!(column(&month, "due"), [-0.8, 0.8]);
}

#[test]
fn a_member_with_no_agent_is_not_awaited_and_settlement_forecasts_it() {
    let mut pilot = founded(60, "[sharing]\nno_agent = [\"roof\"]");
    pilot.enrol("roof");
    let agent = join(&pilot, "a");
    agent.await_ready();
    pilot.set_clock("2026-05-31T12:00:00Z", 1);
    let scratch = &pilot.scratch;
    let settlement = pilot.settlement(&format!("--community {TOWN}"));
    settlement.await_ready();
    let sunny = meter_file("2026-05-30", &["a", "roof"]);
    let sunny = sunny.replace("T19:00:00Z,roof,0.5", "T19:00:00Z,roof,-4");
    scratch.write("past.csv", sunny);
    let manager = settlement.as_manager();
    scratch.ok(&format!(
        "settle {manager} --date 2026-05-30 --readings past.csv"
    ));

    // The operator would wait half an hour for a home that has an agent.
    let _operator = pilot.operator("");
    let day = eventually("the day has closed", || {
        scratch.write(
            "export.jsonl",
            scratch.ok(&format!("journal export {manager}")),
        );
        let ran = scratch.run("replay export.jsonl --date 2026-06-01 --json");
        serde_json::from_str::<serde_json::Value>(&ran.out).ok()
    });
    // The car has moved to the hour in which the roof is forecast to export.
    assert_eq!(column(&day, "shared_in_kwh"), [3.5, 0.]);
    assert_eq!(numbers(&day["sharing_price"])[19], 0.19);
    assert!(
        scratch
            .read("export.jsonl")
            .contains("\"status\":\"equilibrium\"")
    );
}
