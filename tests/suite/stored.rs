//! Data stored by each released format version must still open in full. Never regenerate a fixture:
//! add a new one.

use std::fs::File;

use serde_json::Value;

use crate::support::{Scratch, each};

/// Every field of `then` is still there, with its value. Later releases may add more.
#[track_caller]
fn assert_kept(then: &Value, now: &Value) {
    match (then, now) {
        (Value::Object(fields), _) => fields
            .iter()
            .for_each(|(key, it)| assert_kept(it, &now[key])),
        (Value::Array(items), Value::Array(now)) if items.len() == now.len() => {
            items
                .iter()
                .zip(now)
                .for_each(|(then, now)| assert_kept(then, now));
        }
        _ => assert_eq!(then, now),
    }
}

/// Reads stored statements without their `baseline`. That figure came from the forecast, and is now
/// worked out under the weather and habits that the meters show.
fn statements(saved: &str) -> Value {
    let mut saved: Value = serde_json::from_str(saved).unwrap();
    for home in saved["households"].as_array_mut().unwrap() {
        assert!(home.as_object_mut().unwrap().remove("baseline").is_some());
    }
    saved
}

pub fn unpacked(archive: &str) -> Scratch {
    let (scratch, root) = (Scratch::new(), env!("CARGO_MANIFEST_DIR"));
    let fixture = File::open(format!("{root}/tests/fixtures/{archive}"));
    let mut fixture = zip::ZipArchive::new(fixture.unwrap()).unwrap();
    fixture.extract(scratch.root()).unwrap();
    scratch
}

/// Negotiates a new day, and bills it from meters that keep to the plan.
#[track_caller]
fn takes_a_new_day(scratch: &Scratch, community: &str, date: &str, data: &str) {
    let day = format!("--date {date} --data {data}");
    let plan = scratch.json(&format!("run {community} {day}"));
    let rows = each(&plan["households"]).flat_map(|home| {
        let slots = each(&plan["slots"]).zip(each(&home["load_kwh"]));
        slots.map(move |(at, kwh)| format!("{at},{},{kwh}\n", home["id"]))
    });
    let rows: String = rows.collect();
    scratch.write("new.csv", format!("timestamp,household,kwh\n{rows}"));
    let bills = scratch.json(&format!("settle {day} --readings new.csv"));
    assert_eq!(bills["status"], "final");
    scratch.write(
        "new.jsonl",
        scratch.ok(&format!("journal export --data {data}")),
    );
    scratch.ok(&format!(
        "journal verify new.jsonl --trust {data}/keys/public.json"
    ));
}

#[test]
fn version_1_opens_and_carries_on() {
    let scratch = unpacked("v1.zip");
    let saved = |name| serde_json::from_str::<Value>(&scratch.read(name)).unwrap();
    let run = "run street/community.toml --date 2026-06-01 --data data --days";

    assert_eq!(
        scratch.ok("journal export --data data"),
        scratch.read("export.jsonl")
    );
    assert_eq!(
        scratch.ok("receipts --data data"),
        scratch.read("receipts.jsonl")
    );
    scratch
        .ok("journal verify export.jsonl --trust data/keys/public.json --receipts receipts.jsonl");
    scratch.fails("journal verify receipts.jsonl", 2, &["holds receipts"]);
    assert_kept(
        &saved("bills.json"),
        &scratch.json("replay export.jsonl --date 2026-06-01 --days 2"),
    );
    assert_kept(&saved("run.json"), &scratch.json(&format!("{run} 2")));

    takes_a_new_day(&scratch, "street/community.toml", "2026-06-03", "data");
    assert_kept(
        &saved("bills.json"),
        &scratch.json("replay new.jsonl --date 2026-06-01 --days 2"),
    );
    let audit = scratch.json("audit --data data");
    assert_eq!(each(&audit["closed_days"]).count(), 3);
    assert!(each(&audit["findings"]).all(|finding| finding["level"] != "proof"));
}

/// Each folder is a community that has run some of the other markets.
#[test]
fn version_1_with_every_mechanism_and_trade_opens_and_carries_on() {
    let scratch = unpacked("v1-markets.zip");
    for (town, next) in [
        ("feeder", "2026-01-18"),
        ("discharge", "2026-06-02"),
        ("tender", "2026-06-02"),
    ] {
        let (data, export) = (
            format!("--data {town}/data"),
            format!("{town}/export.jsonl"),
        );
        assert_eq!(
            scratch.ok(&format!("journal export {data}")),
            scratch.read(&export)
        );
        scratch.write("receipts.jsonl", scratch.ok(&format!("receipts {data}")));
        scratch.ok(&format!(
            "journal verify {export} --trust {town}/data/keys/public.json --receipts receipts.jsonl"
        ));
        let saved = scratch.read(&format!("{town}/statements.json"));
        assert_kept(
            &statements(&saved),
            &scratch.json(&format!("statement --export {export}")),
        );
        let (community, data) = (format!("{town}/community.toml"), format!("{town}/data"));
        takes_a_new_day(&scratch, &community, next, &data);
    }
}

