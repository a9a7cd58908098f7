//! Checks, in whole numbers, that posted prices meet the conditions of the tender's design. With
//! `M` homes, `N` suppliers and demand `Y`, a supplier with price `p` whose rivals' mean price is
//! `r` sells `Y/N + g·(r − p)`, where `g = M·(N − 1)/(N·β)`. With quadratic cost `a` and linear
//! cost `b`, its best price is then `b + (2a + 1/g)·sales`. Its margin is its price less its
//! marginal cost.

use wattcommons_model::Rate;
use wattcommons_model::tender::{SupplierCosts, TenderDesign};

use super::{PRICE_TOLERANCE, SupplierPrices, Tender};

/// The largest weight in `DisclosedSlot::mean`, to which the other weights are scaled as whole numbers.
const LARGEST_MEAN_WEIGHT: i128 = 1 << 40;

/// The demand and the suppliers' costs in one slot, under a design in which costs are disclosed.
struct DisclosedSlot<'a> {
    slot: usize,
    costs: &'a [&'a SupplierCosts],
    beta: i128,
    demand: i128,
    /// The number of homes times the number of a supplier's rivals: `M·(N − 1)`.
    reach: i128,
}

impl Tender {
    /// Returns the rivals' price that each supplier is shown in each slot, or `None` if the design
    /// does not allow these prices. Nash prices pass unchecked, because the costs are not known and
    /// only the suppliers' own quotes can confirm them.
    pub(super) fn check_posted(&self, prices: &SupplierPrices) -> Option<SupplierPrices> {
        let costs: Vec<&SupplierCosts> = self.entries.values().flat_map(|it| &it.costs).collect();
        let sales = self.terms.sales(prices);
        // Sales are rounded to whole watt-hours, so each margin may be off by up to `slack`.
        let steepest = costs.iter().map(|it| i128::from(it.quadratic.0)).max();
        let slack = PRICE_TOLERANCE + steepest.unwrap_or(0) * 4 / 1_000;
        let row = |(slot, prices): (usize, &Vec<Rate>)| {
            let prices: Vec<i128> = prices.iter().map(|price| price.0.into()).collect();
            let (sum, count) = (prices.iter().sum::<i128>(), prices.len() as i128);
            let real = prices.iter().map(|own| (sum - own).div_euclid(count - 1));
            let Some(leader) = self.leader() else {
                return rates(real);
            };
            let at = DisclosedSlot {
                slot,
                costs: &costs,
                beta: self.terms.beta.0.into(),
                demand: self.terms.demand[slot].0.into(),
                reach: i128::from(self.terms.homes) * (count - 1),
            };
            let margins = (0..prices.len())
                .map(|k| prices[k] - at.b(k) - 2 * at.a(k) * i128::from(sales[slot][k].0) / 1_000);
            let margins: Vec<i128> = margins.collect();
            let shown = (0..prices.len()).map(|k| at.rivals_for(k, prices[k]));
            if self.terms.design == TenderDesign::Ameliorated {
                // At the social optimum all margins are equal. That condition does not fix the mean
                // price, which must be the mean of the Nash prices.
                let spread = margins.iter().max()? - margins.iter().min()?;
                let level = at.mean((0..prices.len()).map(|k| (k, at.price_of_equal_share(k))))?;
                return rates(shown)
                    .filter(|_| spread <= slack && (sum / count - level).abs() <= PRICE_TOLERANCE);
            }
            // The leader does best where its margin equals the weighted mean of the followers'
            // margins.
            let mut gaps = real
                .clone()
                .zip(shown)
                .enumerate()
                .filter(|(k, _)| *k != leader);
            let follow = gaps.all(|(_, (real, wanted))| (real - wanted).abs() <= PRICE_TOLERANCE);
            let theirs = at.mean(
                margins
                    .iter()
                    .copied()
                    .enumerate()
                    .filter(|(k, _)| *k != leader),
            )?;
            rates(real).filter(|_| follow && (margins[leader] - theirs).abs() <= slack)
        };
        prices.iter().enumerate().map(row).collect()
    }
}

impl DisclosedSlot<'_> {
    fn a(&self, supplier: usize) -> i128 {
        self.costs[supplier].quadratic.0.into()
    }

    fn b(&self, supplier: usize) -> i128 {
        self.costs[supplier].linear[self.slot].0.into()
    }

    fn count(&self) -> i128 {
        self.costs.len() as i128
    }

    /// Returns the margin of a supplier that sells an equal share at its best price: `Y/(N·g)`.
    fn markup(&self) -> i128 {
        self.demand * self.beta / (1_000 * self.reach)
    }

    /// Returns the rivals' price against which `price` is the supplier's best. Under ameliorated
    /// demand, the supplier is shown this in place of the real mean.
    fn rivals_for(&self, supplier: usize, price: i128) -> i128 {
        let flat = self.count() * self.beta;
        price + (price - self.b(supplier)) * flat / (flat + 2 * self.a(supplier) * self.reach)
            - self.markup()
    }

    /// Returns the price that the supplier would ask for an equal share, `Y/N`. The [`Self::mean`]
    /// of these prices equals the mean of the Nash prices.
    fn price_of_equal_share(&self, supplier: usize) -> i128 {
        self.b(supplier)
            + 2 * self.a(supplier) * self.demand / (1_000 * self.count())
            + self.markup()
    }

    /// Returns the weighted mean of one value for each supplier. A supplier's weight is how far its
    /// sales move when all prices do: `1/(2a + 1/g + β/M)`.
    fn mean(&self, values: impl Iterator<Item = (usize, i128)> + Clone) -> Option<i128> {
        let stiffness = |k| 2 * self.a(k) * self.reach + self.beta * (2 * self.count() - 1);
        let least = values.clone().map(|(k, _)| stiffness(k)).min()?;
        let (mut sum, mut weights) = (0_i128, 0);
        for (k, value) in values {
            let weight = LARGEST_MEAN_WEIGHT * least / stiffness(k);
            sum = sum.checked_add(value.checked_mul(weight)?)?;
            weights += weight;
        }
        Some(sum / weights)
    }
}

fn rates(values: impl Iterator<Item = i128>) -> Option<Vec<Rate>> {
    values
        .map(|value| value.try_into().ok().map(Rate))
        .collect()
}
