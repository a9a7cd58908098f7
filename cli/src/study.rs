//! `study`: comparisons and back-tests. Each plays its games in memory, and keeps no data.

mod backtest;
mod cheating;
mod compare;
mod discharge;
mod equilibria;
mod fairness;
mod flexibility;
mod forecast;
mod input;
mod penalties;
mod sheet;
mod suppliers;

use anyhow::Result;
use clap::Subcommand;

use crate::output::Output;

#[derive(Subcommand)]
pub enum Command {
    /// What a community would really have paid, on its own meter history and with forecasts that err
    Backtest(backtest::Arguments),
    /// Every market design on one day, beside the baseline and the central optimum
    Compare(compare::Arguments),
    /// How near each billing rule comes to the homes' Shapley values
    Fairness(fairness::Arguments),
    /// Every equilibrium of a small game, or the spread over playing orders of a large one
    Equilibria(equilibria::Arguments),
    /// What each false declaration gains under each price and penalty rule
    Cheating(cheating::Arguments),
    /// How each rule clears a flexibility call: efficiency, budget balance, and who loses
    Flexibility(flexibility::Arguments),
    /// How far the forecasts of load and generation were from the meters, beside a seven-day mean
    Forecast(forecast::Arguments),
    /// What each penalty rule and rate does in a one-shot market
    Penalties(penalties::Arguments),
    /// How often discharge permissions come, and what each trigger and selection earns, on recorded prices and loads
    Discharge(discharge::Arguments),
    /// Competing suppliers' prices and profits, and the price of anarchy, as they converge
    Suppliers(suppliers::Arguments),
}

impl Command {
    pub async fn execute(self, output: Output) -> Result<()> {
        match self {
            Self::Backtest(arguments) => arguments.execute(output).await,
            Self::Compare(arguments) => arguments.execute(output).await,
            Self::Fairness(arguments) => arguments.execute(output).await,
            Self::Equilibria(arguments) => arguments.execute(output).await,
            Self::Cheating(arguments) => arguments.execute(output).await,
            Self::Flexibility(arguments) => arguments.execute(output).await,
            Self::Forecast(arguments) => arguments.execute(output),
            Self::Penalties(arguments) => arguments.execute(output),
            Self::Discharge(arguments) => arguments.execute(output),
            Self::Suppliers(arguments) => arguments.execute(output),
        }
    }
}
