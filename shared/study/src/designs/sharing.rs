//! The ways in which a community on a retail tariff can share, and what each does for its homes.

use std::fmt;

use serde::{Serialize, Serializer};
use wattcommons_billing::{Readings, SharingTotals, bills};
use wattcommons_model::sharing::{AllocationKey, MemberTerms, SharingPrice, SharingTerms};
use wattcommons_model::{Charge, HouseholdId, Money, Overflow, Rate, Terms, imported};

use super::HALF_A_CENT;
use crate::PlannedOutcome;

/// The share of the cost that is given up for a lower peak, where the file gives up none.
const USUAL_FLATTENING: Rate = Rate(Rate::ONE.0 / 100);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct SharingDesign {
    pub key: AllocationKey,
    pub price: PriceRule,
    #[serde(rename = "flatten_percent", serialize_with = "in_percent")]
    pub flatten: Rate,
    /// Whether the key needs shares and the community file has none, so that all homes get the same.
    pub equal_shares: bool,
    /// Whether these are the community file's own terms.
    pub in_force: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum PriceRule {
    Mid,
    Market,
    /// The community file's own number or series.
    Fixed,
}

/// What a design does on a retail tariff.
#[derive(Clone, Debug, Serialize)]
pub struct SharingFigures {
    pub shared_kwh: f64,
    /// The share of the homes' imports that came from other homes, if they imported any.
    pub self_sufficiency: Option<f64>,
    /// The number of homes whose bill is above their bill alone with their best plan.
    pub above_alone: usize,
    /// The most by which a home's bill is above that.
    pub most_above_alone: f64,
    /// The home that pays `most_above_alone`, if it counts in `above_alone`.
    pub worst_off: Option<HouseholdId>,
    /// The number of homes that the game held at their own plans.
    pub held: usize,
}

impl SharingDesign {
    pub fn in_force(own: SharingTerms<'_>) -> Self {
        Self {
            key: own.rules.key,
            price: match own.rules.price {
                SharingPrice::Mid => PriceRule::Mid,
                SharingPrice::Market => PriceRule::Market,
                SharingPrice::Fixed(_) => PriceRule::Fixed,
            },
            flatten: own.rules.flatten,
            equal_shares: false,
            in_force: true,
        }
    }

    /// Lists the community's own terms, then those with another price, then those with another key.
    /// Each comes with and without flattening.
    pub(super) fn all(own: SharingTerms<'_>) -> Vec<Self> {
        let own = Self::in_force(own);
        let other = Self {
            in_force: false,
            ..own
        };
        let prices = [PriceRule::Mid, PriceRule::Market].into_iter();
        let prices = (prices.filter(|it| *it != own.price)).map(|price| Self { price, ..other });
        // `reported` is planned as `pro-rata`, so either of the two would only repeat the other.
        let is_other = |key: &AllocationKey| match key {
            AllocationKey::Reported => false,
            AllocationKey::ProRata => own.key.has_shares(),
            key => *key != own.key,
        };
        let keys = AllocationKey::ALL.into_iter().filter(is_other);
        let keys = keys.map(|key| Self {
            key,
            equal_shares: key.has_shares() && !own.key.has_shares(),
            ..other
        });
        let toggled = |design| Self {
            flatten: match own.flatten {
                Rate(0) => USUAL_FLATTENING,
                _ => Rate(0),
            },
            in_force: false,
            ..design
        };
        let designs = [own].into_iter().chain(prices).chain(keys);
        designs.flat_map(|it| [it, toggled(it)]).collect()
    }

    /// Changes the community's own terms into this design's.
    pub(super) fn apply(self, terms: &mut Terms, homes: &[HouseholdId]) {
        let Charge::Sharing(rules) = &mut terms.tariff.charge else {
            return;
        };
        (rules.key, rules.flatten) = (self.key, self.flatten);
        match self.price {
            PriceRule::Mid => rules.price = SharingPrice::Mid,
            PriceRule::Market => rules.price = SharingPrice::Market,
            PriceRule::Fixed => {}
        }
        for id in homes.iter().filter(|_| self.equal_shares) {
            let home = rules.members.homes.entry(id.clone()).or_default();
            home.share = MemberTerms::WHOLE_SHARE / homes.len() as u32;
        }
    }
}

impl fmt::Display for SharingDesign {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let price = match self.price {
            PriceRule::Mid => "mid",
            PriceRule::Market => "market",
            PriceRule::Fixed => "fixed",
        };
        write!(out, "{} {price}", self.key)?;
        match self.flatten {
            Rate(0) => Ok(()),
            share => write!(out, ", flatten {}%", percent(share)),
        }
    }
}

impl SharingFigures {
    /// Measures an outcome. `alone` is each home's bill alone with its best plan.
    pub fn of(alone: &[Money], outcome: &PlannedOutcome) -> Result<Self, Overflow> {
        let homes = &outcome.plan.households;
        let (shared_kwh, self_sufficiency) = if outcome.is_alone {
            let imports = homes.values().any(|home| imported(&home.load).0 > 0);
            (0.0, imports.then_some(0.0))
        } else {
            let totals = SharingTotals::of(&bills(&outcome.plan, &Readings::default())?);
            (totals.shared.kwh(), totals.self_sufficiency())
        };
        let each = outcome.bills()?.into_iter().zip(alone);
        let above: Vec<Money> = each.map(|(bill, alone)| bill - *alone).collect();
        let worst = above.iter().zip(homes.keys()).max_by_key(|it| it.0);
        Ok(Self {
            shared_kwh,
            self_sufficiency,
            above_alone: above.iter().filter(|it| **it >= HALF_A_CENT).count(),
            most_above_alone: worst.map_or(0.0, |it| it.0.max(&Money(0)).to_f64()),
            worst_off: worst
                .filter(|it| *it.0 >= HALF_A_CENT)
                .map(|it| it.1.clone()),
            held: homes.values().filter(|home| home.held).count(),
        })
    }
}

/// Whether the community or any home pays for the month's peak.
pub(crate) fn charges_peak(sharing: SharingTerms<'_>) -> bool {
    let rules = sharing.rules;
    let own = rules.members.contracts.iter().map(|it| it.peak);
    (own.chain([rules.home_peak, rules.community_peak])).any(|it| it.is_some())
}

/// Says why the central program would not find the least that these homes can pay, if it would not.
pub(crate) fn central_obstacle(sharing: SharingTerms<'_>) -> Option<&'static str> {
    let mut homes = sharing.rules.members.homes.values();
    if !sharing.has_bound() {
        Some("needs one contract for all, and no loss from sharing")
    } else if homes.any(|it| it.percent < 100) {
        Some("cannot plan for participation factors")
    } else if charges_peak(sharing) {
        Some("cannot plan for a charge on the month's peak")
    } else {
        None
    }
}

fn percent(share: Rate) -> f64 {
    Rate(100 * share.0).to_f64()
}

fn in_percent<S: Serializer>(share: &Rate, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_f64(percent(*share))
}
