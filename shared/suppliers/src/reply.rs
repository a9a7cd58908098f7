//! A supplier's best price against its rivals', and the prices at which all such replies agree.

use wattcommons_model::Money;
use wattcommons_model::tender::Costs;

use crate::Demand;

/// Selling `d` costs `a·d² + b·d + c`.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    pub a: f64,
    pub b: f64,
    pub c: f64,
}

/// A price that is `base + slope·r`, where `r` is the mean of the rivals' prices.
#[derive(Clone, Copy, Debug)]
pub struct Reply {
    pub base: f64,
    pub slope: f64,
}

/// Two quotes against rivals' prices closer than this say nothing of a slope.
const APART: f64 = 1e-7;
/// A supplier that matched every rise in full would leave no equilibrium.
const STEEPEST: f64 = 1.0 - 1e-9;

/// The mean of the other suppliers' prices.
pub fn rivals(prices: &[f64], supplier: usize) -> f64 {
    (prices.iter().sum::<f64>() - prices[supplier]) / (prices.len() - 1) as f64
}

/// Solves (11) for two or more suppliers. Each price depends on the others only through their sum.
pub fn equilibrium(replies: &[Reply]) -> Vec<f64> {
    let others = (replies.len() - 1) as f64;
    // p = base + slope·(sum − p)/others, so p = fixed + share·sum.
    let parts = replies
        .iter()
        .map(|Reply { base, slope }| (base * others / (others + slope), slope / (others + slope)));
    let (fixed, shares) = parts
        .clone()
        .fold((0.0, 0.0), |sums, it| (sums.0 + it.0, sums.1 + it.1));
    let sum = fixed / (1.0 - shares);
    parts.map(|(fixed, share)| fixed + share * sum).collect()
}

impl Cost {
    pub fn of(costs: &Costs, fixed: Money, slot: usize) -> Self {
        Self {
            a: costs.quadratic.to_f64(),
            b: costs.linear[slot].to_f64(),
            c: fixed.to_f64(),
        }
    }

    /// (6)
    pub fn profit(&self, price: f64, sales: f64) -> f64 {
        (price - self.a * sales - self.b) * sales - self.c
    }

    /// The price that earns most as one of `count` suppliers (10).
    pub fn reply(&self, demand: Demand, count: usize) -> Reply {
        // It sells d = Y/N + g·(r − p), and does best where p = b + (2a + 1/g)·d.
        let steepness = demand.steepness(count);
        let markup = 2.0 * self.a + 1.0 / steepness;
        let divisor = 1.0 + markup * steepness;
        Reply {
            base: (self.b + markup * demand.total / count as f64) / divisor,
            slope: markup * steepness / divisor,
        }
    }

    pub(crate) fn marginal(&self, sales: f64) -> f64 {
        2.0 * self.a * sales + self.b
    }
}

impl Reply {
    /// A price that takes no notice of the rivals'.
    pub fn fixed(price: f64) -> Self {
        Self {
            base: price,
            slope: 0.0,
        }
    }

    /// The line through a supplier's latest quotes, each given as the rivals' price and its own.
    /// With quadratic costs, two quotes give its reply exactly.
    pub fn through(quotes: &[(f64, f64)]) -> Option<Self> {
        let (&(rivals, price), earlier) = quotes.split_last()?;
        let other = earlier
            .iter()
            .rfind(|other| (other.0 - rivals).abs() > APART);
        let slope = other.map_or(0.0, |other| (price - other.1) / (rivals - other.0));
        let slope = slope.clamp(0.0, STEEPEST);
        Some(Self {
            base: price - slope * rivals,
            slope,
        })
    }

    pub fn to(&self, rivals: f64) -> f64 {
        self.base + self.slope * rivals
    }
}
