//! The results of the study of one-shot payment rules.

use serde::Serialize;
use wattcommons_model::HouseholdId;
use wattcommons_planner::one_shot::Payment;

#[derive(Clone, Debug, Serialize)]
pub struct PaymentStudyResults {
    pub flat_price: f64,
    /// The community's expected cost, with homes' own costs, when the homes take turns to lower it.
    pub optimum: f64,
    /// The community's expected cost, with homes' own costs, if every home opts out.
    pub flat_welfare_cost: f64,
    pub prices: Vec<f64>,
    /// The total of the first declarations, which sets the prices.
    pub first_kwh: Vec<f64>,
    /// The total of the plans with which homes answer the market's prices, under the payment in
    /// force.
    pub planned_kwh: Vec<f64>,
    pub rules: Vec<PaymentOutcome>,
    pub households: Vec<OneShotHomeResult>,
}

/// The results of one payment rule at one rate, summed over the homes.
#[derive(Clone, Debug, Serialize)]
pub struct PaymentOutcome {
    #[serde(flatten)]
    pub payment: Payment,
    pub study_only: bool,
    pub best_declaration: &'static str,
    /// The declared energy divided by the expected energy. It is `None` unless the expected energy
    /// is above zero.
    pub declared_ratio: Option<f64>,
    /// The homes' expected cost at the flat price, with this rule's penalty.
    pub flat_cost: f64,
    /// The homes' expected cost at the market's prices.
    pub cost: f64,
    /// The homes' expected cost at the market's prices, if every home declared the load that it
    /// expects.
    pub honest_cost: f64,
    /// `honest_cost` divided by `cost`, or `None` when `cost` is zero.
    pub price_of_deception: Option<f64>,
    /// The price of anarchy as the paper defines it: `cost` divided by the optimum, or `None` when
    /// the optimum is zero. It counts penalties as a loss.
    pub price_of_anarchy: Option<f64>,
    pub flat_price_of_anarchy: Option<f64>,
    /// The supplier's expected bill plus the homes' own costs, divided by the optimum. Payments are
    /// left out, because they only move money within the community.
    pub welfare_ratio: Option<f64>,
    /// The number of homes that expect to do no worse by staying than by opting out.
    pub rational_ex_ante: usize,
    /// The number of homes that still expect to do no worse by staying, once the others have opted
    /// out and the residual is shared.
    pub rational_after_residual: usize,
    /// The number of homes that did no worse by staying than by opting out, on the simulated real
    /// day.
    pub rational_ex_post: usize,
    /// The homes' expected payments less the supplier's bill, at the flat price with this rule's
    /// penalty.
    pub flat_balance: f64,
    /// The homes' expected payments less the supplier's bill, at the market's prices.
    pub expected_balance: f64,
    /// The homes' expected payments less the supplier's bill, when every home that prefers the flat
    /// price opts out.
    pub balance_with_opt_outs: f64,
    /// The homes' payments less the supplier's bill, on the simulated real day.
    pub balance: f64,
    /// What the homes paid beyond the price of their energy, on the simulated real day.
    pub penalties: f64,
    /// The penalties that the homes would have paid on the simulated real day without replanning.
    pub penalties_unplanned: f64,
    /// What replanning saved the homes in payments and own costs.
    pub replanning_gain: f64,
}

/// One home's results under the payment in force.
#[derive(Clone, Debug, Serialize)]
pub struct OneShotHomeResult {
    pub id: HouseholdId,
    pub opt_out_cost: f64,
    pub cost: f64,
    pub opts_out: bool,
    /// What the home would save by declaring no load in the first round, which lowers the prices
    /// and carries no penalty.
    pub steering_gain: f64,
}
