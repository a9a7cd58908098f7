//! What studies measure: optima, Shapley values, fairness and equilibria. Nothing here does I/O.
//!
//! Unlike a market, a study sees every home's devices. Amounts are in currency. A home is said to
//! bear its bill plus its own costs, such as wear and discomfort. The social cost is the sum of
//! what all homes bear.

pub mod comparison;
mod descent;
pub mod designs;
pub mod fairness;
pub mod finite;
mod groups;
mod members;
mod outcome;
pub mod shapley;
mod spread;

pub use groups::Pick;
pub use members::Members;
pub use outcome::{Measures, Outcome, anarchy};
pub use spread::Spread;
