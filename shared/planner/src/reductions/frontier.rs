//! Chooses which of a home's cuts are worth a place on its menu.

use wattcommons_model::{Money, Wh};

use super::Reduction;
use super::pricing::CutPricer;

/// A corner of the convex hull that lies less deep than this, in currency, is only rounding.
const LEAST_DEPTH: f64 = 1e-5;

/// Returns at most `most` of the cuts, in rising order of energy. While they fit, they are all the
/// cuts that the cheapest cover of the need could take.
pub fn select(pricer: &CutPricer, cuts: Vec<Reduction>, most: usize) -> Vec<Reduction> {
    select_by(pricer, cuts, most, |cut| (cut.energy, cut.cost))
}

/// Selects like [`select`], among anything whose energy and cost `point` gives.
pub fn select_by<T>(
    pricer: &CutPricer,
    mut cuts: Vec<T>,
    most: usize,
    point: impl Fn(&T) -> (Wh, Money),
) -> Vec<T> {
    // Every cut that reaches the need is as good as any other, so only the cheapest stays.
    let paid_for = |cut: &T| pricer.need.map_or(point(cut).0, |it| it.min(point(cut).0));
    cuts.sort_by_key(|cut| (paid_for(cut), point(cut).1, point(cut).0));
    cuts.dedup_by_key(|cut| paid_for(cut));

    // A cut goes if a deeper one is cheaper, or if a smaller one gains more at the highest price.
    let (mut cheapest, mut most_gain) = (Money(i64::MAX), f64::NEG_INFINITY);
    cuts.reverse();
    cuts.retain(|cut| {
        cheapest = cheapest.min(point(cut).1);
        point(cut).1 == cheapest
    });
    cuts.reverse();
    cuts.retain(|cut| {
        let gain = pricer.most_earned(point(cut).0) - point(cut).1.to_f64();
        most_gain = most_gain.max(gain);
        gain >= most_gain
    });

    while cuts.len() > most {
        let curve = cuts
            .iter()
            .map(|it| (paid_for(it).kwh(), point(it).1.to_f64()));
        let curve: Vec<_> = [(0.0, 0.0)].into_iter().chain(curve).collect();
        cuts.remove(least_missed(&curve) - 1);
    }
    cuts
}

/// Returns the point of a cost curve that a call would miss least. A corner of the convex hull is
/// the home's best cut at some price, so corners go last, and the shallowest first. Any other point
/// is weighed by the area that its loss adds under the curve's steps. The curve starts at the
/// origin, and its last point goes only when no other is left.
fn least_missed(curve: &[(f64, f64)]) -> usize {
    let depth = |before: usize, at: usize, after: usize| {
        let (before, at, after) = (curve[before], curve[at], curve[after]);
        before.1 + (after.1 - before.1) * (at.0 - before.0) / (after.0 - before.0) - at.1
    };
    let mut hull: Vec<usize> = Vec::new();
    for next in 0..curve.len() {
        while matches!(hull[..], [.., before, at] if depth(before, at, next) < LEAST_DEPTH) {
            hull.pop();
        }
        hull.push(next);
    }
    let mut depths = vec![0.0; curve.len()];
    for corner in hull.windows(3) {
        depths[corner[1]] = depth(corner[0], corner[1], corner[2]);
    }
    let loss = |at: usize| {
        let (before, here, after) = (curve[at - 1], curve[at], curve[at + 1]);
        let width = here.0 - before.0;
        [
            depths[at],
            width * (after.1 - here.1),
            width * (after.0 - here.0),
        ]
    };
    let least = (1..curve.len() - 1).reduce(|a, b| if loss(b) < loss(a) { b } else { a });
    least.unwrap_or(1)
}
