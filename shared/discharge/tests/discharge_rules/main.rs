//! The market's rules against worked values, brute force and simulation.

mod backtest;
mod contract;
mod policy;
mod selection;

use wattcommons_model::Rate;
use wattcommons_model::discharge::Payoff;

fn rate(per_kwh: f64) -> Rate {
    Rate::from_f64(per_kwh).unwrap()
}

fn payoff(theta: f64) -> Payoff {
    Payoff {
        theta: rate(theta),
        scale: Payoff::DEFAULT_SCALE,
    }
}
