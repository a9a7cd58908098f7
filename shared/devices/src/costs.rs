//! What each slot costs as a function of one device's energy, with all other loads held fixed.

mod bends;
mod curves;
mod slots;

use wattcommons_model::{Charge, Objective, Rate, Terms, Wh, soft_peak};

pub use bends::{Bend, StoreRates};
pub use curves::Curves;
use slots::SlotArcs;

/// Each slot's cost function, as quadratic arcs in rising order of energy. An energy that no arc
/// covers is not allowed.
#[derive(Clone, Debug)]
pub struct SlotCosts {
    slots: SlotArcs,
}

/// One piece of a cost function: `square·x² + linear·x + constant` in currency, for `x` watt-hours
/// from `from` to `to`.
#[derive(Clone, Copy, Debug)]
pub struct CostArc {
    pub from: i64,
    pub to: i64,
    pub square: f64,
    pub linear: f64,
    pub constant: f64,
}

/// The energy that stands for "no limit". It is past any energy that a home can reach, and exact as
/// a float.
pub const UNLIMITED_WH: i64 = 1 << 50;

impl SlotCosts {
    /// Builds linear costs from each slot's price for a watt-hour.
    pub fn linear(per_wh: impl IntoIterator<Item = f64>) -> Self {
        let slot = |linear| {
            CostArc {
                linear,
                ..CostArc::FREE
            }
            .alone()
        };
        Self {
            slots: per_wh.into_iter().map(slot).collect(),
        }
    }

    /// Builds costs that are the squared distance from `aim` in each slot.
    pub fn near(aim: &[f64]) -> Self {
        let slot = |aim: &f64| {
            CostArc {
                square: 1.0,
                linear: -2.0 * aim,
                constant: aim * aim,
                ..CostArc::FREE
            }
            .alone()
        };
        Self {
            slots: aim.iter().map(slot).collect(),
        }
    }

    /// Builds one device's costs in the game. They equal the objective up to a constant, but leave
    /// out an unsoftened peak charge, which cannot be split by slot.
    ///
    /// `own` and `rest` are the home's and the community's loads without the device; `total` is the
    /// community's with it. A softened peak is held at its level for `total`. That overstates the
    /// cost of any other plan, so a gain against these costs is at least as large in the game.
    pub fn of_game(objective: &Objective, own: &[Wh], rest: &[Wh], total: &[Wh]) -> Self {
        let tariff = &objective.terms.tariff;
        let soft = objective.softness.zip(peak_per_wh(objective.terms));
        let soft =
            soft.map(|(width, price)| (soft_peak(total, width), price / (2.0 * width.0 as f64)));
        let slot = |slot: usize| {
            let rest = rest[slot];
            let billed = if objective.is_own_bill() {
                own[slot]
            } else {
                rest
            };
            let square = tariff.slope(slot).to_f64() / 1e6;
            let (buy, sell) = (tariff.price_at(slot, Wh(0)), tariff.price_at(slot, Wh(-1)));
            let priced = |price: Rate| CostArc {
                square,
                linear: square * (rest + billed).0 as f64 + per_wh(price),
                constant: billed.0 as f64 * (per_wh(price) - per_wh(buy)),
                ..CostArc::FREE
            };
            let mut arcs = [CostArc::NONE, CostArc::NONE, priced(buy), CostArc::NONE];
            if sell != buy {
                // A home's bill jumps where the community starts to export; the community's does not.
                let jump = i64::from(billed != rest);
                arcs[1] = priced(sell).within(-UNLIMITED_WH, -rest.0 - jump);
                arcs[2].from = -rest.0;
            }
            if let Some((level, weight)) = soft {
                let knee = (level - rest).0;
                arcs[3] = arcs[2].within(knee, UNLIMITED_WH).plus_square(weight, knee);
                arcs[2].to = knee;
            } else if let Some((tolls, limit)) = objective.tolls.zip(objective.terms.feeder()) {
                let (toll, width) = (per_wh(tolls[slot]), objective.toll_width().0 as f64);
                let (low, high) = ((-limit - rest).0, (limit - rest).0);
                let lowest = if sell == buy { 2 } else { 1 };
                arcs[0] =
                    arcs[lowest]
                        .within(-UNLIMITED_WH, low)
                        .plus_past(low, -toll, toll / width);
                arcs[3] = arcs[2]
                    .within(high, UNLIMITED_WH)
                    .plus_past(high, toll, toll / width);
                (arcs[lowest].from, arcs[2].to) = (low, high);
            }
            match objective.allowed_totals(total[slot]) {
                Some((low, high)) => arcs.map(|arc| arc.within((low - rest).0, (high - rest).0)),
                None => arcs,
            }
        };
        Self {
            slots: (0..rest.len()).map(slot).collect(),
        }
    }

    /// Builds costs that penalise a home's load outside `-limit..=limit`, where `own` is its load
    /// without the device. The cost grows faster than the excess, so that an unavoidable excess is
    /// spread over the slots.
    pub fn of_excess(own: &[Wh], limit: i64, weights: &[f64]) -> Self {
        let slot = |(own, weight): (&Wh, &f64)| {
            let (low, high) = (-limit - own.0, limit - own.0);
            let past = |edge, linear| CostArc::FREE.plus_past(edge, linear, weight * 1e-5);
            [
                past(low, -weight).within(-UNLIMITED_WH, low),
                CostArc::FREE.within(low, high),
                past(high, *weight).within(high, UNLIMITED_WH),
                CostArc::NONE,
            ]
        };
        Self {
            slots: own.iter().zip(weights).map(slot).collect(),
        }
    }

