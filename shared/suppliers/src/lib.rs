//! Competing suppliers, after Wang, Pang and Hu, "Social Profit Optimization with Demand Response
//! Management in Electricity Market". Numbers in brackets are that paper's equations.
//!
//! Amounts here are floats, in kWh and currency. What reaches a journal is rounded first, and the
//! market checks it without this crate.

mod day;
mod demand;
mod region;
mod reply;
mod slot;
mod totals;

pub use day::{Day, Round};
pub use demand::{Demand, Users};
pub use region::{Impossible, NoPrices, Projection, Region};
pub use reply::{Cost, Reply, equilibrium, rivals};
pub use slot::Slot;
pub use totals::Totals;

/// A table of prices or sales. It has a row for each slot, and each row has a value for each
/// supplier.
pub type Table = Vec<Vec<f64>>;

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}
