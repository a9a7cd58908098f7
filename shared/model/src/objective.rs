//! What a home minimises in the game. Homes and the operator judge a move with this same arithmetic.

use crate::{Billing, Charge, Day, Exact, Mechanism, Overflow, Rate, Terms, Wh};

/// The feeder's limit divided by this number is the toll's width. A kWh of excess weighs twice the
/// toll on average when the excess is one width. See `Objective::toll_width`.
const TOLL_PARTS: i64 = 20;

#[derive(Clone, Copy, Debug)]
pub struct Objective<'a> {
    pub terms: &'a Terms,
    /// The width of the softened maximum (see [`soft_peak`]), which is set only during a peak
    /// tariff's warm-up. It must be above zero.
    pub softness: Option<Wh>,
    /// The weight in each slot on a kWh past the feeder's limit, which is set only while an
    /// overload is being relieved. Tolls steer the homes' plans and are never billed.
    pub tolls: Option<&'a [Rate]>,
}

impl<'a> Objective<'a> {
    /// Returns the plain objective of these terms, with no warm-up and no tolls.
    pub fn of(terms: &'a Terms) -> Self {
        Self {
            terms,
            softness: None,
            tolls: None,
        }
    }

    /// Whether a home minimises its own bill. Otherwise it minimises the community's cost.
    pub fn is_own_bill(&self) -> bool {
        let market = &self.terms.market;
        market.billing == Billing::Pts && market.mechanism == Mechanism::BestResponse
    }

    /// Returns the objective's value for a home with load `own`. `total` is the community's load
    /// and includes `own`.
    pub fn value(&self, own: &[Wh], total: &[Wh]) -> Result<Exact, Overflow> {
        let cost = if self.is_own_bill() {
            self.terms.tariff.bill(own, total)
        } else {
            self.community_cost(total)
        };
        cost?.plus(self.toll(total)?)
    }

    /// What a home gains by going from `old` to `new`, when `total` includes `old`.
    pub fn gain(&self, old: &[Wh], new: &[Wh], total: &[Wh]) -> Result<Exact, Overflow> {
        let moved: Vec<Wh> = (0..total.len())
            .map(|slot| total[slot] - old[slot] + new[slot])
            .collect();
        self.value(old, total)?.minus(self.value(new, &moved)?)
    }

    /// Whether the feeder has room for a home to change its load from `old` to `new`, when `total`
    /// includes `old`.
    pub fn allows(&self, old: &[Wh], new: &[Wh], total: &[Wh]) -> bool {
        (0..total.len()).all(|slot| {
            let moved = total[slot] - old[slot] + new[slot];
            self.allowed_totals(total[slot])
                .is_none_or(|(low, high)| (low..=high).contains(&moved))
        })
    }

    /// Returns the range in which a move must keep a slot's total: within the feeder's limit, or no
    /// further past it than `total` is. Returns `None` if there is no limit, and during a warm-up
    /// or under tolls, which suspend the limit.
    pub fn allowed_totals(&self, total: Wh) -> Option<(Wh, Wh)> {
        let firm = self.softness.is_none() && self.tolls.is_none();
        let limit = self.terms.feeder().filter(|_| firm)?;
        Some((total.min(-limit), total.max(limit)))
    }

    /// Returns the `width` in the toll's formula. An excess `e` over the feeder's limit weighs
    /// `toll · (e + e²/width)`, so that an unavoidable excess is spread over the slots.
    pub fn toll_width(&self) -> Wh {
        Wh((self.terms.feeder().unwrap_or_default().0 / TOLL_PARTS).max(1))
    }

    pub(crate) fn toll(&self, total: &[Wh]) -> Result<Exact, Overflow> {
        let slots = self.tolls.unwrap_or_default().iter().zip(total);
        Exact::sum(slots.map(|(toll, total)| {
            let excess = self.terms.excess(*total);
            let square = toll.times_both(excess, excess)?.0 / i128::from(self.toll_width().0);
            let square = square.checked_mul(1_000).ok_or(Overflow)?;
            toll.times(excess)?.plus(Exact(square))
        }))
    }

    /// Returns the game's potential, the quantity that each move lowers by that move's gain. Under
    /// `Billing::Pts` it is `Σ price·L + slope·(L² + Σ l²)/2` for the total `L` and the homes'
    /// loads `l`, which holds while no slot switches between its price and its export price.
    pub fn potential<'l>(
        &self,
        loads: impl IntoIterator<Item = &'l [Wh]>,
        total: &[Wh],
    ) -> Result<Exact, Overflow> {
        if !self.is_own_bill() {
            return self.value(&[], total);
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
        linear.plus(self.toll(total)?)?.plus(Exact(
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
        let peak = (soft_peak(total, softness), softness);
        let charge = soft_peak_charge(day, *per_kw, peak, total)?;
        tariff.bill(total, total)?.plus(charge)
    }
}

/// Returns a charge of `per_kw` on the softened maximum of `total`, which is held at `level`.
pub(crate) fn soft_peak_charge(
    day: &Day,
    per_kw: Rate,
    (level, softness): (Wh, Wh),
    total: &[Wh],
) -> Result<Exact, Overflow> {
    let minutes = i128::from(day.slot_minutes());
    let excess = total.iter().map(|energy| (*energy - level).max(Wh(0)));
    let squares = Exact::sum(excess.map(|excess| per_kw.times_both(excess, excess)))?;
    let spread =
        squares.0.checked_mul(30_000).ok_or(Overflow)? / (i128::from(softness.0) * minutes);
    Exact(per_kw.times_both(level, Wh(60_000))?.0 / minutes).plus(Exact(spread))
}

/// Returns the level `m` of the softened maximum, to the nearest watt-hour. The softened maximum is
/// the least, over levels `m ≥ 0`, of `m + Σ max(0, L − m)² / (2·softness)`. At the best level, the
/// load above the level adds up to `softness`.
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
