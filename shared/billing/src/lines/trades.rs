//! The settlement of a member's deals, which only a member with a deal has. Its quantity is the
//! energy delivered.

use wattcommons_language::{phrase, tr};
use wattcommons_model::{Exact, Overflow};

use super::{Bill, Charges, LineRule};
use crate::Delivery;
use crate::day_facts::DayFacts;

pub(super) const RULE: LineRule = LineRule {
    name: "trades",
    title: phrase("Trades"),
    is_due: true,
    charges,
    meaning: |_| {
        Some(tr!(
            "What you pay in trades, less what you earn for the energy that your meter shows you delivered."
        ))
    },
};

fn charges(day: &DayFacts<'_>, _: &[Bill]) -> Result<Charges, Overflow> {
    let charge = |deliveries: &Vec<Delivery>| {
        let earned = Exact::sum(deliveries.iter().map(|it| Ok(it.earned.exact())))?.floor()?;
        let delivered = deliveries.iter().map(|it| it.delivered).sum();
        Ok((!deliveries.is_empty()).then_some((delivered, -earned)))
    };
    day.deliveries.iter().map(charge).collect()
}
