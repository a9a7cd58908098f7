//! `settle`, `statement` and `audit` on a data folder.

use serde_json::Value;

use crate::support::{DAY, Scratch, TOWN, column, each, example, followed};

/// A town whose day is negotiated, with `readings.csv` of homes that follow their plans.
fn negotiated() -> (Scratch, Value) {
    let scratch = Scratch::with_town(8, 1);
    let day = scratch.json(&format!("run {TOWN} --date {DAY} --data data"));
    scratch.write("readings.csv", followed(&day));
    (scratch, day)
}

fn settle(files: &str) -> String {
    format!("settle --data data --date {DAY} --readings {files}")
}

/// The readings, with the first home's reading of one slot replaced.
fn with_reading(scratch: &Scratch, name: &str, kwh: &str) {
    let text = scratch.read("readings.csv");
    let row = text.lines().nth(40).unwrap();
    let changed = format!("{},{kwh}", row.rsplit_once(',').unwrap().0);
    scratch.write(name, text.replace(row, &changed));
}

#[test]
fn the_inflated_claim_gives_the_worked_bills() {
    let cases = [
        ("inflated-claim", [480., 384., 480.], [0., 288., 0.]),
        ("inflated-claim-ex-post", [456., 312., 456.], [0., 0., 0.]),
    ];
    for (name, energy, penalty) in cases {
        let (scratch, file) = (Scratch::new(), example(&format!("textbook/{name}.toml")));
        scratch.ok(&format!("run {file} --date {DAY} --data data"));
        let day = scratch.json(&settle(&example("textbook/inflated-claim-readings.csv")));
        assert_eq!(
            (day["status"].as_str(), day["cost"].as_f64()),
            (Some("final"), Some(1224.))
        );
        assert_eq!(column(&day, "energy"), energy);
        assert_eq!(column(&day, "penalty"), penalty);
        assert!((column(&day, "total").iter().sum::<f64>() - 1224.).abs() < 1e-9);
    }
}

#[test]
fn late_readings_correct_a_provisional_bill_and_overwrite_nothing() {
    let (scratch, planned) = negotiated();
    let all = scratch.read("readings.csv");
    let half: Vec<&str> = all.lines().take(all.lines().count() / 2).collect();
    scratch.write("half.csv", half.join("\n"));
    assert_eq!(scratch.json(&settle("half.csv"))["status"], "provisional");
    let before = scratch.ok("journal export --data data");

    let corrected = scratch.json(&settle("readings.csv"));
    assert_eq!(
        (&corrected["status"], &corrected["revision"]),
        (&"final".into(), &2.into())
    );
    assert_eq!(column(&corrected, "total"), column(&planned, "bill"));
    let after = scratch.ok("journal export --data data");
    assert!(after.starts_with(before.rsplit_once("{\"end\"").unwrap().0));

    for repeated in ["half.csv", "readings.csv half.csv"] {
        scratch.fails(&settle(repeated), 0, &["nothing has changed"]);
        assert_eq!(scratch.ok("journal export --data data"), after);
    }
}

#[test]
fn an_absurd_reading_is_held_until_the_manager_decides() {
    let (scratch, planned) = negotiated();
    with_reading(&scratch, "spike.csv", "24000");
    let held = scratch.json(&settle("spike.csv"));
    assert_eq!(held["status"], "provisional");
    assert_eq!(held["households"][0]["held"][0]["kwh"], 24000.);
    assert_eq!(column(&held, "total"), column(&planned, "bill"));
    let audit = scratch.json("audit --data data");
    assert!(each(&audit["findings"]).all(|finding| finding["level"] == "note"));

    let accepted = scratch.json(&settle("spike.csv --accept"));
    assert_eq!(accepted["status"], "final");
    assert!(column(&accepted, "imported_kwh")[0] > 24000.);
    let replaced = scratch.json(&settle("readings.csv --accept"));
    assert_eq!(column(&replaced, "total"), column(&planned, "bill"));
}

