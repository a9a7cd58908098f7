//! A tender among competing suppliers, after Wang, Pang and Hu: its terms, and how much each
//! supplier sells at given prices. A table of prices or sales has a row for each slot, and each row
//! lists the suppliers in order of id.

mod limit;

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::shares::largest_remainder;
use crate::{Day, HouseholdId, Invalid, Money, Rate, Wh, limits};
pub use limit::{BrokenLimit, Capacity, Limit, LimitKind, LineLimit};

/// The most suppliers that a tender may have.
pub const SUPPLIERS: usize = 16;
/// The largest energy that a tender may name, which is that of the most homes with each at its
/// limit.
const ENERGY: i64 = limits::SLOT_ENERGY.0 * limits::HOUSEHOLDS as i64;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TenderTerms {
    pub day: Day,
    pub currency: String,
    pub design: TenderDesign,
    /// The public supplier, whose price the operator sets.
    pub leader: Option<HouseholdId>,
    /// The homes' reluctance to switch supplier, `β`. A home moves one kWh of a slot away from a
    /// supplier whose price is this far above the mean.
    pub beta: Rate,
    pub homes: u32,
    /// The forecast of what the community buys.
    pub demand: Vec<Wh>,
    /// The price limit in each slot. The tender fails if the whole demand would cost more than it
    /// does at these prices.
    pub max_price: Vec<Rate>,
    pub line_min: Option<LineLimit>,
    pub line_max: Option<LineLimit>,
    /// What each supplier was awarded in the last slot of the day before.
    pub before: BTreeMap<HouseholdId, Wh>,
    pub sets_tariff: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TenderDesign {
    /// Each supplier names the price that suits it, given the others'.
    #[default]
    Nash,
    /// The leader's price is set for the social profit, and the others follow.
    Leader,
    /// The followers are shown demand functions under which they choose the social optimum.
    Ameliorated,
}

/// A supplier's costs and capacity for one day, slot by slot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Supplier {
    pub id: HouseholdId,
    pub costs: SupplierCosts,
    /// The supplier's cost for each slot, whatever it sells. This cost is private and never leaves
    /// the supplier.
    pub fixed_cost: Money,
    pub capacity: Capacity,
    /// Whether `costs` may go to the operator, under a design that needs them.
    pub discloses_costs: bool,
}

/// A supplier's variable costs. Selling `d` kWh in a slot costs `quadratic·d² + linear·d`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SupplierCosts {
    pub quadratic: Rate,
    pub linear: Vec<Rate>,
}

impl TenderTerms {
    pub fn check(&self) -> Result<(), Invalid> {
        self.day.check()?;
        let slots = self.day.slots();
        Invalid::unless(
            self.design.has_leader() == self.leader.is_some(),
            "leader",
            || match self.leader {
                Some(_) => "has no meaning with `design = \"nash\"`: remove it".into(),
                None => "is missing: add the id of the public supplier".into(),
            },
        )?;
        Invalid::unless(
            self.beta.0 >= 1_000_000 && is_price(self.beta),
            "beta",
            || "must be above zero, and from 0.000001 to 1000000 for a slot".into(),
        )?;
        Invalid::unless(
            (1..=limits::HOUSEHOLDS).contains(&(self.homes as usize)),
            "homes",
            || format!("must be from 1 to {}", limits::HOUSEHOLDS),
        )?;
        Invalid::unless(are_amounts(&self.demand, slots), "extra_kw", || {
            format!("must leave each slot's demand from 0 to {} kWh", Wh(ENERGY))
        })?;
        Invalid::unless(self.demand.iter().any(|it| it.0 > 0), "extra_kw", || {
            format!(
                "is needed, since no demand is forecast for {}: add it, or let `loads` cover the day",
                self.day.date()
            )
        })?;
        Invalid::unless(self.are_prices(&self.max_price), "max_price", || {
            "needs a price for each slot".into()
        })?;
        for (key, line) in [
            ("line_min_kw", &self.line_min),
            ("line_max_kw", &self.line_max),
        ] {
            Invalid::unless(line.as_ref().is_none_or(|it| it.fits(slots)), key, || {
                "is past what a home can take".into()
            })?;
        }
        let ramps = self.before.len() <= SUPPLIERS && self.before.values().all(is_amount);
        Invalid::unless(ramps, "before", || "is past the limits".into())
    }

    /// Whether `prices` has one price for each slot, and all are within the limits.
    pub fn are_prices(&self, prices: &[Rate]) -> bool {
        prices.len() == self.day.slots() && prices.iter().copied().all(is_price)
    }

    /// Returns each supplier's sales at these prices: `M/β·(mean price − own price) + Y/N`, for `M`
    /// homes, demand `Y` and `N` suppliers. Each slot's sales are rounded so that they add up to
    /// its demand. Prices that are far apart give sales below zero.
    pub fn sales(&self, prices: &[Vec<Rate>]) -> Vec<Vec<Wh>> {
        let (beta, homes) = (i128::from(self.beta.0), i128::from(self.homes));
        let slot = |(prices, demand): (&Vec<Rate>, &Wh)| {
            let (count, demand) = (prices.len() as i128, i128::from(demand.0));
            let sum: i128 = prices.iter().map(|price| i128::from(price.0)).sum();
            let part =
                |price: &Rate| 1_000 * homes * (sum - count * i128::from(price.0)) + demand * beta;
            let parts: Vec<i128> = prices.iter().map(part).collect();
            let far = 1_000 * i128::from(ENERGY);
            let sales = largest_remainder(&parts, count * beta, demand).into_iter();
            sales.map(|it| Wh(it.clamp(-far, far) as i64)).collect()
        };
        prices.iter().zip(&self.demand).map(slot).collect()
    }
}

impl TenderDesign {
    pub const ALL: [Self; 3] = [Self::Nash, Self::Leader, Self::Ameliorated];

    /// Whether the design has a public supplier that leads. The operator then steers for the social
    /// profit, so it must know every supplier's costs.
    pub fn has_leader(self) -> bool {
        self != Self::Nash
    }
}

/// Writes the design's name as JSON spells it.
impl fmt::Display for TenderDesign {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(out)
    }
}

impl SupplierCosts {
    pub fn fits(&self, terms: &TenderTerms) -> bool {
        self.quadratic.0 >= 0 && is_price(self.quadratic) && terms.are_prices(&self.linear)
    }
}

/// Returns one supplier's values from a table, slot by slot.
pub fn column<T: Copy>(table: &[Vec<T>], supplier: usize) -> Vec<T> {
    table.iter().map(|row| row[supplier]).collect()
}

fn is_price(rate: Rate) -> bool {
    rate.0.unsigned_abs() <= limits::RATE as u64 * 10_u64.pow(12)
}

fn is_amount(energy: &Wh) -> bool {
    (0..=ENERGY).contains(&energy.0)
}

fn are_amounts(energy: &[Wh], slots: usize) -> bool {
    energy.len() == slots && energy.iter().all(is_amount)
}
