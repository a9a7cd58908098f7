//! The study `penalties`: the one-shot market under every payment rule, at several rates.

pub mod payments;
mod sheet;

use anyhow::Result;
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_devices::Home;
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_model::{Charge, Day, Rate};
use wattcommons_planner::one_shot::Payment;

use crate::simulation::StudyInput;
use payments::{PaymentStudyResults, PaymentStudySetup, payments, study};

/// The most penalty rates in one study. Each is a series in the charts, which have room for no
/// more.
const MOST_RATES: usize = 8;

/// What the study is asked to do. The command's options of the same names explain the fields.
pub struct PenaltiesRequest {
    pub input: StudyInput,
    pub rates: Vec<f64>,
    pub flat_price: Option<f64>,
    pub spread: Option<f64>,
    pub replan_minutes: u32,
    pub seed: u64,
}

#[derive(Serialize)]
pub struct PenaltiesStudy {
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
    findings: PaymentStudyResults,
    #[serde(skip)]
    day: Day,
}

impl PenaltiesRequest {
    pub fn run(&self, progress: &Progress) -> Result<PenaltiesStudy> {
        let mut rates = self.rates.clone();
        rates.sort_by(f64::total_cmp);
        rates.dedup();
        if rates.len() > MOST_RATES {
            return Err(bad_input(format_args!(
                "--rates names {} rates: give at most {MOST_RATES}",
                rates.len()
            )));
        }
        let cause = "penalties belong to a one-shot market, which prices one supply for all";
        let mut day = self.input.read_unless_retail(cause)?;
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
        let setting = PaymentStudySetup {
            terms,
            homes: &homes,
            payments: &payments(in_force, &rates),
            in_force,
            seed: self.seed,
            replan_slots: replan_slots as usize,
        };

        progress.say("Planning at the flat price");
        let tell = |done| {
            progress.say(format!(
                "Tried every rule on {done} of {} homes",
                homes.len()
            ))
        };
        Ok(PenaltiesStudy {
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
