//! What the study finds.

use serde::Serialize;
use wattcommons_model::HouseholdId;

use crate::one_shot::Payment;

#[derive(Clone, Debug, Serialize)]
pub struct Findings {
    pub flat_price: f64,
    /// The community's expected cost, with homes' own costs, when the homes take turns to lower it.
    pub optimum: f64,
    /// The same if every home opts out.
    pub flat_welfare_cost: f64,
    pub prices: Vec<f64>,
    /// The total of the first declarations, which sets the prices.
    pub first_kwh: Vec<f64>,
    /// The total of the plans that answer them, under the payment in force.
    pub planned_kwh: Vec<f64>,
    pub rules: Vec<Outcome>,
    pub households: Vec<Member>,
}

/// One rule at one rate, summed over the homes.
#[derive(Clone, Debug, Serialize)]
pub struct Outcome {
    #[serde(flatten)]
    pub payment: Payment,
    pub study_only: bool,
    pub best_declaration: &'static str,
    /// The energy declared, over the energy expected. `None` unless that is above zero.
    pub declared_ratio: Option<f64>,
    /// Expected, at the flat price with this rule's penalty.
    pub flat_cost: f64,
    /// Expected, at the market's prices.
    pub cost: f64,
    /// The same if every home declared the load that it expects.
    pub honest_cost: f64,
    /// `honest_cost` over `cost`. Like the next two, it is `None` when the divisor is zero.
    pub price_of_deception: Option<f64>,
    /// The paper's: `cost` over the optimum. It counts penalties as lost.
    pub price_of_anarchy: Option<f64>,
    pub flat_price_of_anarchy: Option<f64>,
    /// The supplier's expected bill and homes' own costs, over the optimum. Payments only move money.
    pub welfare_ratio: Option<f64>,
    /// Homes that expect to do no worse than by opting out.
    pub rational_ex_ante: usize,
    /// Those of them that still do once the others have opted out and the residual is shared.
    pub rational_after_residual: usize,
    /// Homes that did no worse on the day that came.
    pub rational_ex_post: usize,
    /// Payments less the supplier's bill: expected at the flat price with the penalty,
    pub flat_balance: f64,
    /// expected at the market's prices,
    pub expected_balance: f64,
    /// the same when the homes that would rather opt out do,
    pub balance_with_opt_outs: f64,
    /// and on the day that came.
    pub balance: f64,
    /// What homes paid beyond the price of their energy on the day that came,
    pub penalties: f64,
    /// and what they would have without replanning.
    pub penalties_unplanned: f64,
    /// What replanning saved them in payments and own costs.
    pub replanning_gain: f64,
}

/// One home under the payment in force.
#[derive(Clone, Debug, Serialize)]
pub struct Member {
    pub id: HouseholdId,
    pub opt_out_cost: f64,
    pub cost: f64,
    pub opts_out: bool,
    /// What it would save by declaring nothing at first, which lowers the prices and has no penalty.
    pub steering_gain: f64,
}