    pub fn slots(&self) -> usize {
        self.slots.len()
    }

    pub fn arcs(&self, slot: usize) -> impl Iterator<Item = CostArc> + '_ {
        self.slots[slot]
            .iter()
            .copied()
            .filter(|arc| arc.from <= arc.to)
    }

    /// Allows only the energy in each slot's inclusive range.
    pub fn within(mut self, range: impl Fn(usize) -> (i64, i64)) -> Self {
        for (slot, arcs) in self.slots.iter_mut().enumerate() {
            let (low, high) = range(slot);
            arcs.iter_mut().for_each(|arc| *arc = arc.within(low, high));
        }
        self
    }

    /// Fixes the first slots at the energies in `past`, and makes those energies cost nothing.
    pub fn after(mut self, past: &[Wh]) -> Self {
        for (arcs, energy) in self.slots.iter_mut().zip(past) {
            arcs.fill(CostArc::NONE);
            arcs[0] = CostArc::FREE.within(energy.0, energy.0);
        }
        self
    }

    /// The costs of the slots after the first `count`.
    pub fn without_first(&self, count: usize) -> Self {
        let slots = self.slots.without_first(count);
        Self { slots }
    }

    /// Adds a price for each watt-hour.
    pub fn plus(mut self, per_wh: impl Fn(usize) -> f64) -> Self {
        for (slot, arcs) in self.slots.iter_mut().enumerate() {
            let price = per_wh(slot);
            arcs.iter_mut().for_each(|arc| arc.linear += price);
        }
        self
    }

    /// Returns the cost of an energy in a slot, which is infinite where that energy is not allowed.
    pub fn at(&self, slot: usize, energy: Wh) -> f64 {
        self.arc_at(slot, energy)
            .map_or(f64::INFINITY, |arc| arc.at(energy.0 as f64))
    }

    pub fn arc_at(&self, slot: usize, energy: Wh) -> Option<CostArc> {
        self.arcs(slot)
            .find(|arc| (arc.from..=arc.to).contains(&energy.0))
    }

    pub fn of(&self, plan: &[Wh]) -> f64 {
        plan.iter()
            .enumerate()
            .map(|(slot, energy)| self.at(slot, *energy))
            .sum()
    }

    /// Returns the slot's cheapest energy and its cost. A tie goes to the lowest energy.
    pub fn cheapest(&self, slot: usize) -> Option<(Wh, f64)> {
        let bottoms = self.arcs(slot).map(|arc| {
            let energy = arc.bottom(0.0, arc.from as f64, arc.to as f64).round();
            (Wh(energy as i64), arc.at(energy))
        });
        bottoms.reduce(|best, next| if next.1 < best.1 { next } else { best })
    }
}

impl CostArc {
    const FREE: Self = Self {
        from: -UNLIMITED_WH,
        to: UNLIMITED_WH,
        square: 0.0,
        linear: 0.0,
        constant: 0.0,
    };
    const NONE: Self = Self {
        from: 1,
        to: 0,
        ..Self::FREE
    };

    pub fn at(self, energy: f64) -> f64 {
        (self.square * energy + self.linear) * energy + self.constant
    }

    pub fn within(self, low: i64, high: i64) -> Self {
        Self {
            from: self.from.max(low),
            to: self.to.min(high),
            ..self
        }
    }

    /// Returns the energy from `low` to `high` at which the arc costs least, after `tilt` is added
    /// to its linear term.
    pub fn bottom(self, tilt: f64, low: f64, high: f64) -> f64 {
        let linear = self.linear + tilt;
        if self.square > 0.0 {
            (-linear / (2.0 * self.square)).max(low).min(high)
        } else if linear < 0.0 {
            high
        } else {
            low
        }
    }

    fn alone(self) -> [Self; 4] {
        [self, Self::NONE, Self::NONE, Self::NONE]
    }

    /// Adds `linear·(x − edge) + weight·(x − edge)²`.
    fn plus_past(self, edge: i64, linear: f64, weight: f64) -> Self {
        Self {
            linear: self.linear + linear,
            constant: self.constant - linear * edge as f64,
            ..self
        }
        .plus_square(weight, edge)
    }

    /// Adds `weight·(x − centre)²`.
    fn plus_square(self, weight: f64, centre: i64) -> Self {
        let centre = centre as f64;
        Self {
            square: self.square + weight,
            linear: self.linear - 2.0 * weight * centre,
            constant: self.constant + weight * centre * centre,
            ..self
        }
    }
}

pub fn per_wh(price: Rate) -> f64 {
    price.to_f64() / 1e3
}

/// Returns the peak charge for each watt-hour in the slot with the highest load, or `None` if the
/// tariff has no such charge.
pub fn peak_per_wh(terms: &Terms) -> Option<f64> {
    match terms.tariff.charge {
        Charge::Peak { per_kw } if per_kw.0 > 0 => Some(per_wh(per_kw) / terms.day.slot_hours()),
        _ => None,
    }
}
