//! The search for a bound, against brute force. Every problem comes from a seed.

mod certificate;

#[allow(dead_code, reason = "another crate's tests use the rest")]
#[path = "../../../planner/tests/planner/draw.rs"]
mod draw;
#[allow(dead_code, reason = "another crate's tests use the rest")]
#[path = "../../../planner/tests/planner/examples.rs"]
mod examples;
#[allow(dead_code, reason = "another crate's tests use the rest")]
#[path = "../../../planner/tests/planner/rules.rs"]
mod rules;
#[allow(dead_code, reason = "another crate's tests use the rest")]
#[path = "../../../planner/tests/planner/turn.rs"]
mod turn;
