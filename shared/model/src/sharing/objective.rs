//! What homes minimise in the game of sharing, and the tests that a move must pass. Homes and the
//! operator judge a move with this same arithmetic.
//!
//! Under every key the game has one cost: all suppliers' bills, less the common contract's gain `g`
//! on each kWh that `pro-rata` would share. For loads `l` with the total `L`, a slot costs
//! `Σ ((b − g)·l⁺ − s·l⁻) + g·L⁺`. Every move lowers that one sum, so the game ends.

use serde::{Deserialize, Serialize};

use super::{Contract, SharingTerms};
use crate::objective::{soft_peak, soft_peak_charge};
use crate::{Exact, Gross, Money, Objective, Overflow, Rate, Wh, limits, worth};

/// What one round steers the homes towards. None of it is billed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Steering {
    /// A lower cost. Between `−width` and `width`, `L⁺` is softened to `(L + width)² / (4·width)`,
    /// because homes that move one at a time stall at its kink. A width of zero is the exact cost.
    Cost { width: Wh },
    /// A flatter load, within each home's [`Allowance`].
    Flatten(Flattening),
}

/// A measure of how uneven a total load is: `Σ slope·L²`, plus `per_kw` on its softened peak.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Flattening {
    pub slope: Rate,
    pub per_kw: Rate,
    /// The width of the softened peak. See [`soft_peak`].
    pub softness: Wh,
    /// The load below which a lower peak is worth nothing.
    pub floor: Wh,
}

/// How much a move may cost. Every home has an allowance while the load is flattened, and a home that
/// was held has one from then on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Allowance {
    /// The most by which the move may raise the game's cost.
    pub cost: Money,
    /// The most by which the move may raise the bill that the home expects under `pro-rata`.
    pub bill: Money,
    /// The sum of all homes' imports in each slot, from which a home works out that bill.
    pub imports: Vec<Wh>,
    pub homes: usize,
}

/// One home's objective in one round.
#[derive(Clone, Copy, Debug)]
pub struct SharingObjective<'a> {
    pub sharing: SharingTerms<'a>,
    pub contract: Contract<'a>,
    pub steering: Steering,
    pub tolls: Option<&'a [Rate]>,
}

impl Steering {
    pub const EXACT: Self = Self::Cost { width: Wh(0) };

    /// Whether every number is within the range that the arithmetic allows.
    pub fn is_sound(self) -> bool {
        let most = Wh(limits::SLOT_ENERGY.0 * limits::HOUSEHOLDS as i64);
        let is_rate = |rate| (Rate(0)..=Rate::MOST).contains(&rate);
        match self {
            Self::Cost { width } => (Wh(0)..=most).contains(&width),
            Self::Flatten(it) => {
                is_rate(it.slope)
                    && is_rate(it.per_kw)
                    && (Wh(1)..=most).contains(&it.softness)
                    && (Wh(0)..=most).contains(&it.floor)
            }
        }
    }

    pub fn width(self) -> Wh {
        match self {
            Self::Cost { width } => width,
            Self::Flatten(_) => Wh(0),
        }
    }

    /// Lists the numbers that a home acts on, for the digest of a question.
    pub fn numbers(self) -> Vec<i64> {
        match self {
            Self::Cost { width } => vec![width.0],
            Self::Flatten(it) => vec![it.slope.0, it.per_kw.0, it.softness.0, it.floor.0],
        }
    }
}

impl Flattening {
    /// Returns the level above which a slot's load counts towards the softened peak.
    pub fn level(&self, total: &[Wh]) -> Wh {
        soft_peak(total, self.softness).max(self.floor)
    }
}

impl SharingTerms<'_> {
    /// Returns a home's own part of the game's cost, `Σ (b − g)·l⁺ − s·l⁻`.
    pub fn home_part(&self, contract: Contract<'_>, load: &[Wh]) -> Result<Exact, Overflow> {
        let slots = load.iter().enumerate();
        Exact::sum(slots.map(|(slot, energy)| match energy.0 > 0 {
            true => Rate(contract.price[slot].0 - self.gain(slot).0).times(*energy),
            false => contract.export_price[slot].times(*energy),
        }))
    }

    /// Returns what a load costs at a probe's prices, with the fee on its imports. On the common
    /// contract that fee is all of a home's own part that is not linear.
    pub fn probed_cost(&self, prices: &[Rate], load: &[Wh]) -> Result<Exact, Overflow> {
        let fees = self.rules.fee.iter().zip(load);
        let fees = fees.map(|(fee, energy)| fee.times(*energy.max(&Wh(0))));
        worth(prices, load)?.plus(Exact::sum(fees)?)
    }

    /// Returns the community's part of the game's cost, `Σ g·L⁺`, softened by `width` in each slot in
    /// which sharing gains.
    pub fn community_part(&self, total: &[Wh], width: Wh) -> Result<Exact, Overflow> {
        Exact::sum(total.iter().enumerate().map(|(slot, total)| {
            if total.abs() >= width || self.gain(slot).0 < 0 {
                return self.gain(slot).times(*total.max(&Wh(0)));
            }
            let square = self.gain(slot).times_both(*total + width, *total + width)?;
            let parts = (square.0 / i128::from(width.0)).checked_mul(250);
            parts.map(Exact).ok_or(Overflow)
        }))
    }
}

