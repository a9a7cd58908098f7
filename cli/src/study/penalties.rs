//! The arguments of `study penalties`.

use anyhow::Result;
use clap::Args;
use wattcommons_model::{Uncertainty, limits};
use wattcommons_runtime::blocking;
use wattcommons_study::penalties::{PenaltiesRequest, PenaltiesStudy};

use super::input::InputOptions;
use super::sheet::FormatOptions;
use crate::output::Output;
use crate::progress;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// The penalty rates to try, each in its rule's own unit. The file's own rule and rate are always tried
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "0.02,0.2,2", value_parser = |text: &str| number(text, limits::RATE))]
    rates: Vec<f64>,
    /// What a home that opts out pays for each kWh [default: the file's `flat_price`, or else the baseline's mean price]
    #[arg(long, value_name = "PRICE", value_parser = |text: &str| number(text, limits::RATE))]
    flat_price: Option<f64>,
    /// Give every home this uncertainty: the standard deviation of its base load, over the forecast [default: each home's own]
    #[arg(long, value_name = "SHARE", value_parser = |text: &str| number(text, Uncertainty::MOST_SPREAD))]
    spread: Option<f64>,
    /// How often homes replan on the day, rounded up to whole slots. 0 is never. A live agent replans in every slot
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = clap::value_parser!(u32).range(0..=1440))]
    replan_minutes: u32,
    /// Chooses the base loads that really come. The same seed gives the same result
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    formats: FormatOptions,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let destination = self.formats.open(output, PenaltiesStudy::TABLES)?;
        let request = PenaltiesRequest {
            input: self.input.into(),
            rates: self.rates,
            flat_price: self.flat_price,
            spread: self.spread,
            replan_minutes: self.replan_minutes,
            seed: self.seed,
        };
        let study = blocking(|| request.run(&progress::start()))?;
        destination.show(&study, PenaltiesStudy::sheet)
    }
}

fn number(text: &str, most: f64) -> Result<f64, String> {
    let number = text.trim().parse::<f64>().ok();
    let number = number.filter(|number| (0.0..=most).contains(number));
    // Adding zero turns −0 into 0.
    let number = number.map(|number| number + 0.0);
    number.ok_or_else(|| format!("write a number from 0 to {most}, such as 0.2"))
}
