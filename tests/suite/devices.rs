//! The agent drives a home's devices: its rules as tables, and the real binary on a real mosquitto.

pub mod broker;
mod fidelity;
mod live;
