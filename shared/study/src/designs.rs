//! The designs that a community can compare, and who gains by each.

mod sharing;

use std::fmt;

use serde::Serialize;
use wattcommons_model::{
    Billing, HouseholdId, Invalid, Mechanism, Money, Overflow, PriceBasis, Terms,
};

use crate::PlannedOutcome;
pub use sharing::{PriceRule, SharingDesign, SharingFigures};
pub(crate) use sharing::{central_obstacle, charges_peak};

/// A home whose cost changes by less than this counts as neither a winner nor a loser.
pub(crate) const HALF_A_CENT: Money = Money(5_000);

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
    /// Each home of a retail tariff shares nothing, and leaves its devices on their own controls.
    AloneUnplanned,
    /// Each home of a retail tariff shares nothing, and follows its best plan.
    AlonePlanned,
    /// The homes share by the community file's terms, and leave their devices on their own controls.
    SharingUnplanned,
    /// The homes share, and plan together.
    Sharing(SharingDesign),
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
fn obstacle(invalid: Invalid, is_retail: bool) -> String {
    match invalid.key {
        "mechanism" if is_retail => "prices one supply, but each home has its own".into(),
        "billing" if is_retail => "splits one supplier's bill, but each home has its own".into(),
        "mechanism" | "billing" => "needs a quadratic tariff".into(),
        "feeder_kw" => "cannot hold a feeder limit".into(),
        "export_price" => "needs export_price at or below price".into(),
        _ => invalid.to_string(),
    }
}

impl ComparedDesign {
    /// Lists the market designs: the best-response game under each billing rule, and every other
    /// mechanism under `Billing::Pts`. On a retail tariff, the ways to share come first.
    pub fn markets(own: &Terms) -> Vec<Self> {
        let with_rules = |mechanism| {
            let rules: &[Billing] = match mechanism {
                Mechanism::BestResponse => &[Billing::Pts, Billing::Ptc, Billing::PtcFixed],
                _ => &[Billing::Pts],
            };
            (rules.iter()).map(move |&billing| Self::Market { mechanism, billing })
        };
        let sharing = own.sharing().into_iter().flat_map(SharingDesign::all);
        let others = Mechanism::ALL.into_iter().flat_map(with_rules);
        sharing.map(Self::Sharing).chain(others).collect()
    }

    /// Returns the mechanism that plans the day, if the design is a market.
    pub fn mechanism(self) -> Option<Mechanism> {
        match self {
            Self::Market { mechanism, .. } => Some(mechanism),
            Self::Sharing(_) => Some(Mechanism::BestResponse),
            _ => None,
        }
    }

    /// Whether the devices run on their own controls, which need not keep to the limits of a plan.
    pub fn is_unplanned(self) -> bool {
        matches!(self, Self::AloneUnplanned | Self::SharingUnplanned)
    }

    /// The community's terms under this design, or why it cannot run on them.
    pub fn terms(self, own: &Terms, homes: &[HouseholdId]) -> Result<Terms, String> {
        let mut terms = own.clone();
        if let Self::Sharing(design) = self {
            design.apply(&mut terms, homes);
        }
        if let Self::Market { mechanism, billing } = self {
            terms = with_mechanism(own, mechanism);
            terms.market.billing = billing;
            // In a study the homes follow their plans, so the price basis changes no bill.
            terms.settlement.prices = PriceBasis::ExAnte;
        }
        let checked = terms.check().map(|()| terms);
        checked.map_err(|invalid| obstacle(invalid, own.sharing().is_some()))
    }

    /// Returns the design's name, without a billing rule.
    pub fn family(self) -> &'static str {
        match self {
            Self::Baseline => "baseline",
            Self::PriceAlone => "price alone",
            Self::Market { mechanism, .. } => mechanism.name(),
            Self::AloneUnplanned => "alone, own controls",
            Self::AlonePlanned => "alone, best plan",
            Self::SharingUnplanned => "sharing, own controls",
            Self::Sharing(_) => "sharing",
            Self::Central => "central optimum",
        }
    }

    pub fn disclosure(self) -> &'static str {
        match self {
            Self::Baseline
            | Self::PriceAlone
            | Self::AloneUnplanned
            | Self::AlonePlanned
            | Self::SharingUnplanned => "Nothing but its meter readings",
            Self::Sharing(_) => {
                "Its best plan alone, and each better plan that it offers, with their own costs"
            }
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
            Self::Sharing(design) => write!(out, "{} {design}", self.family()),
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
