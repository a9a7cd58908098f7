//! Readings are recorded by meter and direction, in their day's own zone, and with their own quality.

use serde_json::{Value, json};

use super::{flats, hourly, run, settle, verified};
use crate::support::{Scratch, column, each};

fn recorded(scratch: &Scratch) -> Vec<Value> {
    verified(scratch, "");
    let export = scratch.read("export.jsonl");
    let events = export
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    events
        .map(|it| it["body"]["event"]["read"].clone())
        .filter(Value::is_object)
        .collect()
}

#[test]
fn both_directions_are_recorded_with_the_upload_that_brought_them() {
    let scratch = flats();
    (1..=2).for_each(|day| drop(run(&scratch, day)));
    let rows = hourly(1..=2, &[("a", 0.7)]).replace(",0.7", ",0.7,0.2");
    scratch.write("gross.csv", rows.replace("kwh", "import_kwh,export_kwh"));
    let days = scratch.json("settle --data data --date 2026-06-01 --days 2 --readings gross.csv");
    assert_eq!(days[0]["households"][0]["imported_kwh"], 12.);
    settle(&scratch, 2, &[("flat-12", -0.3)], "");

    let reads = recorded(&scratch);
    let first = |it: &Value| {
        json!([
            it["meters"][0]["meter"],
            it["meters"][0]["import"][0],
            it["meters"][0]["export"][0]
        ])
    };
    let expected = [
        json!(["a", 700, 200]),
        json!(["a", 700, 200]),
        json!(["flat-12", 0, 300]),
    ];
    assert_eq!(reads.iter().map(first).collect::<Vec<_>>(), expected);
    assert!(reads[0]["upload"] == reads[1]["upload"] && reads[1]["upload"] != reads[2]["upload"]);
}

#[test]
fn a_homes_meters_may_come_in_separate_uploads() {
    let scratch = flats();
    scratch.edit(
        "flats.toml",
        "id = \"flat-12\"",
        "id = \"flat-12\"\nmeters = [\"house\", \"pump\"]",
    );
    scratch.write(
        "loads.csv",
        hourly(1..=1, &[("a", 0.5), ("house", 0.25), ("pump", 0.25)]),
    );
    run(&scratch, 1);
    assert_eq!(
        settle(&scratch, 1, &[("a", 0.5), ("house", 1.)], "")["households"][1]["missing_slots"],
        24
    );
    let kwh = |meter, kwh| {
        column(
            &settle(&scratch, 1, &[(meter, kwh)], "--only-new"),
            "imported_kwh",
        )[1]
    };
    assert_eq!(kwh("pump", 2.), 72.);
    // Two corrections that cancel bring the first sum back, but an old file changes nothing.
    assert_eq!(
        [kwh("house", 2.), kwh("pump", 1.), kwh("house", 1.)],
        [96., 72., 72.]
    );
    verified(&scratch, "");
}

#[test]
fn an_accepted_estimate_stays_an_estimate() {
    let scratch = flats();
    run(&scratch, 1);
    let rows = hourly(1..=1, &[("a", 0.5), ("flat-12", 80.)]);
    let rows = rows
        .replace(",0.5", ",0.5,measured")
        .replace(",80", ",80,estimated");
    scratch.write("flagged.csv", rows.replace("kwh", "kwh,quality"));
    let line = "settle --data data --date 2026-06-01 --readings flagged.csv";
    assert_eq!(
        each(&scratch.json(line)["households"][1]["held"]).count(),
        24
    );

    let accepted = scratch.json(&format!("{line} --accept"));
    let flat = &accepted["households"][1];
    assert_eq!(accepted["status"], "provisional");
    assert_eq!(
        json!([
            flat["imported_kwh"],
            flat["estimated_slots"],
            flat["penalty"],
            flat["held"]
        ]),
        json!([1920., 24, 0., []])
    );
    let measured = settle(&scratch, 1, &[("flat-12", 1.)], "");
    assert_eq!(
        (&measured["status"], column(&measured, "imported_kwh")[1]),
        (&"final".into(), 24.)
    );
    verified(&scratch, "");
}

#[test]
fn a_day_is_read_in_its_own_zone_after_the_community_has_moved() {
    let scratch = flats();
    scratch.edit("flats.toml", "UTC", "Europe/Madrid");
    scratch.write(
        "loads.csv",
        hourly(1..=9, &[("a", 0.5), ("flat-12", 0.5)])
            .replace("06-01T", "05-31T")
            .replace("06-09T", "06-01T"),
    );
    run(&scratch, 1);
    // In local time, the day's last hour holds half of its energy.
    let local = hourly(1..=1, &[("a", 0.5), ("flat-12", 0.2)])
        .replace("23:00:00Z,flat-12,0.2", "23:00:00Z,flat-12,5");
    scratch.write("local.csv", local.replace('Z', ""));
    let line = "settle --data data --date 2026-06-01 --readings local.csv";
    let before = scratch.json(line);
    assert_eq!(column(&before, "imported_kwh"), [12., 9.6]);

    scratch.edit("flats.toml", "Europe/Madrid", "Europe/London");
    run(&scratch, 3);
    assert_eq!(scratch.json(line), before);
    assert_eq!(
        scratch.json("audit --data data --readings local.csv")["readings_matched"],
        48
    );
    let served = crate::console::Served::start(&scratch, "serve --data data");
    let (token, file) = (
        scratch.read("data/keys/metering.token"),
        scratch.read("local.csv"),
    );
    let (_, answer) = crate::support::http(
        served.port,
        "/v1/readings",
        Some(&token),
        Some(file.as_bytes()),
    )
    .unwrap();
    assert_eq!(
        serde_json::from_str::<Value>(&answer).unwrap(),
        json!({ "dates": ["2026-06-01"], "changed": 0, "notes": [] })
    );
}
