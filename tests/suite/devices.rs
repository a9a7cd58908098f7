//! The agent drives a home's devices: its rules as tables, and the real binary on a real mosquitto.

mod balancing;
pub mod broker;
mod faults;
mod fidelity;
mod live;
mod shared_day;
mod simulated;
mod whole_day;
