//! The treasurer's month: corrections, the close, documents, mail and backups.

mod corrections;
mod invoices;
mod mail;
mod members;
mod model;
mod privacy;

use std::collections::BTreeMap;

use serde_json::Value;

use crate::support::{Scratch, each};

pub const IBAN: &str = "DE89370400440532013000";
pub const HOMES: [&str; 5] = ["east", "mill", "north", "shed", "west"];
/// At noon the three buyers take 160 kWh, and the two sellers feed in 100.
pub const NOON: [(&str, f64); 5] = [
    ("east", 20.),
    ("mill", -60.),
    ("north", 60.),
    ("shed", -40.),
    ("west", 80.),
];
pub const TERMS: &str = r#"name = "Lane"
time_zone = "UTC"
currency = "EUR"
slot_minutes = 360

[tariff]
kind = "retail"
price = 0.30
export_price = 0.08

[sharing]
price = 0.12
fee = 0.05

[invoicing]
name = "Lane Energy"
address = "1 Lane, 1010 Town, AT"
vat_id = "ATU12345675"
iban = "AT61 1904 3002 3457 3201"
creditor_id = "DE98ZZZ09999999999"
vat_percent = 20
members = "members.csv"
# more
"#;
pub const INVOICE: &str = "invoice lane.toml --data data";
pub const YES: &str = "--data data --yes --reason 'a test'";

/// Five homes that share, with their details and no readings.
pub fn lane() -> Scratch {
    let scratch = Scratch::new();
    let homes = HOMES.map(|id| format!("[[household]]\nid = \"{id}\"\n"));
    scratch.write("lane.toml", format!("{TERMS}\n{}", homes.concat()));
    let rows = HOMES.map(|id| {
        format!(
            "{id},The {id},\"2 Lane, 1010 Town, AT\",{id}@example.org,{IBAN},M-{id},2026-05-01\n"
        )
    });
    scratch.write(
        "members.csv",
        format!(
            "id,name,address,email,iban,mandate,mandate_date\n{}",
            rows.concat()
        ),
    );
    scratch
}

/// A meter file in which each meter has its energy at noon of each of these days of June, and none otherwise.
pub fn june(days: impl IntoIterator<Item = u8>, meters: &[(&str, f64)]) -> String {
    let mut text = "timestamp,household,import_kwh,export_kwh\n".to_owned();
    for day in days {
        for ((meter, noon), hour) in meters
            .iter()
            .flat_map(|it| [0, 6, 12, 18].map(|hour| (it, hour)))
        {
            let kwh = if hour == 12 { *noon } else { 0. };
            text += &format!(
                "2026-06-{day:02}T{hour:02}:00:00Z,{meter},{},{}\n",
                kwh.max(0.),
                (-kwh).max(0.) + 0.
            );
        }
    }
    text
}

/// Settles a file's days of June, and returns the id of the change if there was one.
#[track_caller]
pub fn settle(scratch: &Scratch, readings: &str, options: &str) -> Option<u64> {
    scratch.write("upload.csv", readings);
    let ran = scratch.run(&format!(
        "settle --data data --community lane.toml --month 2026-06 --readings upload.csv {options}"
    ));
    assert_eq!(ran.code, Some(0), "{}", ran.err);
    ran.err
        .split_once("This is change ")?
        .1
        .split(',')
        .next()?
        .parse()
        .ok()
}

/// Each membership's dues in June, in cents. A second holder goes by `id#2`.
pub fn dues(scratch: &Scratch) -> BTreeMap<String, i64> {
    sums(
        &scratch.json("statement --data data --month 2026-06")["households"],
        "id",
        "due",
    )
}

pub fn sums(rows: &Value, id: &str, key: &str) -> BTreeMap<String, i64> {
    let mut sums = BTreeMap::new();
    for row in each(rows) {
        let holder = if row["membership"] == 1 {
            String::new()
        } else {
            format!("#{}", row["membership"])
        };
        *sums
            .entry(format!("{}{holder}", row[id].as_str().unwrap()))
            .or_default() += (row[key].as_f64().unwrap() * 100.).round() as i64;
    }
    sums
}

pub fn cents(values: [i64; 5]) -> BTreeMap<String, i64> {
    HOMES.map(str::to_owned).into_iter().zip(values).collect()
}

/// Exports the books, checks that they verify, and returns the kinds of the audit's findings.
#[track_caller]
pub fn verified(scratch: &Scratch) -> Vec<String> {
    scratch.write("export.jsonl", scratch.ok("journal export --data data"));
    let verdict = scratch.json("journal verify export.jsonl --trust data/keys/public.json");
    each(&verdict["findings"])
        .map(|it| it["kind"].as_str().unwrap().to_owned())
        .collect()
}