#[test]
fn files_that_disagree_or_cannot_be_read_change_nothing() {
    let (scratch, _) = negotiated();
    let before = scratch.ok("journal export --data data");
    with_reading(&scratch, "other.csv", "0.777");
    with_reading(&scratch, "broken.csv", "1.2.3");
    scratch.fails(
        &settle("readings.csv other.csv"),
        2,
        &["other.csv", "0.777"],
    );
    scratch.fails(
        &settle("readings.csv broken.csv"),
        2,
        &["broken.csv", "line 41"],
    );
    assert_eq!(scratch.ok("journal export --data data"), before);
}

#[test]
fn statements_are_whole_cents_that_add_up_to_the_cost() {
    let (scratch, street) = (Scratch::new(), example("street/community.toml"));
    let days = scratch.json(&format!("run {street} --date {DAY} --days 3 --data data"));
    scratch.write("readings.csv", followed(&days));
    let bills = scratch.json(&format!("{} --days 3", settle("readings.csv")));
    let cost: f64 = each(&bills).map(|day| day["cost"].as_f64().unwrap()).sum();

    let statements = scratch.json("statement --data data --month 2026-06");
    let cents = column(&statements, "total")
        .into_iter()
        .map(|total| total * 100.);
    assert!(
        cents
            .clone()
            .all(|cents| (cents - cents.round()).abs() < 1e-6)
    );
    assert_eq!(cents.map(f64::round).sum::<f64>(), (cost * 100.).round());
    let sheet = scratch.ok("statement --data data --month 2026-06 --csv");
    assert_eq!(sheet.lines().count(), 1 + 7);
}

#[test]
fn an_auditor_sets_the_journals_readings_beside_the_meter_files() {
    let (scratch, day) = negotiated();
    with_reading(&scratch, "altered.csv", "0.777");
    scratch.ok(&settle("altered.csv"));
    let all = 8 * each(&day["slots"]).count();
    let audit = |file| scratch.json(&format!("audit --data data --readings {file}"));
    assert_eq!(audit("altered.csv")["readings_matched"], all);
    let against = audit("readings.csv");
    assert_eq!(against["readings_matched"], all - 1);
    let finding = &against["findings"][0];
    assert_eq!(finding["kind"], "readings-differ");
    assert!(finding["explanation"].as_str().unwrap().contains("0.777"));
}

#[test]
fn an_auditor_sees_readings_that_settlement_left_out() {
    let (scratch, _) = negotiated();
    let all = scratch.read("readings.csv");
    let rows: Vec<&str> = all.lines().collect();
    scratch.write("most.csv", rows[..rows.len() - 12].join("\n"));
    scratch.ok(&settle("most.csv"));
    let audit = scratch.ok("audit --data data --readings readings.csv");
    assert!(audit.contains("lacks or contradicts 12 "), "{audit}");
}

#[test]
fn a_meter_that_is_listed_late_counts_for_the_earlier_days() {
    let (scratch, path) = (Scratch::new(), example("textbook/inflated-claim.toml"));
    let path = &shlex::split(&path).unwrap()[0];
    scratch.copy(path, "claim.toml");
    let readings = scratch.read(&path.replace(".toml", "-readings.csv"));
    scratch.write("readings.csv", readings.replace(",a,", ",ES001,"));
    scratch.ok(&format!("run claim.toml --date {DAY} --data data"));
    scratch.fails(&settle("readings.csv"), 0, &["\"ES001\""]);

    scratch.edit(
        "claim.toml",
        "id = \"a\"",
        "id = \"a\"\nmeters = [\"ES001\"]",
    );
    scratch.ok("run claim.toml --date 2026-06-02 --data data");
    let day = scratch.json(&settle("readings.csv"));
    assert_eq!(
        (&day["status"], &day["cost"]),
        (&"final".into(), &1224.0.into())
    );
    let audit = scratch.json("audit --data data --readings readings.csv");
    assert_eq!(audit["readings_matched"], 9);
}
