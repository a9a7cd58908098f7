//! Checks the solver's claim that its prices are the nearest within the limits, or that the limits
//! cannot be met. The check uses the solver's multipliers, in whole numbers, and solves nothing
//! again.

use std::collections::BTreeMap;

use wattcommons_model::Wh;
use wattcommons_model::tender::{Limit, TenderDesign};

use super::{PRICE_TOLERANCE, SupplierPrices, Tender};

/// The excess that a limit tolerates, because rounding to watt-hours can take a ramp this far past
/// it.
const ROUNDING: Wh = Wh(2);
/// A projection's sales may be off by this many Wh, plus a ten-thousandth of the largest demand.
const PROJECTION_TOLERANCE_WH: i64 = 5;
/// The value to which the largest of [`Tender::weights`] is scaled.
const LARGEST_WEIGHT: i128 = 1_000_000_000;

type Multipliers = BTreeMap<u32, u64>;

impl Tender {
    /// Returns the weight of each supplier's squared change of sales in a projection. Under
    /// ameliorated demand the weight is the social profit lost, `2a + β/M`, so that the nearest
    /// prices are also the best. Under other designs the weights are equal.
    pub fn weights(&self) -> Vec<i128> {
        let (terms, entries) = (&self.terms, self.entries.values());
        let costs = entries.map(|it| {
            it.costs
                .as_ref()
                .filter(|_| terms.design == TenderDesign::Ameliorated)
        });
        let weights = costs.map(|costs| {
            let quadratic = costs.map_or(0, |it| i128::from(it.quadratic.0));
            2 * quadratic * i128::from(terms.homes) + i128::from(terms.beta.0)
        });
        let heaviest = weights.clone().max().unwrap_or(1);
        weights
            .map(|weight| (weight * LARGEST_WEIGHT / heaviest).max(1))
            .collect()
    }

    pub(super) fn keeps_limits(&self, sales: &[Vec<Wh>]) -> bool {
        sales.iter().flatten().all(|sold| *sold >= -ROUNDING)
            && self
                .limits()
                .iter()
                .all(|limit| limit.excess(sales) <= ROUNDING)
    }

    /// Checks that `to` are the prices nearest to `from` within the limits, by the conditions of
    /// Karush, Kuhn and Tucker. Only a limit that is reached may have a multiplier. With the
    /// multipliers counted, no supplier that sells could hand some sales to another and so come
    /// nearer to `from`.
    pub(super) fn check_projection(
        &self,
        from: &SupplierPrices,
        to: &SupplierPrices,
        multipliers: &Multipliers,
    ) -> Result<(), String> {
        let (wanted, sales) = (self.terms.sales(from), self.terms.sales(to));
        if !self.keeps_limits(&sales) {
            return Err("holds prices whose sales break a limit".into());
        }
        let level = |row: &Vec<_>| {
            row.iter()
                .map(|it: &wattcommons_model::Rate| i128::from(it.0))
                .sum::<i128>()
                / row.len() as i128
        };
        if from
            .iter()
            .zip(to)
            .any(|(from, to)| (level(from) - level(to)).abs() > PRICE_TOLERANCE)
        {
            return Err("moves a slot's mean price, which no limit calls for".into());
        }
        let largest = self.terms.demand.iter().max().copied().unwrap_or_default();
        let slack = Wh(PROJECTION_TOLERANCE_WH + largest.0 / 10_000);
        let (limits, weights) = (self.limits_with_multipliers(multipliers)?, self.weights());
        let pushes = self.weighted_limit_sum(&limits);
        let is_level = |slot: usize| {
            let slope = |k: usize| {
                let moved = i128::from((sales[slot][k] - wanted[slot][k]).0);
                moved * weights[k] * 1_000 / LARGEST_WEIGHT + pushes[slot][k]
            };
            let least = (0..weights.len()).map(slope).min().unwrap_or(0);
            let mut selling = (0..weights.len()).filter(|k| sales[slot][*k] > slack);
            selling.all(|k| slope(k) - least <= i128::from(slack.0) * 1_000)
        };
        let reached = limits
            .iter()
            .all(|(limit, _)| limit.excess(&sales) >= -slack);
        (reached && (0..sales.len()).all(is_level))
            .then_some(())
            .ok_or_else(|| {
                "holds prices that are not shown to be the nearest within the limits".into()
            })
    }

    /// Checks the proof that the limits cannot be met, by Farkas's lemma. Weighted by the
    /// multipliers, the limits must add up to one that is broken even if each slot's whole demand
    /// goes to the supplier for whom it counts least.
    pub(super) fn check_impossible(
        &self,
        nearest: &[Vec<Wh>],
        multipliers: &Multipliers,
    ) -> Result<(), String> {
        let demand = &self.terms.demand;
        let makes = |(row, total): (&Vec<Wh>, &Wh)| {
            row.len() == self.entries.len()
                && row.iter().all(|sold| (Wh(0)..=*total).contains(sold))
                && row.iter().copied().sum::<Wh>() == *total
        };
        if nearest.len() != demand.len() || !nearest.iter().zip(demand).all(makes) {
            return Err("holds sales that do not make the demand".into());
        }
        let limits = self.limits_with_multipliers(multipliers)?;
        let least = self.weighted_limit_sum(&limits).into_iter().zip(demand);
        let least =
            least.map(|(row, total)| row.into_iter().min().unwrap_or(0) * i128::from(total.0));
        let mut bounds = limits
            .iter()
            .map(|(limit, by)| by * i128::from(limit.bound.0));
        let bound = bounds.try_fold(0_i128, i128::checked_add);
        bound
            .filter(|bound| least.sum::<i128>() > *bound)
            .map(drop)
            .ok_or_else(|| "says that the limits cannot be met, and does not prove it".into())
    }

    fn limits_with_multipliers(
        &self,
        multipliers: &Multipliers,
    ) -> Result<Vec<(Limit, i128)>, String> {
        let limits = self.limits();
        let named = |(at, by): (&u32, &u64)| Some((*limits.get(*at as usize)?, i128::from(*by)));
        let named: Option<_> = multipliers.iter().map(named).collect();
        named.ok_or_else(|| "names a limit that the tender does not have".into())
    }

    /// Returns the sum of the limits times their multipliers, as a weight on each supplier's sales
    /// in each slot.
    fn weighted_limit_sum(&self, limits: &[(Limit, i128)]) -> Vec<Vec<i128>> {
        let mut pushes = vec![vec![0; self.entries.len()]; self.terms.demand.len()];
        for (limit, by) in limits {
            for (slot, sign) in limit.weights() {
                pushes[slot][limit.supplier] += by * i128::from(sign);
            }
        }
        pushes
    }
}
