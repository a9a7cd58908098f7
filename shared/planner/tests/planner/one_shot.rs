//! The one-shot market: its payment rules, and a home's plans under them.

mod payments;
mod plans;
mod tracking;
