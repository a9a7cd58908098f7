//! Competing suppliers, after Wang, Pang and Hu, "Social Profit Optimization with Demand Response
//! Management in Electricity Market". Numbers in brackets are that paper's equations.
//!
//! Amounts here are floats, in kWh and currency. What reaches a journal is rounded first, and the
//! market checks it without this crate. The market uses this crate only to report suppliers' gains.

mod day;
mod demand;
mod deviation;
mod region;
mod reply;
mod slot;
mod totals;

pub use day::{BiddingRound, SupplierGame};
pub use demand::{SlotDemand, Users};
pub use deviation::{gain_by_moving, sets_own_price};
pub use region::{FeasibleSales, Impossible, NoPrices, Projection};
pub use reply::{CostCurve, PriceReply, equilibrium, rivals_mean_price};
pub use slot::SlotGame;
pub use totals::ProfitTotals;

/// A table of prices or sales. It has a row for each slot, and each row has a value for each
/// supplier.
pub type SupplierTable = Vec<Vec<f64>>;

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}
