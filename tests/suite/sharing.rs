//! Energy sharing on retail contracts, against worked values and against arithmetic done here.

mod bad_input;
mod bills;
mod game;
mod live;
mod periods;
mod savings;

use serde_json::Value;

use crate::support::{DAY, Scratch, each};

const FILE: &str = "c.toml";
const RETAIL: &str = "[tariff]\nkind = \"retail\"\nprice = 0.30\nexport_price = 0.08\n";

/// Writes a community on the common flat contract. `rest` follows the tariff's keys.
fn community(slot_minutes: u32, top: &str, rest: &str) -> Scratch {
    let scratch = Scratch::new();
    let head = format!(
        "name = \"Town\"\ntime_zone = \"UTC\"\ncurrency = \"EUR\"\nslot_minutes = {slot_minutes}\n"
    );
    scratch.write(FILE, format!("{head}{top}\n{RETAIL}{rest}\n"));
    scratch
}

fn homes(ids: &[&str]) -> String {
    let table = |id: &&str| format!("[[household]]\nid = {id:?}\n");
    ids.iter().map(table).collect()
}

/// Returns a meter file in which each home imports and exports this much in the third of a day's four
/// slots, and nothing in the others.
fn at_noon(date: &str, homes: &[(&str, f64, f64)]) -> String {
    let rows = homes.iter().flat_map(|(id, import, export)| {
        (0..4).map(move |slot| {
            let on = f64::from(slot == 2);
            format!(
                "{date}T{:02}:00:00Z,{id},{},{}\n",
                6 * slot,
                on * import,
                on * export
            )
        })
    });
    format!(
        "timestamp,household,import_kwh,export_kwh\n{}",
        rows.collect::<String>()
    )
}

fn settle(files: &str) -> String {
    format!("settle --data data --community {FILE} --date {DAY} --readings {files}")
}

fn run() -> String {
    format!("run {FILE} --date {DAY} --data data")
}

fn home<'a>(result: &'a Value, id: &str) -> &'a Value {
    each(&result["households"])
        .find(|it| it["id"] == id)
        .expect("a home")
}

fn number(value: &Value) -> f64 {
    value.as_f64().expect("a number")
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], within: f64) {
    let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= within;
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(is_near),
        "{found:?} is not {expected:?}"
    );
}

/// Exports the journal, and checks that it verifies and that the audit finds nothing.
#[track_caller]
fn assert_clean(scratch: &Scratch) {
    scratch.write("export.jsonl", scratch.ok("journal export --data data"));
    assert_eq!(scratch.json("journal verify export.jsonl")["valid"], true);
    assert_eq!(
        scratch.json("audit --data data")["findings"],
        serde_json::json!([])
    );
}
