//! The rules against worked values, the paper's own equations, and slower methods.

mod deviation;
mod limits;
mod prices;

use wattcommons_suppliers::{CostCurve, SlotGame, Users};

/// The suppliers' costs from Table I of the paper.
const COSTS: [CostCurve; 3] = [
    CostCurve {
        a: 0.1,
        b: 0.2,
        c: 0.0,
    },
    CostCurve {
        a: 0.2,
        b: 0.5,
        c: 0.1,
    },
    CostCurve {
        a: 0.05,
        b: 0.1,
        c: 0.2,
    },
];

fn users(demands: &[f64]) -> Users {
    Users {
        alpha: 30.0,
        beta: 5.0,
        demands: demands.to_vec(),
    }
}

fn social_profit(users: &Users, slot: &SlotGame, prices: &[f64]) -> f64 {
    users.profit(prices) + slot.profits(prices).iter().sum::<f64>()
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], within: f64) {
    assert_eq!(found.len(), expected.len());
    for (at, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!(
            (found - expected).abs() <= within,
            "value {at} is {found}, not {expected}"
        );
    }
}
