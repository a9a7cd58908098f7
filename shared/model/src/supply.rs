//! The community's supply: the tariff's marginal prices, up to the feeder's limit.

use crate::{Exact, Overflow, Rate, Terms, Wh, limits};

/// The default price cap, as a multiple of the highest marginal price at the baseline. It applies
/// when the terms have no `price_cap`.
const CAP_OVER_MARGINAL: i64 = 5;

impl Terms {
    /// The most that the community may import or export in a slot.
    pub fn feeder(&self) -> Option<Wh> {
        let watts = i64::try_from(self.market.feeder_w?).ok()?;
        Some(Wh(watts.saturating_mul(self.day.slot_minutes().into()) / 60))
    }

    /// Returns how far one slot's total passes the feeder's limit, in import or in export.
    pub fn excess(&self, total: Wh) -> Wh {
        self.feeder()
            .map_or(Wh(0), |limit| (total.abs() - limit).max(Wh(0)))
    }

    pub fn worst_excess(&self, total: &[Wh]) -> Wh {
        let excesses = total.iter().map(|energy| self.excess(*energy));
        excesses.max().unwrap_or_default()
    }

    /// What one more kWh costs the community in a slot, apart from any peak charge.
    pub fn marginal(&self, slot: usize, total: Wh) -> Rate {
        let rise = i128::from(self.tariff.slope(slot).0) * i128::from(total.0) / 500;
        let price = i128::from(self.tariff.price_at(slot, total).0) + rise;
        let most = i128::from(Rate::MOST.0);
        Rate(price.clamp(-most, most) as i64)
    }

    pub fn marginals(&self, total: &[Wh]) -> Vec<Rate> {
        let slots = total.iter().enumerate();
        slots
            .map(|(slot, total)| self.marginal(slot, *total))
            .collect()
    }

    /// Returns the largest magnitude that a mechanism's price may have, however overloaded the
    /// feeder is.
    pub fn price_cap(&self, baseline: &[Wh]) -> Rate {
        let marginals = self.marginals(baseline);
        let highest = marginals.iter().map(|price| price.0.abs()).max();
        let usual = highest
            .filter(|highest| *highest > 0)
            .map_or(Rate::ONE, |highest| Rate(highest * CAP_OVER_MARGINAL));
        self.market.price_cap.unwrap_or(usual.min(Rate::MOST))
    }

    /// The least of `cost(L) − prices·L` over the totals that the feeder allows, under a quadratic tariff.
    pub fn least_net_cost(&self, prices: &[Rate]) -> Result<Exact, Overflow> {
        let everyone = limits::SLOT_ENERGY.0 * limits::HOUSEHOLDS as i64;
        let limit = i128::from(self.feeder().map_or(everyone, |limit| limit.0));
        let least = |(slot, price): (usize, &Rate)| {
            let slope = i128::from(self.tariff.slope(slot).0);
            let bottom = |side: Wh| {
                let gap = i128::from(price.0) - i128::from(self.tariff.price_at(slot, side).0);
                let vertex = (500 * gap).checked_div_euclid(slope);
                vertex.unwrap_or(gap.signum() * limit)
            };
            let (import, export) = (bottom(Wh(0)), bottom(Wh(-1)));
            let mut least = Exact(0);
            for total in [import, import + 1, export, export + 1] {
                let total = Wh(total.clamp(-limit, limit) as i64);
                let cost = self.tariff.slot_bill(slot, total, total)?;
                least = least.min(cost.minus(price.times(total)?)?);
            }
            Ok(least)
        };
        Exact::sum(prices.iter().enumerate().map(least))
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;
    use crate::{Charge, Day, MarketTerms, SettlementRules, Tariff};

    #[test]
    fn the_least_net_cost_under_a_feeder_is_the_brute_force_minimum() {
        let rate = |value| Rate::from_f64(value).unwrap();
        for slope in [0.0, 0.07, 0.9] {
            let terms = Terms {
                day: Day::new(date(2026, 6, 1), "UTC", 720).unwrap(),
                currency: "EUR".into(),
                tariff: Tariff {
                    price: vec![rate(0.2); 2],
                    export_price: Some(vec![rate(0.1); 2]),
                    charge: Charge::Quadratic {
                        slope: vec![rate(slope); 2],
                    },
                },
                market: MarketTerms {
                    feeder_w: Some(100),
                    ..MarketTerms::default()
                },
                settlement: SettlementRules::default(),
            };
            assert_eq!(terms.feeder(), Some(Wh(1_200)));
            for price in [-0.5, 0.03, 0.15, 0.2, 0.31, 4.0].map(rate) {
                let net = |total| {
                    let cost = terms.tariff.slot_bill(0, Wh(total), Wh(total)).unwrap();
                    cost.0 - price.times(Wh(total)).unwrap().0
                };
                let least = (-1_200..=1_200).map(net).min().unwrap();
                assert_eq!(terms.least_net_cost(&[price; 2]), Ok(Exact(2 * least)));
            }
        }
    }
}
