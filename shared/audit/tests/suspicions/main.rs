//! The audit's suspicions, on days that are built by hand.

#[allow(dead_code, reason = "billing's tests use the rest")]
#[path = "../../../billing/tests/rules/cases.rs"]
mod cases;
mod declarations;
mod sales;
