//! An audit with the auditor's own files, and what it says that it did not check.

use serde_json::json;

use super::{findings, flats, hourly, run, settle};
use crate::support::{Scratch, each};

fn settled(days: u32) -> Scratch {
    let scratch = flats();
    for day in 1..=days {
        run(&scratch, day);
        settle(&scratch, day, &[("a", 0.6), ("flat-12", 0.5)], "");
    }
    scratch
}

#[test]
fn readings_outside_the_files_are_counted_and_said() {
    let scratch = settled(2);
    scratch.write("part.csv", hourly(1..=1, &[("a", 0.6)]));
    let line = "audit --data data --readings part.csv";
    let audit = scratch.json(line);
    assert_eq!(
        json!([audit["readings_matched"], audit["readings_unchecked"]]),
        json!([24, 72])
    );
    assert!(
        audit["cannot_show"]
            .to_string()
            .contains("72 readings outside the files")
    );
    assert!(
        scratch
            .ok(line)
            .contains("24 agree with the meter files, and 72 lie outside")
    );
    assert_eq!(
        scratch.json(&format!("{line} --date 2026-06-01"))["readings_unchecked"],
        24
    );
}

#[test]
fn an_original_is_taken_together_with_its_correction() {
    let scratch = settled(1);
    scratch.copy("readings.csv", "original.csv");
    scratch.write("correction.csv", hourly(1..=1, &[("a", 0.7)]));
    let audit = |files: &str| scratch.json(&format!("audit --data data --readings {files}"));
    assert_eq!(
        findings(&audit("original.csv correction.csv")),
        ["note readings-in-doubt"]
    );

    scratch.ok("settle --data data --date 2026-06-01 --readings correction.csv");
    for files in ["original.csv correction.csv", "correction.csv original.csv"] {
        assert_eq!(
            (
                findings(&audit(files)).len(),
                &audit(files)["readings_matched"]
            ),
            (0, &48.into())
        );
    }
    assert_eq!(
        findings(&audit("original.csv")),
        ["suspicion readings-differ"]
    );
}

#[test]
fn the_journals_prices_are_set_beside_the_auditors_own() {
    let scratch = settled(2);
    let rows: String = (0..24)
        .map(|hour| format!("2026-06-01T{hour:02}:00:00Z,100\n"))
        .collect();
    scratch.write("prices.csv", format!("timestamp,price_per_mwh\n{rows}"));
    let audit = |file: &str| scratch.json(&format!("audit --data data --prices {file}"));
    let honest = audit("prices.csv");
    assert_eq!(
        json!([
            findings(&honest),
            honest["prices_matched"],
            honest["prices_unchecked"]
        ]),
        json!([[], 24, 24])
    );
    assert!(
        honest["cannot_show"]
            .to_string()
            .contains("rest of the tariff")
    );
    assert!(
        scratch.json("audit --data data")["cannot_show"]
            .to_string()
            .contains("--prices")
    );
    scratch.fails(
        "audit --data data --prices prices.csv --date 2026-06-02",
        2,
        &["covers no whole day"],
    );
    scratch.fails(
        "audit --data data --prices nowhere.csv",
        2,
        &["nowhere.csv"],
    );

    scratch.edit("prices.csv", "18:00:00Z,100", "18:00:00Z,90");
    let other = audit("prices.csv");
    assert_eq!(findings(&other), ["suspicion prices-differ"]);
    assert!(
        other["findings"][0]["explanation"]
            .to_string()
            .contains("0.1 EUR a kWh in the journal and 0.09")
    );

    assert_eq!(audit("flats.toml")["prices_matched"], 48);
    scratch.edit("flats.toml", "slope = 0.01", "slope = 0.001");
    assert_eq!(
        findings(&audit("flats.toml")),
        ["suspicion prices-differ"; 2]
    );
}

#[test]
fn a_report_shows_nobodys_absences() {
    let scratch = flats();
    for day in 1..=9 {
        run(&scratch, day);
        let used = [0.05, 0.05, 0.05, 0.05, 0.05, 0., 0.5, 0.5, 0.5][day as usize - 1];
        settle(&scratch, day, &[("a", 0.6), ("flat-12", used)], "");
    }
    let audit = scratch.json("audit --data data");
    let has = |kind: &str| each(&audit["findings"]).any(|it| it["kind"] == kind);
    assert!(has("absence") && has("meter-fault"), "{audit}");
    assert!(!scratch.ok("audit --data data").contains("planned on 2026"));
    scratch.ok("report --data data --out report.html");
    let html = scratch.read("report.html");
    let (_, findings) = html.split_once("<h2>Audit").unwrap();
    let (findings, _) = findings.split_once("<h2>Statements").unwrap();
    assert!(
        !findings.contains("flat-12") && findings.contains("not shown"),
        "{findings}"
    );
}
