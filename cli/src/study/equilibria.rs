//! The arguments of `study equilibria`.

use anyhow::Result;
use clap::{Args, ValueEnum};
use wattcommons_model::Billing;
use wattcommons_study::equilibria::{EquilibriaRequest, EquilibriaStudy};

use super::input::InputOptions;
use super::sheet::FormatOptions;
use crate::output::Output;
use crate::progress;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// Play under this rule [default: the file's]
    #[arg(long, value_name = "RULE")]
    billing: Option<BillingOption>,
    /// Play this many orders, even if the game is small enough to list [default: 20]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(2..=1000))]
    orders: Option<u16>,
    /// The first order's seed, as in `run --seed`. Each further order takes the next
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    formats: FormatOptions,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let destination = self.formats.open(output, EquilibriaStudy::TABLES)?;
        let request = EquilibriaRequest {
            input: self.input.into(),
            billing: self.billing.map(|rule| match rule {
                BillingOption::Pts => Billing::Pts,
                BillingOption::Ptc => Billing::Ptc,
                BillingOption::PtcFixed => Billing::PtcFixed,
            }),
            orders: self.orders,
            seed: self.seed,
        };
        let study = request.run(&progress::start()).await?;
        destination.show(&study, EquilibriaStudy::sheet)
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum BillingOption {
    Pts,
    Ptc,
    PtcFixed,
}
