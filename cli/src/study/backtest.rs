//! The arguments of `study backtest`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use jiff::civil::Date;
use wattcommons_study::StudyInput;
use wattcommons_study::backtest::{Backtest, BacktestRequest, Variations};

use super::sheet::FormatOptions;
use crate::output::Output;
use crate::progress;

#[derive(Args)]
pub struct Arguments {
    /// The community file. Its loads and generation are what really happened
    file: PathBuf,
    /// The first day, such as 2026-06-15. The days before it are the history
    #[arg(long, value_parser = crate::period::date)]
    date: Date,
    /// How many days in a row
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=1_100))]
    days: u16,
    /// With --json, give each meter's and device's energy in every slot
    #[arg(long)]
    series: bool,
    /// The size of the added battery whose worth is estimated
    #[arg(long, value_name = "KWH", default_value_t = 10, value_parser = clap::value_parser!(u32).range(..=2_000))]
    battery_kwh: u32,
    /// The added solar power whose worth is estimated
    #[arg(long, value_name = "PERCENT", default_value_t = 20, value_parser = clap::value_parser!(u32).range(..=1_000))]
    more_pv_percent: u32,
    /// Shuffles the playing order
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    formats: FormatOptions,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let destination = self.formats.open(output, Backtest::TABLES)?;
        let request = BacktestRequest {
            input: StudyInput {
                file: self.file,
                date: Some(self.date),
            },
            days: self.days,
            series: self.series,
            variations: Variations {
                battery_kwh: self.battery_kwh.into(),
                more_pv_percent: self.more_pv_percent.into(),
            },
            seed: self.seed,
        };
        let study = request.run(&progress::start()).await?;
        destination.show(&study, Backtest::sheet)
    }
}
