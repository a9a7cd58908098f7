//! What a day's mechanism and feeder came to, in figures and in words. It names no home.

use serde::Serialize;
use wattcommons_model::{Mechanism, Money, Wh};

use crate::DayBook;

#[derive(Serialize)]
pub struct Verdict {
    mechanism: Mechanism,
    #[serde(skip_serializing_if = "Option::is_none")]
    clearing: Option<Clearing>,
    #[serde(skip_serializing_if = "Option::is_none")]
    feeder: Option<Feeder>,
    /// The same, for a person.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub remarks: Vec<String>,
}

#[derive(Serialize)]
struct Clearing {
    /// For each kWh. `None` if the deadline came first.
    prices: Option<Vec<f64>>,
    gap: Option<f64>,
    repairs: u32,
    withheld: u32,
}

#[derive(Serialize)]
struct Feeder {
    limit_kw: f64,
    /// In the worst slot.
    excess_kw: f64,
    /// No plan has less.
    unavoidable_kw: f64,
}

impl Verdict {
    pub fn of(book: &DayBook) -> Self {
        let (terms, closing) = (&book.plan.terms, book.closing);
        let per_kwh = |price: &wattcommons_model::Rate| (price.to_f64() * 1e6).round() / 1e6;
        let clearing = closing.clearing.map(|clearing| Clearing {
            prices: (book.plan.cleared.as_ref())
                .map(|it| it.prices().iter().map(per_kwh).collect()),
            gap: clearing.gap.map(Money::to_f64),
            repairs: clearing.repairs,
            withheld: clearing.withheld,
        });
        let kw = |energy: Wh| (energy.0 as f64 / terms.day.slot_hours()).round() / 1e3;
        let feeder = terms.market.feeder_w.map(|watts| Feeder {
            limit_kw: watts as f64 / 1e3,
            excess_kw: closing.overload.map_or(0.0, |it| kw(it.excess).max(0.001)),
            unavoidable_kw: closing.overload.map_or(0.0, |it| kw(it.unavoidable)),
        });
        let mut remarks: Vec<String> = Vec::new();
        if let Some(clearing) = &clearing {
            remarks.extend(clearing.remarks(terms.market.mechanism, &terms.currency));
        }
        remarks.extend(feeder.as_ref().map(Feeder::remark));
        Self {
            mechanism: terms.market.mechanism,
            clearing,
            feeder,
            remarks,
        }
    }

    /// The remark on a feeder whose limit the plans pass.
    pub fn overload(&self) -> Option<String> {
        let passed = self.feeder.as_ref().filter(|it| it.excess_kw > 0.0);
        passed.map(Feeder::remark)
    }
}

impl Clearing {
    fn remarks(&self, mechanism: Mechanism, currency: &str) -> impl Iterator<Item = String> {
        let prices = self.prices.as_ref().map_or_else(
            || format!("The {mechanism} market set no prices, so the tariff's own are billed."),
            |prices| {
                let low = prices.iter().copied().fold(f64::INFINITY, f64::min);
                let high = prices.iter().copied().fold(low, f64::max);
                format!(
                    "The {mechanism} market set prices from {low:.3} to {high:.3} {currency} a kWh."
                )
            },
        );
        let gap = self.gap.map(|gap| {
            let most = (gap * 1e3).ceil() / 1e3;
            format!("By the homes' bids, a better plan could save at most {most:.3} {currency}, their own costs included.")
        });
        let repairs = (self.repairs > 0).then(|| {
            format!(
                "Moves that homes made in turn, where prices alone did not do: {}.",
                self.repairs
            )
        });
        let withheld = (self.withheld > 0).then(|| {
            format!(
                "Homes that did not disclose their responses: {}. The operator set prices as if they kept their baselines, and no bound is proven.",
                self.withheld
            )
        });
        [Some(prices), gap, repairs, withheld].into_iter().flatten()
    }
}

impl Feeder {
    fn remark(&self) -> String {
        let Self {
            limit_kw,
            excess_kw,
            unavoidable_kw,
        } = self;
        if *excess_kw == 0.0 {
            format!("The plans keep within the feeder's limit of {limit_kw} kW.")
        } else if *unavoidable_kw > 0.0 {
            format!(
                "No plan can meet the feeder's limit of {limit_kw} kW: every plan passes it by at least {unavoidable_kw} kW, and this one by {excess_kw} kW."
            )
        } else {
            format!(
                "The plans pass the feeder's limit of {limit_kw} kW by {excess_kw} kW. No plan within it was found, though one may exist."
            )
        }
    }
}
