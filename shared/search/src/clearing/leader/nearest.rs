//! Finds the nearest prices that keep some linear limits.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus};

/// The prices whose sum, times `weights`, is at most `most`.
pub struct HalfSpace {
    pub weights: Vec<f64>,
    pub most: f64,
}

/// Returns the prices nearest to `start` that keep the limits and lie within `cap` of zero, or
/// `None` if the solver finds none.
pub fn nearest(start: &[f64], limits: Vec<HalfSpace>, cap: f64) -> Option<Vec<f64>> {
    let slots = start.len();
    let (mut rows, mut columns, mut values, mut bounds) = (vec![], vec![], vec![], vec![]);
    let mut add_row = |weights: &mut dyn Iterator<Item = (usize, f64)>, most: f64| {
        for (slot, weight) in weights.filter(|(_, weight)| *weight != 0.0) {
            rows.push(bounds.len());
            columns.push(slot);
            values.push(weight);
        }
        bounds.push(most);
    };
    for limit in limits {
        add_row(&mut limit.weights.into_iter().enumerate(), limit.most);
    }
    for edge in (0..slots).flat_map(|slot| [(slot, 1.0), (slot, -1.0)]) {
        add_row(&mut [edge].into_iter(), cap);
    }
    let matrix = CscMatrix::new_from_triplets(bounds.len(), slots, rows, columns, values);
    let linear: Vec<f64> = start.iter().map(|price| -price).collect();
    let settings = DefaultSettings {
        verbose: false,
        ..DefaultSettings::default()
    };
    let (squares, cones) = (CscMatrix::identity(slots), [NonnegativeConeT(bounds.len())]);
    let mut solver =
        DefaultSolver::new(&squares, &linear, &matrix, &bounds, &cones, settings).ok()?;
    solver.solve();
    let status = solver.solution.status;
    matches!(status, SolverStatus::Solved | SolverStatus::AlmostSolved).then_some(solver.solution.x)
}
