//! Costs that are any function of a home's load, slot by slot.

use wattcommons_model::Wh;

use super::{CostArc, SlotArcs, SlotCosts};

/// Each slot's cost as a function of the home's whole load, made of arcs.
pub struct Curves(Vec<Vec<CostArc>>);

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
        let width = self.0.iter().map(Vec::len).max().unwrap_or(1);
        let slot = |(arcs, own): (&Vec<CostArc>, &Wh)| {
            let (own, shift) = (own.0, own.0 as f64);
            let shifted = move |arc: CostArc| CostArc {
                from: arc.from - own,
                to: arc.to - own,
                square: arc.square,
                linear: arc.linear + 2.0 * arc.square * shift,
                constant: arc.at(shift),
            };
            let padded = arcs
                .clone()
                .into_iter()
                .chain(std::iter::repeat(CostArc::NONE));
            padded.take(width).map(shifted)
        };
        let arcs = self.0.iter().zip(own).flat_map(slot).collect();
        SlotCosts {
            slots: SlotArcs { arcs, width },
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
