//! The outcome of a day's mechanism and feeder limit, in figures and in words. No home is named.

mod sharing;

use schemars::JsonSchema;
use serde::Serialize;
use wattcommons_books::ClosedDay;
use wattcommons_model::{Mechanism, Money};
use wattcommons_protocol::Closing;

use crate::sharing::per_kwh;
use sharing::SharingRemarks;

const CROWDED: &str = "The plans cost more than the baseline. Homes answer these prices only once, so they can crowd into the same cheap slots.";

#[derive(Serialize, JsonSchema)]
pub struct MarketSummary {
    pub mechanism: Mechanism,
    #[serde(skip_serializing_if = "Option::is_none")]
    clearing: Option<ClearingSummary>,
    #[serde(skip_serializing_if = "Option::is_none")]
    feeder: Option<Feeder>,
    /// The same outcome as sentences for a person to read.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub remarks: Vec<String>,
    /// Those of the remarks that a manager should act on.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
struct ClearingSummary {
    /// The price of a kWh in each slot, or `None` if the deadline came before prices were set.
    prices: Option<Vec<f64>>,
    gap: Option<f64>,
    repairs: u32,
    withheld: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    opt_outs: Option<OptOuts>,
}

/// How many homes opted out of a one-shot market, and on what terms.
#[derive(Serialize, JsonSchema)]
struct OptOuts {
    homes: usize,
    flat_price: f64,
    share_residual: bool,
}

#[derive(Serialize, JsonSchema)]
struct Feeder {
    limit_kw: f64,
    /// How far the plans exceed the limit in the worst slot.
    excess_kw: f64,
    /// The least by which any plan must exceed the limit, as far as that is proven.
    unavoidable_kw: f64,
}

impl MarketSummary {
    /// Summarises a day from its books and the market's closing record.
    pub fn of(closed: &ClosedDay, closing: Closing) -> Self {
        let terms = &closed.plan.terms;
        let clearing = closing.clearing.map(|clearing| ClearingSummary {
            prices: (closed.plan.cleared.as_ref()).map(|it| per_kwh(it.prices())),
            gap: clearing.gap.map(Money::to_f64),
            repairs: clearing.repairs,
            withheld: clearing.withheld,
            opt_outs: closed.plan.one_shot().map(|market| OptOuts {
                homes: closed.plan.households.len() - market.stayers.len(),
                flat_price: market.flat.to_f64(),
                share_residual: !market.quorum,
            }),
        });
        let kw = |energy| terms.day.kw(energy);
        let feeder = terms.market.feeder_w.map(|watts| Feeder {
            limit_kw: watts as f64 / 1e3,
            excess_kw: closing.overload.map_or(0.0, |it| kw(it.excess).max(0.001)),
            unavoidable_kw: closing.overload.map_or(0.0, |it| kw(it.unavoidable)),
        });
        let mut remarks: Vec<String> = Vec::new();
        if let Some(clearing) = &clearing {
            remarks.extend(clearing.remarks(terms.market.mechanism, &terms.currency));
        }
        remarks.extend(at_the_cap(closed));
        let unasked = closed
            .plan
            .households
            .values()
            .filter(|home| home.unasked && terms.sharing().is_none())
            .count();
        remarks.extend((unasked > 0).then(|| {
            format!("Homes that had no chance to declare, and so pay no penalty: {unasked}.")
        }));
        let has_stayers = closed
            .plan
            .one_shot()
            .is_some_and(|it| !it.stayers.is_empty());
        if has_stayers && closing.cost > closing.baseline_cost {
            remarks.push(CROWDED.into());
        }
        let SharingRemarks {
            plain,
            mut warnings,
        } = SharingRemarks::of(&closed.plan);
        remarks.extend(plain.into_iter().chain(warnings.clone()));
        remarks.extend(feeder.as_ref().map(Feeder::remark));
        warnings.extend(
            feeder
                .iter()
                .filter(|it| it.excess_kw > 0.0)
                .map(Feeder::remark),
        );
        for fallback in closed.fallbacks() {
            remarks.push(fallback.sentence());
            warnings.extend((!fallback.routine).then(|| fallback.sentence()));
        }
        Self {
            mechanism: terms.market.mechanism,
            clearing,
            feeder,
            remarks,
            warnings,
        }
    }

    pub fn has_feeder(&self) -> bool {
        self.feeder.is_some()
    }

    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

fn at_the_cap(closed: &ClosedDay) -> Option<String> {
    let (plan, prices) = (&closed.plan, closed.plan.cleared.as_ref()?.prices());
    let baselines: Vec<_> = (plan.households.values().map(|home| &home.baseline[..])).collect();
    let cap = plan.terms.price_cap(&plan.total(&baselines));
    let held = prices.iter().filter(|price| price.0.abs() >= cap.0).count();
    (held > 0).then(|| {
        format!(
            "The price stands at `price_cap` in {held} of {} slots, and is billed so. What it takes beyond the cost, or falls short, is shared out by imports.",
            prices.len()
        )
    })
}

impl ClearingSummary {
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
                "Prices alone did not settle it, so homes also took turns. Their moves: {}.",
                self.repairs
            )
        });
        let withheld = (self.withheld > 0).then(|| {
            format!(
                "Homes that did not disclose their responses: {}. The operator set prices as if they kept their baselines, and no bound is proven.",
                self.withheld
            )
        });
        let opt_outs = self.opt_outs.as_ref().map(|it| it.remark(currency));
        let remarks = [Some(prices), opt_outs, gap, repairs, withheld];
        remarks.into_iter().flatten()
    }
}

impl OptOuts {
    fn remark(&self, currency: &str) -> String {
        let (homes, price) = (self.homes, self.flat_price);
        let residual = match (homes, self.share_residual) {
            (0, _) => "",
            (_, false) => " The others carry the residual.",
            (_, true) => " Too few stayed in to carry the residual, so every home shares it.",
        };
        format!("Homes that opted out, for a flat {price} {currency} a kWh: {homes}.{residual}")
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
