//! Flattens a day of sharing. Linear prices send every home to the same cheap slot, so homes spread
//! out where that costs nothing, and then lower the peak as far as the terms let that cost.

use wattcommons_model::sharing::{Flattening, SharingTerms, Steering};
use wattcommons_model::{Exact, Money, Overflow, Rate, Wh, limits};

use super::Game;
use super::rounds::HOMES_PER_MOVER;

/// Plans count as equally cheap within this part of their cost, which covers rounding to watt-hours.
const TIE_PARTS: i128 = 10_000;
const MOST_TIE_ROUNDS: u32 = 4;
const LEAST_PEAK_ROUNDS: u32 = 3;
/// A large community plays one round fewer.
const MOST_PEAK_ROUNDS: u32 = 6;
/// At the peak, the measure of unevenness weighs a kWh with the mean price divided by this.
const SLOPE_PARTS: i128 = 5;

impl Game {
    /// Whether the operator ends the flattening.
    pub(super) fn is_flat_enough(&self) -> bool {
        let Steering::Flatten(last) = self.sharing.steering else {
            return false;
        };
        let (rounds, few) = (
            self.sharing.rounds,
            self.movers * HOMES_PER_MOVER <= self.active().count(),
        );
        match last.per_kw {
            Rate(0) => few || rounds >= MOST_TIE_ROUNDS,
            _ => {
                rounds >= MOST_PEAK_ROUNDS - u32::from(self.is_large())
                    || (few && rounds >= LEAST_PEAK_ROUNDS)
            }
        }
    }

    /// Returns the operator's choice for the next round. The charge on the peak starts low, so that
    /// the homes that can move most cheaply do so first.
    pub(super) fn next_flattening(&self, sharing: SharingTerms<'_>) -> Flattening {
        let (day, round) = (&sharing.terms.day, self.sharing.rounds);
        let total = &self.sharing.unflattened.1;
        let peak = total.iter().fold(1, |peak, it| it.0.max(peak));
        let size = total.iter().fold(1, |size, it| it.0.abs().max(size));
        let prices = sharing.common.price.iter().map(|it| i128::from(it.0.abs()));
        let price = (prices.sum::<i128>() / total.len() as i128).max((Rate::ONE.0 / 100).into());
        let rate = |rate: i128| Rate(rate.clamp(0, Rate::MOST.0.into()) as i64);

        let watts = i128::from(peak) * 60 / i128::from(day.slot_minutes());
        let budget = self.budget(sharing).unwrap_or_default().0;
        let steered = (budget / 1_000 / watts.max(1)).saturating_mul(3_i128.pow(round.min(12)));
        let so_far = self.opening.month_peak_w.unwrap_or(0);
        let charged = sharing
            .rules
            .community_peak
            .map(|it| (it.per_kw, it.free_energy(day, so_far)));
        let charged = charged.filter(|(_, free)| free.0 < peak);
        let floor = charged
            .filter(|_| steered == 0)
            .map_or(Wh(0), |(_, free)| free);
        let real =
            charged.filter(|(_, free)| steered == 0 || self.total.iter().any(|it| it > free));
        let most = limits::SLOT_ENERGY.0 * limits::HOUSEHOLDS as i64;
        Flattening {
            slope: rate(price * 500 / SLOPE_PARTS / i128::from(size)),
            per_kw: rate(steered + real.map_or(0, |(per_kw, _)| per_kw.0.into())),
            softness: Wh(((2 * peak) >> round.min(8)).clamp(1, most)),
            floor: floor.min(Wh(most)),
        }
    }

    /// Sets what a round may cost the community and each home. Where the community's peak is charged,
    /// half of what the round is expected to save on that charge may be spent too.
    pub(super) fn allow_for_flattening(&mut self, flattening: Flattening) {
        let Some(sharing) = self.terms().sharing() else {
            return;
        };
        let level = flattening.level(&self.total);
        let aim: Vec<Wh> = self.total.iter().map(|it| *it.min(&level)).collect();
        let [before, now, after] = [&self.sharing.unflattened.1, &self.total, &aim]
            .map(|total| self.peak_charge_saved(total));
        let hoped = Money((now.0 + after.0) / 2);
        let start = self.sharing.unflattened.0;
        let ceiling = (self.budget(sharing))
            .map(|budget| budget.max(Exact(start.0.abs() / TIE_PARTS)))
            .and_then(|budget| {
                start
                    .plus(budget)?
                    .plus((hoped - before).max(Money(0)).exact())
            });
        self.sharing.ceiling = ceiling.unwrap_or(start);
        self.grant_allowances(hoped);
    }

    /// Returns the cost that the terms let the community give up for a lower peak.
    fn budget(&self, sharing: SharingTerms<'_>) -> Result<Exact, Overflow> {
        let cost = self.sharing.unflattened.0.0.abs() / i128::from(Rate::ONE.0);
        let budget = cost.checked_mul(sharing.rules.flatten.0.into());
        budget.map(Exact).ok_or(Overflow)
    }
}
