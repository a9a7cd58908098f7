//! Who is billed for what: memberships, meters, rule sets, days with no market, and the index.

mod auditing;
mod keys;
mod members;
mod readings;
mod restores;
mod rules;

use std::ops::RangeInclusive;

use serde_json::Value;

use crate::support::{Scratch, column, each};

/// A community file in which each slot costs `0.1·L + 0.01·L²`, and every home is forecast to take
/// 0.5 kWh an hour.
const FILE: &str = r#"name = "Flats"
time_zone = "UTC"
currency = "EUR"
slot_minutes = 60
loads = "loads.csv"
tariff = { kind = "quadratic", price = 0.1, slope = 0.01 }

[[household]]
id = "a"
device = [{ kind = "ev", power_kw = 3, energy_kwh = 3, from = "17:00", to = "24:00" }]

[[household]]
id = "flat-12"
"#;

pub fn flats() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("flats.toml", FILE);
    scratch.write("loads.csv", hourly(1..=9, &[("a", 0.5), ("flat-12", 0.5)]));
    scratch
}

/// A meter file for these days of June, with the same energy in every hour.
pub fn hourly(days: RangeInclusive<u32>, meters: &[(&str, f64)]) -> String {
    let stamps =
        days.flat_map(|day| (0..24).map(move |hour| format!("2026-06-{day:02}T{hour:02}:00:00Z")));
    let rows = stamps.flat_map(|at| {
        meters
            .iter()
            .map(move |(id, kwh)| format!("{at},{id},{kwh}\n"))
    });
    format!("timestamp,household,kwh\n{}", rows.collect::<String>())
}

#[track_caller]
pub fn run(scratch: &Scratch, day: u32) -> Value {
    scratch.json(&format!(
        "run flats.toml --data data --date 2026-06-{day:02}"
    ))
}

#[track_caller]
pub fn settle(scratch: &Scratch, day: u32, meters: &[(&str, f64)], options: &str) -> Value {
    scratch.write("readings.csv", hourly(day..=day, meters));
    scratch.json(&format!(
        "settle --data data --date 2026-06-{day:02} --readings readings.csv {options}"
    ))
}

/// Writes `export.jsonl`, which must verify.
#[track_caller]
pub fn verified(scratch: &Scratch, options: &str) -> Value {
    scratch.write("export.jsonl", scratch.ok("journal export --data data"));
    scratch.json(&format!("journal verify export.jsonl {options}"))
}

/// Each finding on the journal itself, as `level kind`.
pub fn findings(audit: &Value) -> Vec<String> {
    let name = |it: &Value| {
        format!(
            "{} {}",
            it["level"].as_str().unwrap(),
            it["kind"].as_str().unwrap()
        )
    };
    each(&audit["findings"])
        .filter(|it| it["household"].is_null())
        .map(name)
        .collect()
}

/// Copies a folder with all that it holds.
pub fn copy_folder(scratch: &Scratch, from: &str, to: &str) {
    assert!(
        scratch
            .program("cp", &format!("-a {from} {to}"))
            .status()
            .unwrap()
            .success()
    );
}

#[test]
fn throwing_the_index_away_or_spoiling_it_changes_no_output() {
    let scratch = crate::trades::traded();
    scratch.ok(&crate::trades::settle("--data data"));
    let outputs = || {
        scratch.ok("report --data data --out report.html");
        let lines =
            ["statement --data data --json", "audit --data data --json"].map(|it| scratch.ok(it));
        (
            lines,
            scratch.ok(&crate::trades::settle("--data data")),
            scratch.read("report.html"),
        )
    };
    let (before, entry) = (outputs(), "data/index/2026-06-01.json.gz");
    scratch.write("export.jsonl", scratch.ok("journal export --data data"));
    assert_eq!(
        scratch.ok("statement --export export.jsonl --json"),
        before.0[0]
    );

    scratch.remove("data/index");
    assert_eq!(outputs(), before);
    let whole = std::fs::read(scratch.path(entry)).expect("the index is made again");
    scratch.write(entry, &whole[..whole.len() / 2]);
    assert_eq!(outputs(), before);

    // The index entry is edited so that it is well formed, but gives the day another price.
    let edit = format!(
        "-c 'zcat {entry} | sed -E s/price.:.[0-9]/\\&1/ | gzip > edited && mv edited {entry}'"
    );
    let unpacked = || crate::support::Ran::of(scratch.program("zcat", entry)).out;
    let honest = unpacked();
    assert!(scratch.program("sh", &edit).status().unwrap().success());
    assert_ne!(unpacked(), honest);
    assert_eq!(outputs(), before);
    assert_eq!(unpacked(), honest);
}

