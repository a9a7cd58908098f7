//! The agent, with the test in the place of the operator and of the home's devices.

mod answers;
mod driving;

#[allow(dead_code, reason = "another crate's tests use the rest")]
#[path = "../../../../shared/market/tests/market/script.rs"]
mod script;
