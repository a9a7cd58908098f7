//! Nonbinding discharge, after Moazeni and Defourny. `docs/discharge.md` describes the market.
//!
//! `contract`, `payoff` and `selection` are on the record, and use integers alone. `policy` is a
//! home's private reasoning, and `backtest` a study: those two use floats.

pub mod backtest;
mod contract;
mod payoff;
mod policy;
mod selection;

pub use contract::{Contract, Sighting, Signal, Trigger, Verdict};
pub use payoff::Payoff;
pub use policy::{Policy, Stage};
pub use selection::{Sale, Selection};
