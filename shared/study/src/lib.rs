//! The studies. Each of `backtest`, `cheating`, `compare`, `discharge`, `equilibria`, `fairness`, `flexibility`,
//! `penalties` and `suppliers` has a request, a result and that result's sheet. The other modules
//! are the measures that they share.
//!
//! Unlike a market, a study sees every home's devices. Amounts are in currency. A home is said to
//! bear its bill plus its own costs, such as wear and discomfort. The social cost is the sum of
//! what all homes bear.

pub mod backtest;
pub mod central;
pub mod cheating;
pub mod compare;
pub mod comparison;
mod descent;
pub mod designs;
pub mod discharge;
pub mod equilibria;
pub mod equity;
pub mod fairness;
pub mod finite;
pub mod flexibility;
pub mod forecast;
mod groups;
mod members;
mod outcome;
pub mod penalties;
pub mod shapley;
mod simulation;
mod spread;
pub mod suppliers;

pub use groups::Pick;
pub use members::StudiedHomes;
pub use outcome::{Measures, PlannedOutcome, price_of_anarchy};
pub use simulation::StudyInput;
pub use spread::Spread;
