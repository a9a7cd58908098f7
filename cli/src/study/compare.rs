//! The arguments of `study compare`.

use anyhow::Result;
use clap::Args;
use wattcommons_model::Mechanism;
use wattcommons_study::compare::{CompareRequest, DesignStudy};

use super::input::InputOptions;
use super::sheet::FormatOptions;
use crate::output::Output;
use crate::progress;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// The time that HiGHS gets for the central optimum. It starts from the best design's plans
    #[arg(long, value_name = "SECONDS", default_value_t = 20, value_parser = clap::value_parser!(u32).range(..=86_400))]
    time_limit: u32,
    /// Leave these mechanisms out, such as stackelberg,auction
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = mechanism)]
    without: Vec<Mechanism>,
    /// Shuffles the playing order
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    formats: FormatOptions,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let destination = self.formats.open(output, DesignStudy::TABLES)?;
        let request = CompareRequest {
            input: self.input.into(),
            time_limit: self.time_limit,
            without: self.without,
            seed: self.seed,
        };
        let study = request.run(&progress::start()).await?;
        destination.show(&study, DesignStudy::sheet)
    }
}

fn mechanism(text: &str) -> Result<Mechanism, String> {
    let named = Mechanism::ALL
        .into_iter()
        .find(|it| it.name() == text.trim());
    named.ok_or_else(|| {
        format!(
            "name one of {}",
            Mechanism::ALL.map(Mechanism::name).join(", ")
        )
    })
}
