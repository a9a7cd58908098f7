//! What the tests share: a folder to work in, servers, and a deployed community.

mod nats;
mod pilot;
mod process;
mod relay;
mod scratch;

use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::Value;

pub use nats::Nats;
pub use pilot::{Pilot, Service, TOWN};
pub use process::{Process, free_port, http};
pub use relay::Relay;
pub use scratch::{Ran, Scratch, example};

pub const DAY: &str = "2026-06-01";

/// How long `eventually` waits before it fails the test. Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(180);

#[track_caller]
pub fn eventually<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "never happened: {what}");
        sleep(Duration::from_millis(10));
    }
}

pub fn each(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().expect("a list").iter()
}

pub fn numbers(list: &Value) -> Vec<f64> {
    each(list).map(|it| it.as_f64().unwrap()).collect()
}

/// Returns the number under `key` for each home in a day's result.
pub fn column(day: &Value, key: &str) -> Vec<f64> {
    each(&day["households"])
        .map(|home| home[key].as_f64().expect("a number"))
        .collect()
}

/// The meter file of homes that follow the plans in a result of `run`.
pub fn followed(run: &Value) -> String {
    let days = run
        .as_array()
        .map_or(std::slice::from_ref(run), |days| days);
    let mut text = "timestamp,household,kwh\n".to_owned();
    for day in days {
        for home in each(&day["households"]) {
            for (slot, kwh) in each(&day["slots"]).zip(each(&home["load_kwh"])) {
                text += &format!("{slot},{},{kwh}\n", home["id"]);
            }
        }
    }
    text
}
