//! The designs that a community can compare, and who gains by each.

use std::fmt;

use serde::Serialize;
use wattcommons_model::{Billing, Invalid, Mechanism, Money, Overflow, PriceBasis, Terms};

use crate::PlannedOutcome;

/// A home whose cost changes by less than this counts as neither a winner nor a loser.
const HALF_A_CENT: Money = Money(5_000);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum ComparedDesign {
    Baseline,
    /// Each home plans on its own, against the tariff's price.
    PriceAlone,
    Market {
        mechanism: Mechanism,
        billing: Billing,
    },
    /// One planner knows and controls every device.
    Central,
}

/// What each home pays under a design, and what it gains against the baseline. The gains include
/// the homes' own costs.
#[derive(Clone, Debug, Serialize)]
pub struct HomeGains {
    pub winners: usize,
    pub losers: usize,
    pub largest_gain: f64,
    pub largest_loss: f64,
    pub bills: Vec<f64>,
    pub gains: Vec<f64>,
}

/// Returns the terms with another mechanism, and without the settings that do not apply to that
/// mechanism.
pub fn with_mechanism(terms: &Terms, mechanism: Mechanism) -> Terms {
    let mut terms = terms.clone();
    terms.market.mechanism = mechanism;
    if mechanism == Mechanism::BestResponse {
        terms.market.price_cap = None;
    }
    if mechanism != Mechanism::OneShot {
        terms.market.flat_price = None;
    }
    terms
}

/// Says why a design cannot run, briefly enough for a table's row. The terms were valid under the
/// file's own design, so the error's advice on mending the file is dropped.
fn obstacle(invalid: Invalid) -> String {
    match invalid.key {
        "mechanism" | "billing" => "needs a quadratic tariff".into(),
        "feeder_kw" => "cannot hold a feeder limit".into(),
        "export_price" => "needs export_price at or below price".into(),
        _ => invalid.to_string(),
    }
}

impl ComparedDesign {
    /// Lists the market designs: the best-response game under each billing rule, and every other
    /// mechanism under `Billing::Pts`.
    pub fn markets() -> Vec<(Mechanism, Billing)> {
        let with_rules = |mechanism| {
            let rules: &[Billing] = match mechanism {
                Mechanism::BestResponse => &[Billing::Pts, Billing::Ptc, Billing::PtcFixed],
                _ => &[Billing::Pts],
            };
            rules.iter().map(move |billing| (mechanism, *billing))
        };
        Mechanism::ALL.into_iter().flat_map(with_rules).collect()
    }

    /// The community's terms under this design, or why it cannot run on them.
    pub fn terms(self, own: &Terms) -> Result<Terms, String> {
        let mut terms = own.clone();
        if let Self::Market { mechanism, billing } = self {
            terms = with_mechanism(own, mechanism);
            terms.market.billing = billing;
            // In a study the homes follow their plans, so the price basis changes no bill.
            terms.settlement.prices = PriceBasis::ExAnte;
        }
        terms.check().map(|()| terms).map_err(obstacle)
    }

    /// Returns the design's name, without a billing rule.
    pub fn family(self) -> &'static str {
        match self {
            Self::Baseline => "baseline",
            Self::PriceAlone => "price alone",
            Self::Market { mechanism, .. } => mechanism.name(),
            Self::Central => "central optimum",
        }
    }

    pub fn disclosure(self) -> &'static str {
        match self {
            Self::Baseline | Self::PriceAlone => "Nothing but its meter readings",
            Self::Market { mechanism, .. } => mechanism.disclosure(),
            Self::Central => "Every device, comfort band and own cost, and it hands over control",
        }
    }
}

impl fmt::Display for ComparedDesign {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Market {
                mechanism: Mechanism::BestResponse,
                billing,
            } => write!(out, "{} {}", self.family(), billing.name()),
            _ => out.pad(self.family()),
        }
    }
}

impl HomeGains {
    /// Compares an outcome with `before`, which is each home's bill plus own costs without the
    /// design.
    pub fn of(before: &[Money], outcome: &PlannedOutcome) -> Result<Self, Overflow> {
        let each = before.iter().zip(outcome.borne()?);
        let gains: Vec<Money> = each.map(|(before, after)| *before - after).collect();
        let most = |sign: i64| gains.iter().fold(0, |most, it| most.max(sign * it.0));
        Ok(Self {
            winners: gains.iter().filter(|it| **it >= HALF_A_CENT).count(),
            losers: gains.iter().filter(|it| **it <= -HALF_A_CENT).count(),
            largest_gain: Money(most(1)).to_f64(),
            largest_loss: Money(most(-1)).to_f64(),
            bills: outcome.bills()?.into_iter().map(Money::to_f64).collect(),
            gains: gains.into_iter().map(Money::to_f64).collect(),
        })
    }
}
