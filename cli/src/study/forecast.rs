//! The arguments of `study forecast`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use wattcommons_runtime::blocking;
use wattcommons_study::forecast::{ForecastRequest, ForecastStudy};

use super::sheet::FormatOptions;
use crate::output::Output;
use crate::progress;

#[derive(Args)]
pub struct Arguments {
    /// A community's or a home's file, whose meter files hold what really happened
    file: PathBuf,
    /// How many days before a forecast's day its readings end. With 1, all of the day before is known
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=31))]
    lead_days: u8,
    #[command(flatten)]
    formats: FormatOptions,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let destination = self.formats.open(output, ForecastStudy::TABLES)?;
        let request = ForecastRequest {
            file: self.file,
            lead_days: self.lead_days,
        };
        let study = blocking(|| request.run(&progress::start()))?;
        destination.show(&study, ForecastStudy::sheet)
    }
}