impl<'a> SharingObjective<'a> {
    /// Returns the objective that holds the feeder's limit and its tolls.
    pub fn feeder(&self) -> Objective<'a> {
        Objective {
            tolls: self.tolls,
            ..Objective::of(self.sharing.terms)
        }
    }

    /// Whether a home may change its load from `old` to `new`, when `total` includes `old` and the
    /// change raises the home's own cost by `own_rise`. A round that flattens needs an `allowance`.
    pub fn accepts(
        &self,
        (old, new): (&[Wh], &[Wh]),
        own_rise: Money,
        total: &[Wh],
        allowance: Option<&Allowance>,
    ) -> Result<bool, Overflow> {
        if !self.feeder().allows(old, new, total) {
            return Ok(false);
        }
        let moved: Vec<Wh> = (0..total.len())
            .map(|slot| total[slot] - old[slot] + new[slot])
            .collect();
        let epsilon = self.sharing.terms.market.epsilon.exact();
        let rise = self.cost(new, &moved)?.minus(self.cost(old, total)?)?;
        let rise = rise.plus(own_rise.exact())?;
        if let Some(allowance) = allowance {
            let bill = |own| self.expected_bill(own, old, total, allowance);
            let dearer = (bill(new)?.minus(bill(old)?)?).plus(own_rise.max(Money(0)).exact())?;
            if dearer > allowance.bill.exact() || rise > allowance.cost.exact() {
                return Ok(false);
            }
        }
        Ok(match self.steering {
            Steering::Cost { .. } => rise.plus(epsilon)? < Exact(0),
            Steering::Flatten(it) => {
                let evened = (self.unevenness(it, total)?).minus(self.unevenness(it, &moved)?)?;
                allowance.is_some() && evened > epsilon
            }
        })
    }

    /// Returns the part of the game's cost that depends on this home, with any tolls.
    fn cost(&self, own: &[Wh], total: &[Wh]) -> Result<Exact, Overflow> {
        let shared = self.sharing.community_part(total, self.steering.width())?;
        let own = self.sharing.home_part(self.contract, own)?;
        own.plus(shared)?.plus(self.feeder().toll(total)?)
    }

    fn unevenness(&self, flattening: Flattening, total: &[Wh]) -> Result<Exact, Overflow> {
        let squares = total.iter().map(|it| flattening.slope.times_both(*it, *it));
        let peak = (flattening.level(total), flattening.softness);
        let day = &self.sharing.terms.day;
        Exact::sum(squares)?.plus(soft_peak_charge(day, flattening.per_kw, peak, total)?)
    }

    /// Returns the home's bill under `pro-rata` with the load `own`. `total` and the allowance's
    /// imports include its `standing` load.
    fn expected_bill(
        &self,
        own: &[Wh],
        standing: &[Wh],
        total: &[Wh],
        allowance: &Allowance,
    ) -> Result<Exact, Overflow> {
        Exact::sum((0..own.len()).map(|slot| {
            let (own, standing) = (Gross::of(own[slot], Wh(0)), standing[slot]);
            let total = total[slot] - standing + own.net();
            let imports = allowance.imports[slot] - standing.max(Wh(0)) + own.import;
            let (exports, fee) = (imports - total, self.sharing.rules.fee[slot]);
            let price = self.sharing.price(slot, total, allowance.homes).0;
            let (energy, side, gain) = match own.import > Wh(0) {
                true => (
                    own.import,
                    imports,
                    self.contract.price[slot].0 - fee.0 - price,
                ),
                false => (
                    own.export,
                    exports,
                    price - self.contract.export_price[slot].0,
                ),
            };
            let gain = Rate(gain).times_both(energy, imports.min(exports))?.0;
            let gain = gain.checked_div(side.0.into()).unwrap_or(0);
            let gain = Exact(gain.checked_mul(1_000).ok_or(Overflow)?);
            self.contract.slot_bill(slot, own)?.minus(gain)
        }))
    }
}
