//! The arguments of `study cheating`.

use anyhow::Result;
use clap::Args;
use wattcommons_community::Lie;
use wattcommons_model::HouseholdId;
use wattcommons_study::cheating::{CheatingRequest, CheatingStudy};

use super::input::InputOptions;
use super::sheet::FormatOptions;
use crate::output::Output;
use crate::progress;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// A home that lies. Each one given lies on its own [default: the home that imports most, and under sharing also the one that exports most]
    #[arg(long = "household", value_name = "ID")]
    households: Vec<HouseholdId>,
    /// The liar declares these multiples of what it uses
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "0.5,0.9,1.1,2", value_parser = factor)]
    factors: Vec<f64>,
    /// How many playing orders to average over
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u16).range(2..=1000))]
    orders: u16,
    /// Shuffles the playing orders. The same seed gives the same result
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    formats: FormatOptions,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let destination = self.formats.open(output, CheatingStudy::TABLES)?;
        let request = CheatingRequest {
            input: self.input.into(),
            households: self.households,
            factors: self.factors,
            orders: self.orders,
            seed: self.seed,
        };
        let study = request.run(&progress::start()).await?;
        destination.show(&study, CheatingStudy::sheet)
    }
}

fn factor(text: &str) -> Result<f64, String> {
    let factor = text.trim().parse().ok();
    let most = Lie::LARGEST_FACTOR;
    factor
        .filter(|factor| (0.0..=most).contains(factor))
        .ok_or_else(|| format!("write numbers from 0 to {most}, such as 0.5,2"))
}
