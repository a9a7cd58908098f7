//! `study`: comparisons and back-tests. Each plays its games in memory, and keeps no data.

mod cheating;
mod penalties;
mod sheet;
mod simulation;

use anyhow::Result;
use clap::Subcommand;

use crate::output::Output;

#[derive(Subcommand)]
pub enum Command {
    /// What each false declaration gains under each price and penalty rule
    Cheating(cheating::Arguments),
    /// What each penalty rule and rate does in a one-shot market
    Penalties(penalties::Arguments),
}

impl Command {
    pub async fn execute(self, output: Output) -> Result<()> {
        match self {
            Self::Cheating(arguments) => arguments.execute(output).await,
            Self::Penalties(arguments) => arguments.execute(output),
        }
    }
}