#[test]
fn a_period_is_read_without_the_days_outside_it() {
    let scratch = flats();
    for day in 1..=5 {
        run(&scratch, day);
        settle(&scratch, day, &[("a", 0.6), ("flat-12", 0.4)], "");
    }
    verified(&scratch, "");
    let period = "--date 2026-06-03 --json";
    let whole = scratch.ok(&format!("statement --export export.jsonl {period}"));
    scratch.remove("data/index");
    assert_eq!(
        scratch.ok(&format!("statement --data data {period}")),
        whole
    );
    assert_eq!(
        std::fs::read_dir(scratch.path("data/index"))
            .unwrap()
            .count(),
        1
    );
    let audit = scratch.json("audit --data data --date 2026-06-03");
    assert_eq!(audit["closed_days"], serde_json::json!(["2026-06-03"]));
    assert!(
        audit["cannot_show"]
            .to_string()
            .contains("days outside the period")
    );

    let served = crate::console::Served::start(&scratch, "serve --data data");
    assert_eq!(
        scratch.ok(&format!("statement {} {period}", served.as_manager())),
        whole
    );
    let (route, token) = (
        "/v1/export?from=2026-06-03&to=2026-06-03",
        scratch.read("data/keys/manager.token"),
    );
    let (_, excerpt) = crate::support::http(served.port, route, Some(&token), None).unwrap();
    assert!(
        excerpt.contains("\"date\":\"2026-06-03\"")
            && excerpt.len() < scratch.read("export.jsonl").len() / 3
    );
    // An excerpt never passes for a whole journal.
    scratch.write("excerpt.jsonl", excerpt);
    scratch.fails("journal verify excerpt.jsonl", 1, &["is missing"]);
    let absent = format!("statement {} --date 2026-07-01", served.as_manager());
    scratch.fails(&absent, 2, &["no closed market for 2026-07-01"]);
}

#[test]
fn a_community_is_billed_with_no_market_at_all() {
    let scratch = flats();
    let meters = [("a", 1.5), ("flat-12", 0.5)];
    // Each of 24 slots costs 0.1·2 + 0.01·2² = 0.24, which is shared 3 to 1.
    let day = settle(&scratch, 1, &meters, "--community flats.toml");
    assert_eq!(
        (&day["status"], &day["cost"]),
        (&"final".into(), &5.76.into())
    );
    assert_eq!(
        (column(&day, "total"), column(&day, "penalty")),
        (vec![4.32, 1.44], vec![0.; 2])
    );
    let verdict = verified(&scratch, "--trust data/keys/public.json");
    assert_eq!(verdict["heads"]["market"]["number"], 0);
    assert_eq!(scratch.json("replay export.jsonl --date 2026-06-01"), day);

    // A missing reading leaves the day provisional, and a correction needs no community file.
    assert_eq!(
        settle(&scratch, 2, &meters[..1], "--community flats.toml")["status"],
        "provisional"
    );
    assert_eq!(settle(&scratch, 2, &meters, "")["revision"], 2);
    scratch.fails(
        "run flats.toml --data data --date 2026-06-02",
        2,
        &["billed with no market"],
    );

    // Settlement's key can change, and a market can follow, under the keys that the auditor was given.
    scratch.copy("data/keys/public.json", "given.json");
    scratch.ok("keys replace settlement --keys data/keys");
    settle(&scratch, 3, &meters, "--community flats.toml");
    verified(&scratch, "--trust given.json");
    run(&scratch, 4);
    settle(&scratch, 4, &meters, "");
    assert_eq!(findings(&verified(&scratch, "--trust given.json")), [""; 0]);
    let statements = scratch.json("statement --data data");
    assert_eq!(
        (&statements["cost"], column(&statements, "days")),
        (&23.04.into(), vec![4.; 2])
    );
    scratch.ok("report --data data --out report.html");
    assert!(scratch.read("report.html").contains("No market"));

    let (served, token) = (
        crate::console::Served::start(&scratch, "serve --data data"),
        scratch.read("data/keys/manager.token"),
    );
    assert_eq!(
        served.get("/v1/days", &token)["rows"][3]["has_market"],
        false
    );
    assert_eq!(
        served.get("/v1/days/2026-06-01/household?id=a", &token)["bill"]["total"],
        4.32
    );
}

#[test]
fn a_report_replaces_only_an_earlier_page() {
    let scratch = flats();
    run(&scratch, 1);
    verified(&scratch, "");
    scratch.write("mine.html", "<!doctype html><p>My own page</p>");
    for file in [
        "export.jsonl",
        "data/keys/operator.nk",
        "flats.toml",
        "mine.html",
    ] {
        let before = scratch.read(file);
        scratch.fails(
            &format!("report --export export.jsonl --out {file}"),
            2,
            &["name another file"],
        );
        scratch.fails(
            &format!("study compare flats.toml --date 2026-06-01 --html {file}"),
            2,
            &["name another file"],
        );
        assert_eq!(scratch.read(file), before);
    }
    scratch.write("empty.html", "");
    for _ in 0..2 {
        scratch.ok("report --export export.jsonl --out empty.html");
    }
}

#[test]
fn of_two_first_runs_at_once_neither_blames_the_keys() {
    let scratch = flats();
    let line = "run flats.toml --data data --date 2026-06-01 --json";
    let both = std::thread::scope(|scope| {
        [(); 2]
            .map(|()| scope.spawn(|| scratch.run(line)))
            .map(|it| it.join().unwrap())
    });
    assert!(both.iter().any(|ran| ran.code == Some(0)), "{both:?}");
    for ran in both {
        assert!(
            ran.code == Some(0) || ran.err.contains("in use by another process"),
            "{ran:?}"
        );
    }
    verified(&scratch, "--trust data/keys/public.json");
}
