//! A supplier's best price against its rivals', and the prices at which all such replies agree.

use wattcommons_model::Money;
use wattcommons_model::tender::SupplierCosts;

use crate::SlotDemand;

/// A supplier's cost in one slot. Selling `d` costs `a·d² + b·d + c`.
#[derive(Clone, Copy, Debug)]
pub struct CostCurve {
    pub a: f64,
    pub b: f64,
    pub c: f64,
}

/// A supplier's price as a function of its rivals' prices: `base + slope·r`, where `r` is their
/// mean.
#[derive(Clone, Copy, Debug)]
pub struct PriceReply {
    pub base: f64,
    pub slope: f64,
}

/// Two quotes give a reply's slope only if the rivals' mean prices behind them differ by more than
/// this.
const APART: f64 = 1e-7;
/// The largest slope that a reply may have. Suppliers that matched every rise of their rivals'
/// prices in full would have no equilibrium.
const STEEPEST: f64 = 1.0 - 1e-9;

/// The mean of the other suppliers' prices.
pub fn rivals_mean_price(prices: &[f64], supplier: usize) -> f64 {
    (prices.iter().sum::<f64>() - prices[supplier]) / (prices.len() - 1) as f64
}

/// Returns the prices at which the replies of two or more suppliers all agree, by solving equation
/// (11). Each price depends on the others only through their sum.
pub fn equilibrium(replies: &[PriceReply]) -> Vec<f64> {
    let others = (replies.len() - 1) as f64;
    // p = base + slope·(sum − p)/others, so p = fixed + share·sum.
    let parts = replies.iter().map(|PriceReply { base, slope }| {
        (base * others / (others + slope), slope / (others + slope))
    });
    let (fixed, shares) = parts
        .clone()
        .fold((0.0, 0.0), |sums, it| (sums.0 + it.0, sums.1 + it.1));
    let sum = fixed / (1.0 - shares);
    parts.map(|(fixed, share)| fixed + share * sum).collect()
}

impl CostCurve {
    pub fn of(costs: &SupplierCosts, fixed: Money, slot: usize) -> Self {
        Self {
            a: costs.quadratic.to_f64(),
            b: costs.linear[slot].to_f64(),
            c: fixed.to_f64(),
        }
    }

    /// Returns the costs, apart from the fixed one, under which `reply` is a supplier's best. It is
    /// the inverse of [`Self::reply`].
    pub fn behind(reply: PriceReply, demand: SlotDemand, count: usize) -> Self {
        let steepness = demand.steepness(count);
        let divisor = 1.0 / (1.0 - reply.slope);
        let markup = (divisor - 1.0) / steepness;
        Self {
            a: (markup - 1.0 / steepness) / 2.0,
            b: reply.base * divisor - markup * demand.total / count as f64,
            c: 0.0,
        }
    }

    /// Returns the supplier's profit on these sales at this price, by equation (6).
    pub fn profit(&self, price: f64, sales: f64) -> f64 {
        (price - self.a * sales - self.b) * sales - self.c
    }

    /// Returns the reply that earns the most for one of `count` suppliers, by equation (10).
    pub fn reply(&self, demand: SlotDemand, count: usize) -> PriceReply {
        // With steepness g and the rivals' mean price r, the supplier sells d = Y/N + g·(r − p). It
        // does best where p = b + (2a + 1/g)·d.
        let steepness = demand.steepness(count);
        let markup = 2.0 * self.a + 1.0 / steepness;
        let divisor = 1.0 + markup * steepness;
        PriceReply {
            base: (self.b + markup * demand.total / count as f64) / divisor,
            slope: markup * steepness / divisor,
        }
    }

    pub(crate) fn marginal(&self, sales: f64) -> f64 {
        2.0 * self.a * sales + self.b
    }
}

impl PriceReply {
    /// Creates a reply that names the same price whatever the rivals ask.
    pub fn fixed(price: f64) -> Self {
        Self {
            base: price,
            slope: 0.0,
        }
    }

    /// Estimates a supplier's reply as the line through its latest quotes. Each quote is the
    /// rivals' mean price and the supplier's own price. With quadratic costs, two quotes give the
    /// reply exactly.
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
