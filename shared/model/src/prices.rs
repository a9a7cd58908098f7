//! The prices that a mechanism quotes to homes, and the prices at which it bills them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Exact, HouseholdId, Money, OneShot, Overflow, Rate, Tariff, Wh};

/// Prices that the operator quotes to a home. The home answers with the plan whose load `l`
/// minimises `Σ price·l + slope·(l − standing)²` plus its own cost, where `standing` is its present
/// load.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Quote {
    pub prices: Vec<Rate>,
    /// Each slot's weight on a squared change of load. The list is empty for plain prices.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub slopes: Vec<Rate>,
    /// Whether the answer becomes the home's plan. If not, the answer is only a bid.
    pub binding: bool,
}

/// The prices that a mechanism has set for energy. Bills use them in place of the tariff's average
/// prices.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ClearedPrices {
    /// One price for each slot, which every home pays.
    Prices(Vec<Rate>),
    /// A price for each home that depends on its load `l`: a kWh costs
    /// `marginal − slope·target + slope·(l − target)`. So a home pays what its load adds to the
    /// community's cost while the others keep their targets.
    Functions {
        marginal: Vec<Rate>,
        targets: BTreeMap<HouseholdId, Vec<Wh>>,
    },
    OneShot(OneShot),
}

/// A home's answer to one price vector of the certificate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ProbeReport {
    /// A lower bound on the cost of every plan of the home at these prices.
    pub least: Money,
    /// A load that costs about `least`. It guides the choice of the next prices, and may pass the
    /// connection limit.
    pub load: Vec<Wh>,
}

impl Quote {
    pub fn trial(prices: Vec<Rate>) -> Self {
        Self {
            prices,
            slopes: Vec::new(),
            binding: false,
        }
    }

    pub fn fits(&self, slots: usize) -> bool {
        self.prices.len() == slots
            && [0, slots].contains(&self.slopes.len())
            && self.slopes.iter().all(|slope| slope.0 >= 0)
    }
}

impl ClearedPrices {
    /// What one more kWh costs a home in each slot, at its plan.
    pub fn prices(&self) -> &[Rate] {
        match self {
            Self::Prices(prices)
            | Self::OneShot(OneShot { prices, .. })
            | Self::Functions {
                marginal: prices, ..
            } => prices,
        }
    }

    pub fn one_shot(&self) -> Option<&OneShot> {
        match self {
            Self::OneShot(market) => Some(market),
            _ => None,
        }
    }

    /// Returns what a home pays for this load, which is the energy line of its bill.
    pub fn charge(
        &self,
        tariff: &Tariff,
        home: &HouseholdId,
        load: &[Wh],
    ) -> Result<Exact, Overflow> {
        if let Some(market) = self.one_shot().filter(|it| !it.stayers.contains_key(home)) {
            return market.flat.times(load.iter().copied().sum());
        }
        let plain = worth(self.prices(), load)?;
        let Self::Functions { targets, .. } = self else {
            return Ok(plain);
        };
        let slots = load.iter().zip(targets.get(home).ok_or(Overflow)?);
        plain.plus(Exact::sum(slots.enumerate().map(
            |(slot, (energy, target))| {
                let tilt = *energy - *target - *target;
                tariff.slope(slot).times_both(*energy, tilt)
            },
        ))?)
    }
}

/// Returns the value of a load at these prices, `prices · load`.
pub fn worth(prices: &[Rate], load: &[Wh]) -> Result<Exact, Overflow> {
    let slots = prices.iter().zip(load);
    Exact::sum(slots.map(|(price, energy)| price.times(*energy)))
}
