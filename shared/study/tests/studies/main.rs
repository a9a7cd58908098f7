//! The studies' measures against Marques' worked values, closed forms and brute force.

mod central;
mod cheating;
mod equilibria;
mod fairness;
mod payments;
mod sharing;

#[allow(dead_code, reason = "another crate's tests use the rest")]
#[path = "../../../billing/tests/rules/cases.rs"]
mod cases;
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

use std::path::Path;

use wattcommons_community::Community;
use wattcommons_devices::Home;
use wattcommons_model::{Billing, Money, Terms};
use wattcommons_study::StudiedHomes;

/// Loads a community from `examples/`, under this billing rule.
fn example(name: &str, billing: Billing) -> (Terms, Vec<Home>) {
    example_on(name, billing, "2026-06-01")
}

fn example_on(name: &str, billing: Billing, date: &str) -> (Terms, Vec<Home>) {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples");
    let community = Community::load(&examples.join(format!("{name}.toml"))).unwrap();
    let date = date.parse().unwrap();
    let mut terms = community.terms(date).unwrap();
    terms.market.billing = billing;
    (terms, community.honest_homes(date).unwrap())
}

fn members(name: &str, billing: Billing) -> StudiedHomes {
    let (terms, homes) = example(name, billing);
    StudiedHomes::new(&terms, &homes).unwrap()
}

fn amounts(money: Vec<Money>) -> Vec<f64> {
    money.into_iter().map(Money::to_f64).collect()
}
