//! What a home minimises in the game. Homes and the operator judge a move with this same arithmetic.

use crate::{Billing, Charge, Exact, Overflow, Terms, Wh};

#[derive(Clone, Copy, Debug)]
pub struct Objective<'a> {
    pub terms: &'a Terms,
    /// During a peak tariff's warm-up, the width of the softened maximum. Above zero.
    pub softness: Option<Wh>,
}

impl Objective<'_> {
    /// A home's bill under PTS, and the community's cost under PTC. `total` includes `own`.
    pub fn value(&self, own: &[Wh], total: &[Wh]) -> Result<Exact, Overflow> {
        match self.terms.market.billing {
            Billing::Pts => self.terms.tariff.bill(own, total),
            Billing::Ptc | Billing::PtcFixed => self.community_cost(total),
        }
    }

    /// What a home gains by going from `old` to `new`, when `total` includes `old`.
    pub fn gain(&self, old: &[Wh], new: &[Wh], total: &[Wh]) -> Result<Exact, Overflow> {
        let moved: Vec<Wh> = (0..total.len())
            .map(|slot| total[slot] - old[slot] + new[slot])
            .collect();
        self.value(old, total)?.minus(self.value(new, &moved)?)
    }

    /// The quantity that falls by a move's gain. Under PTS it is `Σ price·L + slope·(L² + Σ l²)/2`,
    /// which holds while no slot switches between its price and its export price.
    pub fn potential<'l>(
        &self,
        loads: impl IntoIterator<Item = &'l [Wh]>,
        total: &[Wh],
    ) -> Result<Exact, Overflow> {
        if self.terms.market.billing != Billing::Pts {
            return self.community_cost(total);
        }
        let tariff = &self.terms.tariff;
        let squares = |load: &[Wh]| {
            Exact::sum(
                load.iter()
                    .enumerate()
                    .map(|(slot, energy)| tariff.slope(slot).times_both(*energy, *energy)),
            )
        };
        let linear = Exact::sum(
            total
                .iter()
                .enumerate()
                .map(|(slot, energy)| tariff.price_at(slot, *energy).times(*energy)),
        )?;
        linear.plus(Exact(
            squares(total)?
                .plus(Exact::sum(loads.into_iter().map(squares))?)?
                .0
                / 2,
        ))
    }

    fn community_cost(&self, total: &[Wh]) -> Result<Exact, Overflow> {
        let Terms { day, tariff, .. } = self.terms;
        let (Some(softness), Charge::Peak { per_kw }) = (self.softness, &tariff.charge) else {
            return tariff.cost(day, total);
        };
        let level = soft_peak(total, softness);
        let excess = total.iter().map(|energy| (*energy - level).max(Wh(0)));
        let squares = Exact::sum(excess.map(|excess| per_kw.times_both(excess, excess)))?;
        let spread = squares.0.checked_mul(30_000).ok_or(Overflow)?
            / (i128::from(softness.0) * i128::from(day.slot_minutes()));
        tariff
            .bill(total, total)?
            .plus(tariff.peak_charge(day, level)?)?
            .plus(Exact(spread))
    }
}

/// The softened maximum is the least, over levels `m ≥ 0`, of `m + Σ max(0, L − m)² / (2·softness)`.
/// This gives that level to the nearest watt-hour: the load above it adds up to `softness`.
pub fn soft_peak(total: &[Wh], softness: Wh) -> Wh {
    let mut sorted = total.to_vec();
    sorted.sort_unstable_by(|a, b| b.cmp(a));
    let (mut above, mut level) = (-softness.0, 0);
    for (count, energy) in (1..).zip(sorted) {
        above += energy.0;
        level = level.max((2 * above + count).div_euclid(2 * count));
    }
    Wh(level)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_soft_level_is_the_brute_force_minimum() {
        let total = [900, 1_000, -40, 975, 300].map(Wh);
        for softness in [1, 7, 60, 500, 2_000, 9_000] {
            let value = |level: i64| {
                2 * softness * level
                    + total
                        .iter()
                        .map(|energy| (energy.0 - level).max(0).pow(2))
                        .sum::<i64>()
            };
            assert_eq!(
                value(soft_peak(&total, Wh(softness)).0),
                (0..=1_000).map(value).min().unwrap()
            );
        }
    }
}
