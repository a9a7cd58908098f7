//! Nonbinding discharge, after Moazeni and Defourny. `docs/manager/markets/discharge.md` describes the market.
//!
//! The contract is in `wattcommons_model::discharge`. `selection` decides what the journal records,
//! so it uses only integers. `policy` is a home's private reasoning and `backtest` is a simulation,
//! so those two use floats.

pub mod backtest;
mod policy;
mod selection;

pub use policy::{Policy, PolicyStage};
pub use selection::{AcceptedOffer, select};
