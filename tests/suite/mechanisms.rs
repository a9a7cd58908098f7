//! The day-ahead designs other than the game, and the feeder's limit.

mod competitive;
mod feeder;
mod leaders;
mod services;

use serde_json::Value;

use crate::support::{DAY, Scratch, numbers};

pub const PRICED: [&str; 4] = [
    "auction",
    "price-iteration",
    "stackelberg",
    "reverse-stackelberg",
];
const CONSENT: &str = "disclose = [\"stackelberg\", \"reverse-stackelberg\"]";

/// A community with one slot for each of its prices.
#[derive(Clone)]
struct Case {
    prices: Vec<f64>,
    slope: f64,
    /// Each home's devices, as inline tables.
    homes: Vec<String>,
    market: String,
}

impl Case {
    fn new(prices: &[f64], slope: f64, homes: impl IntoIterator<Item = String>) -> Self {
        Self {
            prices: prices.to_vec(),
            slope,
            homes: homes.into_iter().collect(),
            market: String::new(),
        }
    }

    /// One car needs 12 kWh in the day, and the other 6 kWh by noon.
    fn cars() -> Self {
        Self::new(&[0.1, 0.2, 0.3, 0.4], 0.02, [car(12.0, 24), car(6.0, 12)])
    }

    fn with(mut self, line: &str) -> Self {
        self.market += &format!("{line}\n");
        self
    }

    fn text(&self, mechanism: &str) -> String {
        let hours = 24 / self.prices.len();
        let window = |(slot, price): (usize, &f64)| {
            let (from, to) = (slot * hours, (slot + 1) * hours);
            format!("{{ from = \"{from:02}:00\", to = \"{to:02}:00\", value = {price} }}")
        };
        let prices: Vec<_> = self.prices.iter().enumerate().map(window).collect();
        let homes = self.homes.iter().enumerate().map(|(home, devices)| {
            format!("[[household]]\nid = \"h{home}\"\n{CONSENT}\ndevice = [{devices}]\n")
        });
        format!(
            "name = \"Case\"\ntime_zone = \"UTC\"\ncurrency = \"EUR\"\nslot_minutes = {}\noutdoor_c = 0\n\
             [tariff]\nkind = \"quadratic\"\nslope = {}\nprice = [{}]\n\
             [market]\nmechanism = \"{mechanism}\"\n{}{}",
            hours * 60,
            self.slope,
            prices.join(", "),
            self.market,
            homes.collect::<String>()
        )
    }

    fn run(&self, mechanism: &str) -> Value {
        run(&self.text(mechanism)).1
    }

    fn cost(&self, total: &[f64]) -> f64 {
        let slots = total.iter().zip(&self.prices);
        slots
            .map(|(kwh, price)| kwh * (self.slope * kwh + price))
            .sum()
    }
}

fn run(text: &str) -> (Scratch, Value) {
    let scratch = Scratch::new();
    scratch.write("case.toml", text);
    let day = scratch.json(&format!("run case.toml --date {DAY} --data data"));
    (scratch, day)
}

fn car(kwh: f64, by_hour: usize) -> String {
    format!(
        "{{ kind = \"ev\", control = \"continuous\", power_kw = 2, energy_kwh = {kwh}, from = \"00:00\", to = \"{by_hour:02}:00\" }}"
    )
}

fn choice(options: &[Vec<f64>]) -> String {
    format!("{{ kind = \"choice\", options_kwh = {options:?} }}")
}

fn total(day: &Value) -> Vec<f64> {
    numbers(&day["plan"]["load_kwh"])
}

fn cost(day: &Value) -> f64 {
    day["cost"]["plan"].as_f64().unwrap()
}

#[track_caller]
fn assert_near(found: &[f64], wanted: &[f64], within: f64) {
    let near = found
        .iter()
        .zip(wanted)
        .all(|(a, b)| (a - b).abs() <= within);
    assert!(
        near && found.len() == wanted.len(),
        "{found:?} is not {wanted:?}"
    );
}
