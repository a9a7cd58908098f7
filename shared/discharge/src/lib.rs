//! Nonbinding discharge, after Moazeni and Defourny. `docs/discharge.md` describes the market.
//!
//! `contract`, `payoff` and `selection` decide what the journal records, so they use only integers.
//! `policy` is a home's private reasoning and `backtest` is a study, so those two use floats.

pub mod backtest;
mod contract;
mod payoff;
mod policy;
mod selection;

pub use contract::{Contract, Sighting, Signal, Trigger, Verdict};
pub use payoff::Payoff;
pub use policy::{Policy, Stage};
pub use selection::{Sale, Selection};
