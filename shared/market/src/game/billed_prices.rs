//! Ties the billed prices to the final plans. Leaving a final plan costs a penalty, but leaving a
//! baseline or a bid does not. Without this tie, a home could raise its neighbours' prices with a
//! load that it later drops.

use std::collections::BTreeMap;

use wattcommons_model::{ClearedPrices, HouseholdId, Rate, Wh, add_load};

use super::Game;

/// A billed price must be the marginal price of some total that differs from the slot's final total
/// by at most the day's peak divided by this.
const LEEWAY_PARTS: i64 = 10;

impl Game {
    /// Clamps each price to the range of marginal prices around its slot's final total. Only a slot
    /// near the feeder's limit may keep a price beyond that range, for scarcity.
    pub(super) fn clamp_to_final_total(&self, prices: &[Rate]) -> Vec<Rate> {
        let terms = self.terms();
        let peak = self.total.iter().map(|total| total.abs().0).max();
        let leeway = Wh(peak.unwrap_or(0) / LEEWAY_PARTS + 1);
        let held = |(slot, (price, total)): (usize, (&Rate, &Wh))| {
            let edge = |total: Wh| match terms.excess(total) {
                Wh(0) => terms.marginal(slot, total),
                _ => Rate(Rate::MOST.0 * total.0.signum()),
            };
            let low = edge(*total - leeway).min(terms.marginal(slot, *total));
            let high = edge(*total + leeway).max(terms.marginal(slot, *total));
            (*price).clamp(low, high)
        };
        self.capped(prices.iter().zip(&self.total).enumerate().map(held))
    }

    /// Returns pricing functions with these marginal prices, in which each home's target is its
    /// standing plan.
    pub(super) fn functions(&self, marginal: Vec<Rate>) -> ClearedPrices {
        let players = self.players.iter();
        let targets = players.map(|player| (player.id.clone(), player.standing.load.clone()));
        ClearedPrices::Functions {
            marginal,
            targets: targets.collect(),
        }
    }

    /// Returns the posted pricing functions, with every home's target moved to its final plan. A
    /// home's function depends on the others' plans alone, so its own move does not change it.
    pub(super) fn recentred(
        &self,
        posted: &[Rate],
        targets: &BTreeMap<HouseholdId, Vec<Wh>>,
    ) -> ClearedPrices {
        let mut aimed = vec![Wh(0); self.total.len()];
        targets.values().for_each(|load| add_load(&mut aimed, load));
        let (then, now) = (
            self.capped_marginals(&aimed),
            self.capped_marginals(&self.total),
        );
        let moved = (0..posted.len()).map(|slot| Rate(posted[slot].0 + now[slot].0 - then[slot].0));
        self.functions(self.clamp_to_final_total(&moved.collect::<Vec<_>>()))
    }
}
