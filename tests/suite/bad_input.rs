//! Bad input exits with 2 and names its place, before anything is written.

use crate::support::{DAY, Scratch, free_port};

const FILE: &str = r#"name = "Lane"
time_zone = "UTC"
currency = "EUR"
slot_minutes = 720
loads = "loads.csv"

[tariff]
kind = "quadratic"
price = 0.2
slope = 0.01

[market]
billing = "pts"

[[household]]
id = "a"
device = [{ kind = "ev", power_kw = 1, energy_kwh = 12, from = "00:00", to = "24:00" }]

[[household]]
id = "b"
"#;

const LOADS: &str = "timestamp,household,kwh
2026-06-01T00:00:00Z,a,1
2026-06-01T12:00:00Z,a,2
2026-06-01T00:00:00Z,b,3
2026-06-01T12:00:00Z,b,4
";

fn lane() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("lane.toml", FILE);
    scratch.write("loads.csv", LOADS);
    scratch
}

#[test]
fn each_fault_in_a_community_is_named() {
    let quadratic = "kind = \"quadratic\"\nprice = 0.2\nslope = 0.01";
    let peak = "kind = \"peak\"\nprice = 0.2\npeak_per_kw = 1";
    let cases: [(&str, &str, &str, &[&str]); 7] = [
        (
            "loads.csv",
            "2026-06-01T12:00:00Z,b,4\n",
            "",
            &["\"b\"", "12:00"],
        ),
        ("loads.csv", "b,3", "b,three", &["loads.csv", "line 4"]),
        (
            "lane.toml",
            "slope =",
            "slop =",
            &["lane.toml", "10", "slope"],
        ),
        (
            "lane.toml",
            "id = \"b\"",
            "id = \"a\"",
            &["lane.toml", "20", "\"a\""],
        ),
        (
            "lane.toml",
            "price = 0.2",
            "price = nan",
            &["lane.toml", "9", "price"],
        ),
        (
            "lane.toml",
            "power_kw = 1",
            "power_kw = -1",
            &["17", "power_kw"],
        ),
        ("lane.toml", quadratic, peak, &["billing", "ptc-fixed"]),
    ];
    let line = format!("run lane.toml --date {DAY} --data data");
    lane().ok(&line);
    for (file, old, new, words) in cases {
        let scratch = lane();
        scratch.edit(file, old, new);
        assert_eq!(scratch.fails(&line, 2, words).out, "");
        assert!(!scratch.path("data").exists(), "{new}");
    }
}

#[test]
fn a_fault_on_a_later_day_stops_the_earlier_days_too() {
    let scratch = lane();
    let line = format!("run lane.toml --date {DAY} --days 2 --data data");
    scratch.fails(&line, 2, &["2026-06-02"]);
    assert!(!scratch.path("data").exists());
}

#[test]
fn wrong_paths_and_dates_are_named() {
    let scratch = lane();
    scratch.ok(&format!("run lane.toml --date {DAY} --data data"));
    scratch.write("export.jsonl", scratch.ok("journal export --data data"));
    scratch.write("other.toml", FILE.replace("Lane", "Other"));
    let cases = [
        ("run none.toml --date 2026-06-01 --data x", "none.toml"),
        ("run lane.toml --date 2026-02-30 --data x", "YYYY-MM-DD"),
        (
            "run lane.toml --date 2026-06-01 --data loads.csv",
            "not a folder",
        ),
        (
            "run lane.toml --date 2026-06-01 --data x --nats ::",
            "NATS address",
        ),
        (
            "run other.toml --date 2026-06-01 --data data",
            "another data folder",
        ),
        (
            "settle --data x --date 2026-06-01 --readings loads.csv",
            "holds no",
        ),
        (
            "settle --data data --date 2026-06-05 --readings loads.csv",
            "2026-06-05",
        ),
        (
            "settle --data data --date 2026-06-01 --readings none.csv",
            "none.csv",
        ),
        ("audit --data data --date 2026-07-01", "covers 2026-06-01"),
        ("replay export.jsonl --date 2026-07-01", "covers 2026-06-01"),
        ("audit --export loads.csv", "not the output"),
        ("audit --data data --readings loads.csv", "settled day"),
        ("statement --data data --household z", "\"z\""),
        ("init . --date 2026-06-01", "loads.csv"),
        ("init x --date 2026-06-01 --homes 1000000", "20000"),
    ];
    for (line, word) in cases {
        scratch.fails(line, 2, &[word]);
        assert!(!scratch.path("x").exists(), "{line}");
    }
}

#[test]
fn a_server_that_does_not_answer_is_named_without_its_password() {
    let address = format!("127.0.0.1:{}", free_port());
    let line = format!("run lane.toml --date {DAY} --data data --nats nats://me:sesame@{address}");
    assert!(!lane().fails(&line, 1, &[&address]).err.contains("sesame"));
}

#[test]
fn a_change_of_time_zone_cannot_bill_an_hour_twice() {
    let (scratch, file) = (lane(), FILE.replace("loads = \"loads.csv\"\n", ""));
    scratch.write("utc.toml", &file);
    scratch.write("madrid.toml", file.replace("UTC", "Europe/Madrid"));
    scratch.ok("run utc.toml --date 2026-06-02 --data data");
    let before = scratch.ok("journal export --data data");
    for date in ["2026-06-01", "2026-06-03"] {
        let line = format!("run madrid.toml --date {date} --data data");
        scratch.fails(&line, 2, &["time_zone", "2026-06-02"]);
    }
    assert_eq!(scratch.ok("journal export --data data"), before);
}

#[test]
fn a_run_does_not_undo_a_removal_or_a_replaced_key() {
    let (scratch, line) = (lane(), format!("run lane.toml --date {DAY} --data data"));
    scratch.ok(&line);
    let key = scratch.ok("keys new a --keys elsewhere");
    scratch.ok(&format!(
        "members replace-key a --key {key} --keys data/keys"
    ));
    scratch.fails(&line, 2, &["a.nk", "replaced"]);
    scratch.copy("elsewhere/households/a.nk", "data/keys/households/a.nk");
    scratch.ok(&line);
    scratch.ok("members remove b --keys data/keys");
    scratch.fails(&line, 2, &["b was removed", "leaves"]);
}
