//! What each released format version stored still opens, whole. Never regenerate a fixture: add one.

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

fn unpacked(archive: &str) -> Scratch {
    let (scratch, root) = (Scratch::new(), env!("CARGO_MANIFEST_DIR"));
    let fixture = File::open(format!("{root}/tests/fixtures/{archive}"));
    let mut fixture = zip::ZipArchive::new(fixture.unwrap()).unwrap();
    fixture.extract(scratch.root()).unwrap();
    scratch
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
    assert_kept(
        &saved("bills.json"),
        &scratch.json("replay export.jsonl --date 2026-06-01 --days 2"),
    );
    assert_kept(&saved("run.json"), &scratch.json(&format!("{run} 2")));

    scratch.ok(&format!("{run} 3"));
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
            &serde_json::from_str(&saved).unwrap(),
            &scratch.json(&format!("statement --export {export}")),
        );
        scratch.ok(&format!("run {town}/community.toml --date {next} {data}"));
    }
}
