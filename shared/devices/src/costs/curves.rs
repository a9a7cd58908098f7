//! Costs that are any function of a home's load, slot by slot.

use wattcommons_model::Wh;

use super::{CostArc, SlotArcs, SlotCosts};

/// Each slot's cost as a function of the home's whole load, made of arcs.
pub struct Curves(pub(super) Vec<Vec<CostArc>>);

impl Curves {
    /// Approximates `cost`, which takes a slot and a load in kWh, between each slot's least and
    /// most load in `reach`. Between two neighbouring `bends`, the curve is exact where the cost is
    /// a quadratic. Otherwise it is the cost's chord, so a convex cost stays convex.
    pub fn new(
        reach: &[(i64, i64)],
        bends: impl Fn(usize) -> Vec<f64>,
        cost: impl Fn(usize, f64) -> f64,
    ) -> Self {
        let curve = |(slot, &(low, high)): (usize, &(i64, i64))| {
            let at = |energy: f64| cost(slot, energy / 1e3);
            let inner = bends(slot)
                .into_iter()
                .map(|kwh| (kwh * 1e3).round() as i64);
            let mut knots: Vec<i64> = inner.filter(|it| low < *it && *it < high).collect();
            knots.sort_unstable();
            knots.dedup();
            let mut last = (low, at(low as f64));
            let arc = |knot: i64| {
                let start = std::mem::replace(&mut last, (knot, at(knot as f64)));
                arc(start, last, at)
            };
            knots.into_iter().chain([high]).map(arc).collect()
        };
        Self(reach.iter().enumerate().map(curve).collect())
    }

    /// Returns the costs of one device, where `own` is the home's load without that device.
    pub fn of(&self, own: &[Wh]) -> SlotCosts {
        let width = self.0.iter().map(Vec::len).fold(1, usize::max);
        let mut arcs = Vec::with_capacity(width * own.len());
        for (curve, own) in self.0.iter().zip(own) {
            arcs.extend(curve.iter().map(|arc| arc.after(own.0)));
            arcs.resize(arcs.len() + width - curve.len(), CostArc::NONE);
        }
        SlotCosts {
            slots: SlotArcs { arcs, width },
        }
    }

    /// Returns the cost of a home's load, which is infinite where that load is not allowed.
    pub fn cost(&self, load: &[Wh]) -> f64 {
        let slot = |(curve, energy): (&Vec<CostArc>, &Wh)| {
            let arc = curve
                .iter()
                .find(|it| (it.from..=it.to).contains(&energy.0));
            arc.map_or(f64::INFINITY, |arc| arc.at(energy.0 as f64))
        };
        self.0.iter().zip(load).map(slot).sum()
    }
}

impl CostArc {
    /// Returns the arc as a function of the energy that comes on top of `taken`.
    pub(super) fn after(self, taken: i64) -> Self {
        Self {
            from: self.from - taken,
            to: self.to - taken,
            square: self.square,
            linear: self.linear + 2.0 * self.square * taken as f64,
            constant: self.at(taken as f64),
        }
    }
}

/// Fits an arc to `cost` through two points, each an energy and its cost.
fn arc((from, first): (i64, f64), (to, last): (i64, f64), cost: impl Fn(f64) -> f64) -> CostArc {
    let (start, end) = (from as f64, to as f64);
    let span = (end - start).max(1.0);
    let linear = (last - first) / span;
    // This closure gives the quadratic coefficient that would explain how far the cost lies under
    // the chord, at `share` of the way along it.
    let square_at = |share: f64| {
        let sag = first + share * (last - first) - cost(start + share * span);
        sag / (share * (1.0 - share) * span * span)
    };
    let square = square_at(0.5);
    let noise = 1e-12 * (first.abs() + last.abs()) / (span * span);
    // The test has a tolerance because bends are rounded to watt-hours, so one may lie up to half a
    // watt-hour inside the arc.
    let is_quadratic = square > noise && (square_at(0.25) - square).abs() <= square * 2.0 / span;
    let square = if is_quadratic { square } else { 0.0 };
    CostArc {
        from,
        to,
        square,
        linear: linear - square * (start + end),
        constant: first - linear * start + square * start * end,
    }
}
