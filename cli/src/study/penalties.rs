//! `study penalties`: the one-shot market under every payment rule, at several rates.

mod sheet;

use anyhow::Result;
use clap::Args;
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_devices::Home;
use wattcommons_feedback::bad_input;
use wattcommons_model::{Charge, Day, Rate, Uncertainty, limits};
use wattcommons_planner::one_shot::Payment;
use wattcommons_planner::one_shot::study::{Findings, Setting, payments, study};
use wattcommons_runtime::blocking;

use super::sheet::Formats;
use super::simulation::Input;
use crate::output::Output;
use crate::progress;

/// The most penalty rates in one study. Each is a series in the charts, which have room for no
/// more.
const MOST_RATES: usize = 8;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,
    /// The penalty rates to try, each in its rule's own unit. The file's own rule and rate are always tried
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "0.02,0.2,2", value_parser = |text: &str| number(text, limits::RATE))]
    rates: Vec<f64>,
    /// What a home that opts out pays for each kWh [default: the file's `flat_price`, or else the baseline's mean price]
    #[arg(long, value_name = "PRICE", value_parser = |text: &str| number(text, limits::RATE))]
    flat_price: Option<f64>,
    /// Give every home this uncertainty: the standard deviation of its base load, over the forecast [default: each home's own]
    #[arg(long, value_name = "SHARE", value_parser = |text: &str| number(text, Uncertainty::MOST_SPREAD))]
    spread: Option<f64>,
    /// How often homes replan on the day, rounded up to whole slots. 0 is never. A live agent replans in every slot
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = clap::value_parser!(u32).range(0..=1440))]
    replan_minutes: u32,
    /// Chooses the base loads that really come. The same seed gives the same result
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    formats: Formats,
}

#[derive(Serialize)]
struct Study {
    community: String,
    date: Date,
    currency: String,
    /// The community file's own rule and rate, under which the results in `households` were
    /// computed.
    in_force: Payment,
    rates: Vec<f64>,
    replan_minutes: u32,
    seed: u64,
    #[serde(flatten)]
    findings: Findings,
    #[serde(skip)]
    day: Day,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let tables = ["rules", "budget", "households", "slots"];
        let outlet = self.formats.open(output, &tables)?;
        outlet.show(&blocking(|| self.study())?, Study::sheet)
    }

    fn study(&self) -> Result<Study> {
        let mut rates = self.rates.clone();
        rates.sort_by(f64::total_cmp);
        rates.dedup();
        if rates.len() > MOST_RATES {
            return Err(bad_input(format_args!(
                "--rates names {} rates: give at most {MOST_RATES}",
                rates.len()
            )));
        }
        let mut day = self.input.read()?;
        let flat_price = self.flat_price.and_then(Rate::from_f64);
        day.terms.market.flat_price = flat_price.or(day.terms.market.flat_price);
        let terms = &day.terms;
        if matches!(terms.tariff.charge, Charge::Peak { .. }) {
            return Err(bad_input(
                "the one-shot market sets a price for each slot, which a peak tariff does not give: study a file with `kind = \"quadratic\"` in [tariff]",
            ));
        }
        let mut homes: Vec<Home> = day.homes.into_values().collect();
        for home in &mut homes {
            home.uncertainty.spread = self.spread.unwrap_or(home.uncertainty.spread);
        }
        let in_force = Payment::from(terms.settlement.penalty);
        let replan_slots = self.replan_minutes.div_ceil(terms.day.slot_minutes());
        let setting = Setting {
            terms,
            homes: &homes,
            payments: &payments(in_force, &rates),
            in_force,
            seed: self.seed,
            replan_slots: replan_slots as usize,
        };
        let progress = progress::start();
        progress.say("Planning at the flat price");
        let tell = |done| {
            progress.say(format!(
                "Tried every rule on {done} of {} homes",
                homes.len()
            ))
        };
        Ok(Study {
            findings: study(&setting, tell).map_err(bad_input)?,
            community: day.community,
            date: terms.day.date(),
            currency: terms.currency.clone(),
            in_force,
            rates,
            replan_minutes: replan_slots * terms.day.slot_minutes(),
            seed: self.seed,
            day: terms.day.clone(),
        })
    }
}

fn number(text: &str, most: f64) -> Result<f64, String> {
    let number = text.trim().parse::<f64>().ok();
    let number = number.filter(|number| (0.0..=most).contains(number));
    // Adding zero turns −0 into 0.
    let number = number.map(|number| number + 0.0);
    number.ok_or_else(|| format!("write a number from 0 to {most}, such as 0.2"))
}
