//! How the operator chooses prices and awards bids. Each search learns only from the rounds that it
//! is given, so a search that is restarted from the journal makes the same choices.

mod auction;
mod iteration;
mod leader;

use wattcommons_model::{Quote, Rate, Wh};

pub use auction::Auction;
pub use iteration::PriceIteration;
pub use leader::LeaderSearch;

/// The result of one finished round, in which homes answered a quote.
pub struct QuoteRound<'a> {
    pub quote: &'a Quote,
    /// The community's load when each home follows its answer.
    pub total: &'a [Wh],
    /// The community's cost plus the homes' own costs, when each home follows its answer.
    pub costs: f64,
    /// The part of `costs` that is the own costs of homes that are not flexible.
    pub fixed_own_costs: f64,
    pub movers: usize,
    /// The lower bound on `costs` that the bids prove for every plan.
    pub bound: Option<f64>,
    /// Whether every home that has bid can run a blend of its bids.
    pub divisible: bool,
}

fn rates(prices: impl IntoIterator<Item = f64>, cap: Rate) -> Vec<Rate> {
    let rate = |price: f64| Rate(((price * 1e12).round() as i64).clamp(-cap.0, cap.0));
    prices.into_iter().map(rate).collect()
}

fn per_kwh(prices: &[Rate]) -> Vec<f64> {
    prices.iter().map(|price| price.to_f64()).collect()
}

fn root_mean_square(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len().max(1) as f64;
    (values.map(|value| value * value).sum::<f64>() / count).sqrt()
}
