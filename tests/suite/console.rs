//! The web pages and their API: in a real browser, and as plain requests.

mod access;
pub mod api;
mod at_home;
pub mod browser;
mod live;
mod manager;
mod mechanisms;
mod month;
mod pages;
mod phone;
mod sessions;
mod uploads;

use serde_json::Value;

use crate::support::{DAY, Process, Scratch, eventually, followed, free_port, http};
use manager::Manager;

/// A home whose name would run, or break out of an attribute or a query, if it were not kept as text.
pub const HOSTILE: &str = "<script>alert('\"&id=a')</script>";
pub const RUN: &str = "run town.toml --data data --date";

/// A running command that serves pages.
pub struct Served {
    pub process: Process,
    pub port: u16,
    /// What the command printed as JSON.
    pub printed: Value,
}

/// Three homes on hourly slots, with loads for the first three days of June. `a` has a heater and a car.
pub fn town() -> Scratch {
    let scratch = Scratch::new();
    let hostile = serde_json::to_string(HOSTILE).unwrap();
    let car = r#"{ kind = "ev", power_kw = 3, energy_kwh = 6, from = "17:00", to = "24:00" }"#;
    scratch.write(
        "town.toml",
        format!(
            r#"name = "Elm <b>Street</b>"
time_zone = "Europe/Zurich"
currency = "CHF"
slot_minutes = 60
loads = "loads.csv"
outdoor_c = 5

[tariff]
kind = "quadratic"
price = [{{ from = "17:00", to = "21:00", value = 0.4 }}, {{ from = "21:00", to = "17:00", value = 0.1 }}]
slope = 0.01

[[household]]
id = "a"
device = [
  {{ kind = "thermal", mode = "heat", power_kw = 2, cop = 3, resistance_c_per_kw = 6, capacity_kwh_per_c = 4, initial_c = 19, comfort = [{{ from = "00:00", to = "24:00", min_c = 17, max_c = 24 }}] }},
  {car},
]

[[household]]
id = {hostile}
meters = ["m2"]
device = [{car}]
"#
        ),
    );
    let stamps = (1..=3)
        .flat_map(|day| (0..24).map(move |hour| format!("2026-06-0{day}T{hour:02}:00:00+02:00")));
    let rows = stamps.map(|at| format!("{at},a,0.4\n{at},m2,0.7\n{at},neighbour,1.1\n"));
    scratch.write(
        "loads.csv",
        format!("timestamp,household,kwh\n{}", rows.collect::<String>()),
    );
    scratch
}

/// Negotiates the first day, and writes `readings.csv`, in which `a` reads 24,000 kWh at 03:00 and at 04:00.
pub fn negotiated(scratch: &Scratch) -> Value {
    let run = scratch.json(&format!("{RUN} {DAY}"));
    let mut read = run.clone();
    read["households"][0]["id"] = "m2".into();
    read["households"][1]["load_kwh"][3] = 24_000.into();
    read["households"][1]["load_kwh"][4] = 24_000.into();
    read["households"][2]["load_kwh"][18] = 4.into();
    scratch.write("readings.csv", followed(&read));
    run
}

/// Formats an amount as the pages do.
pub fn money(value: &Value) -> String {
    format!(
        "{:.2}",
        (value.as_f64().expect("a number") * 100.0).round() / 100.0 + 0.0
    )
}

impl Served {
    pub fn start(scratch: &Scratch, line: &str) -> Self {
        let port = free_port();
        let mut command = scratch.program("sh", &format!("-c 'exec \"$@\" >{port}.json' sh"));
        let line = format!("{line} --json --listen 127.0.0.1:{port}");
        command
            .arg(env!("CARGO_BIN_EXE_wattcommons"))
            .args(shlex::split(&line).unwrap());
        let mut process = Process::start(command, scratch.path(&format!("{port}.log")));
        let printed = eventually("the links are printed", || {
            assert!(!process.has_ended(), "{}", process.log());
            let text = std::fs::read(scratch.path(&format!("{port}.json"))).ok()?;
            serde_json::from_slice(&text).ok()
        });
        Self {
            process,
            port,
            printed,
        }
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}{path}", self.port)
    }

    /// Returns one of the printed sign-in links. `name` is `manager`, `member` or `home`.
    pub fn link(&self, name: &str) -> &str {
        let links = self.printed.get("links").unwrap_or(&self.printed);
        links[name].as_str().expect("a link")
    }

    pub fn as_manager(&self) -> String {
        format!(
            "--url {} --token-file data/keys/manager.token",
            self.url("")
        )
    }

    #[track_caller]
    pub fn get(&self, route: &str, token: &str) -> Value {
        let (status, body) = http(self.port, route, Some(token), None).unwrap();
        assert_eq!(status, 200, "{route}: {body}");
        serde_json::from_str(&body).unwrap()
    }
}
