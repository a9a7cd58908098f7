//! How a battery or a charger answers the meters between two plans. Its plan says what a stored
//! watt-hour is worth, and the meters say what one costs now.

use serde::{Deserialize, Serialize};

/// Prices for a watt-hour count as equal within this much.
const TIE_PER_WH: f64 = 2e-6;

/// What one more watt-hour costs a home in a slot. The first index is 1 while the home imports, and
/// the second is 1 while the community does.
pub type MarginalPrices = [[f64; 2]; 2];

/// A device's guidance for one slot.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Following {
    /// The price below which the device takes more than its idle power.
    pub buys_at: f64,
    /// The price above which it takes less, or delivers.
    pub sells_at: f64,
    pub prices: MarginalPrices,
}

/// The powers between which a device may answer the meters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Leeway {
    pub least_kw: f64,
    /// The power when no price is worth a change: zero for a battery, and the plan's for a charger.
    pub idle_kw: f64,
    pub most_kw: f64,
}

/// The device's powers in kW at which the meters would stand at zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Balances {
    pub home: f64,
    /// The power that answers this home's share of the community's balance. With no signal it is the
    /// same as `home`.
    pub community: f64,
}

impl Following {
    /// Returns the power that costs least. Where the meters leave a choice, or ask for all that the
    /// device has, it is the one nearest to the plan's.
    pub fn power_kw(&self, planned_kw: f64, zero: Balances, leeway: Leeway) -> f64 {
        let zero = Balances {
            home: zero.home - leeway.idle_kw,
            community: zero.community - leeway.idle_kw,
        };
        let kw = leeway.idle_kw + self.power(planned_kw - leeway.idle_kw, zero);
        kw.clamp(leeway.least_kw, leeway.most_kw)
    }

    /// Works like [`Self::power_kw`], with every power counted from the idle one.
    fn power(&self, planned: f64, zero: Balances) -> f64 {
        let (low, high) = (zero.home.min(zero.community), zero.home.max(zero.community));
        let home_first = usize::from(zero.home <= zero.community);
        let steps = [
            self.prices[0][0],
            self.prices[home_first][1 - home_first],
            self.prices[1][1],
        ];
        // The power up to which a watt-hour costs less than `price`.
        let below = |price: f64| match steps.iter().take_while(|it| **it < price).count() {
            0 => f64::NEG_INFINITY,
            1 => low,
            2 => high,
            _ => f64::INFINITY,
        };
        let best = |shift: f64| {
            let (buying, selling) = (below(self.buys_at + shift), below(self.sells_at + shift));
            if buying > 0.0 {
                buying
            } else {
                selling.min(0.0)
            }
        };
        let (least, most) = (best(-TIE_PER_WH), best(TIE_PER_WH));
        let least = if least == f64::INFINITY {
            high.max(0.0)
        } else {
            least
        };
        let most = if most == f64::NEG_INFINITY {
            low.min(0.0)
        } else {
            most
        };
        planned.max(least).min(most)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PRICES: MarginalPrices = [[0.08e-3, 0.19e-3], [0.21e-3, 0.3e-3]];

    #[test]
    fn a_battery_takes_the_power_that_brute_force_finds_cheapest() {
        let grid = || (-8..=8).map(|it| f64::from(it) / 2.0);
        for (buys_at, sells_at) in [
            (0.05, 0.1),
            (0.1, 0.12),
            (0.2, 0.22),
            (0.25, 0.28),
            (0.28, 0.33),
        ] {
            let it = Following {
                buys_at: buys_at / 1e3,
                sells_at: sells_at / 1e3,
                prices: PRICES,
            };
            for (home, community) in grid().flat_map(|a| grid().map(move |b| (a, b))) {
                let cost = |power: f64| {
                    let price =
                        |at: f64| PRICES[usize::from(at > home)][usize::from(at > community)];
                    let paid: f64 = grid()
                        .filter(|at| *at < power)
                        .map(|at| price(at + 0.25) / 2.0)
                        .sum();
                    paid - power * if power > 0.0 { it.buys_at } else { it.sells_at }
                };
                let least = grid().map(cost).fold(f64::INFINITY, f64::min);
                let power = it.power(1.0, Balances { home, community });
                assert!(
                    cost(power) < least + 1e-12,
                    "{it:?} {home} {community}: {power}"
                );
            }
        }
    }

    #[test]
    fn a_battery_that_charges_from_the_grid_keeps_to_its_plan_and_takes_any_surplus() {
        for buys_at in [0.3e-3, 0.5e-3] {
            let it = Following {
                buys_at,
                sells_at: 0.6e-3,
                prices: PRICES,
            };
            let power = |zero| {
                it.power(
                    1.5,
                    Balances {
                        home: zero,
                        community: zero,
                    },
                )
            };
            assert_eq!([-2.0, 1.0, 3.0].map(power), [1.5, 1.5, 3.0]);
        }
    }
}