#[test]
fn version_2_opens_and_carries_on() {
    let scratch = unpacked("v2.zip");
    for (command, saved) in [
        ("journal export", "export.jsonl"),
        ("receipts", "receipts.jsonl"),
    ] {
        assert_eq!(
            scratch.ok(&format!("{command} --data data")),
            scratch.read(saved)
        );
    }
    scratch.ok("journal verify export.jsonl --trust given.json --receipts receipts.jsonl");
    let saved = statements(&scratch.read("statements.json"));
    for source in ["--data data", "--export export.jsonl"] {
        assert_kept(&saved, &scratch.json(&format!("statement {source}")));
    }
    takes_a_new_day(&scratch, "flats.toml", "2026-06-06", "data");
}

#[test]
fn version_2_with_sharing_opens_and_carries_on() {
    let scratch = unpacked("v2-sharing.zip");
    let export = scratch.ok("journal export --data data");
    assert_eq!(export, scratch.read("export.jsonl"));
    assert!(export.contains("\"held\"") && export.contains("\"allocation\""));
    scratch.write("receipts.jsonl", scratch.ok("receipts --data data"));
    scratch
        .ok("journal verify export.jsonl --trust data/keys/public.json --receipts receipts.jsonl");
    let saved = serde_json::from_str(&scratch.read("statements.json")).unwrap();
    for source in ["--data data", "--export export.jsonl"] {
        assert_kept(&saved, &scratch.json(&format!("statement {source}")));
    }
    takes_a_new_day(&scratch, "community.toml", "2026-06-04", "data");
}

#[test]
fn version_3_with_documents_and_invited_homes_opens_and_carries_on() {
    let scratch = unpacked("v3.zip");
    let saved = |name: &str| serde_json::from_str::<Value>(&scratch.read(name)).unwrap();
    for town in ["month", "live"] {
        let (data, export) = (
            format!("--data {town}/data"),
            format!("{town}/export.jsonl"),
        );
        assert_eq!(
            scratch.ok(&format!("journal export {data}")),
            scratch.read(&export)
        );
        scratch.ok(&format!(
            "journal verify {export} --trust {town}/data/keys/public.json"
        ));
        for source in [data, format!("--export {export}")] {
            assert_kept(
                &saved(&format!("{town}/statements.json")),
                &scratch.json(&format!("statement {source}")),
            );
        }
    }
    for (command, name) in [("history", "history"), ("documents list", "documents")] {
        assert_kept(
            &saved(&format!("month/{name}.json")),
            &scratch.json(&format!("{command} --data month/data")),
        );
    }
    scratch.ok("journal restore month/backup.zip --data restored --service settlement");
    assert_kept(
        &saved("month/documents.json"),
        &scratch.json("documents list --data restored --keys month/data/keys"),
    );
    scratch.ok("documents mark returned 2026-0001 --data month/data --yes");

    assert_eq!(
        scratch.ok("receipts --data live/home"),
        scratch.read("live/receipts.jsonl")
    );
    scratch.ok("journal verify live/export.jsonl --receipts live/receipts.jsonl");
    let served = crate::console::Served::start(&scratch, "serve --data live/data");
    let [home, auditor] = [
        &saved("live/home/joined.json")["welcome"],
        &saved("live/auditor.json"),
    ]
    .map(|it| it["token"].as_str().unwrap().to_owned());
    assert_eq!(served.get("/v1/member/home", &home)["has_key"], true);
    assert_eq!(served.get("/v1/findings", &auditor)["proofs"], 0);
}

#[test]
fn version_1_records_can_leave_for_an_archive_and_come_back() {
    use wattcommons_journal::{Journal, Store, archive};
    let scratch = unpacked("v1.zip");
    let open = || Store::open(&scratch.path("data/operator")).unwrap();
    scratch.write("data/archive/june", "");
    let file = File::create(scratch.path("data/archive/june")).unwrap();
    let pieces = {
        let (market, own) = (Journal::new(open()), Journal::new(Store::memory()));
        let span = jiff::civil::date(2026, 6, 1)..=jiff::civil::date(2026, 6, 30);
        let pieces = archive::write((&market, &own), span, (&file, "june")).unwrap();
        market.remove(&pieces).unwrap();
        pieces
    };
    let export = "journal export --data data";
    assert_eq!(scratch.ok(export), scratch.read("export.jsonl"));
    scratch.copy("data/archive/june", "kept");
    scratch.remove("data/archive");
    scratch.fails(export, 1, &["archive/june"]);
    scratch.copy("kept", "data/archive/june");
    Journal::<wattcommons_protocol::MarketEvent>::new(open())
        .bring_back(&pieces)
        .unwrap();
    scratch.remove("data/archive");
    assert_eq!(scratch.ok(export), scratch.read("export.jsonl"));
}
