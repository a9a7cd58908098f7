//! The arguments of `study flexibility`.

use anyhow::Result;
use clap::Args;
use wattcommons_model::{Rate, Window};
use wattcommons_study::flexibility::{FlexibilityRequest, FlexibilityStudy};

use super::input::InputOptions;
use super::sheet::FormatOptions;
use crate::call::{self, CallOptions, name_option_in_error};
use crate::output::Output;
use crate::progress;

#[derive(Args)]
#[command(
    after_help = "Without --reduce or --capacity, the call is for half of what the homes can cut."
)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// When the load must fall, in local time, such as 19:00-20:00 [default: the busiest hour in which enough homes can cut]
    #[arg(long, value_name = "FROM-TO", value_parser = call::window)]
    window: Option<Window>,
    /// What a kWh of the cut is worth to the community [default: three times the day's mean cost of a kWh]
    #[arg(long, value_name = "PRICE", value_parser = call::price)]
    reserve_price: Option<Rate>,
    #[command(flatten)]
    call: CallOptions,
    /// How many of the largest sellers try misstating their costs, one at a time
    #[arg(long, value_name = "N", default_value_t = 5)]
    liars: usize,
    /// Shuffles the day's playing order. The same seed gives the same result
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    formats: FormatOptions,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let destination = self.formats.open(output, FlexibilityStudy::TABLES)?;
        let request = FlexibilityRequest {
            input: self.input.into(),
            window: self.window,
            reserve_price: self.reserve_price,
            call: self.call.request(),
            liars: self.liars,
            seed: self.seed,
        };
        let study = request
            .run(&progress::start())
            .await
            .map_err(name_option_in_error)?;
        destination.show(&study, FlexibilityStudy::sheet)
    }
}
