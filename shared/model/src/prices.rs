//! The prices that a mechanism puts to homes, and those that it bills.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Exact, HouseholdId, OneShot, Overflow, Rate, Tariff, Wh};

/// A home answers with the plan that minimises `Σ price·l + slope·(l − standing)²` and its own cost.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Quote {
    pub prices: Vec<Rate>,
    /// Empty for plain prices.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub slopes: Vec<Rate>,
    /// The answer becomes the home's plan. Otherwise it is only a bid.
    pub binding: bool,
}

/// What a mechanism's outcome charges for energy, in place of the tariff's average prices.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cleared {
    /// The same for every home.
    Prices(Vec<Rate>),
    /// A kWh costs `marginal − slope·target + slope·(l − target)`. So a home pays what its load
    /// adds to the community's cost while the others keep their targets.
    Functions {
        marginal: Vec<Rate>,
        targets: BTreeMap<HouseholdId, Vec<Wh>>,
    },
    OneShot(OneShot),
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

impl Cleared {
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

    /// A home's energy line.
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

/// `prices · load`
pub fn worth(prices: &[Rate], load: &[Wh]) -> Result<Exact, Overflow> {
    let slots = prices.iter().zip(load);
    Exact::sum(slots.map(|(price, energy)| price.times(*energy)))
}
