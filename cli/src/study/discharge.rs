//! The arguments of `study discharge`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use jiff::civil::Date;
use wattcommons_model::Wh;
use wattcommons_runtime::blocking;
use wattcommons_study::discharge::{DischargeRequest, DischargeStudy, MOST_DAYS};

use super::sheet::FormatOptions;
use crate::output::Output;
use crate::progress;

const MOST_KWH: f64 = 1e7;

#[derive(Args)]
pub struct Arguments {
    /// A community file whose [discharge] table names recorded prices, loads and forecasts
    file: PathBuf,
    /// The kWh that each battery may sell a day, such as 10,15,20 [default: the file's batteries that have `sell_kwh`]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = stock)]
    agents: Vec<Wh>,
    /// The first day, such as 2026-06-01 [default: the first that is recorded]
    #[arg(long, value_parser = crate::period::date)]
    date: Option<Date>,
    /// How many days in a row [default: to the last that is recorded]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=i64::from(MOST_DAYS)))]
    days: Option<u16>,
    /// Play each month on estimates from the month before, as a real contract must, and not on its own
    #[arg(long)]
    out_of_sample: bool,
    #[command(flatten)]
    formats: FormatOptions,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let destination = self.formats.open(output, DischargeStudy::TABLES)?;
        let request = DischargeRequest {
            file: self.file,
            agents: self.agents,
            date: self.date,
            days: self.days,
            out_of_sample: self.out_of_sample,
        };
        let study = blocking(|| request.run(&progress::start()))?;
        destination.show(&study, DischargeStudy::sheet)
    }
}

fn stock(text: &str) -> Result<Wh, String> {
    let kwh = text.trim().parse().ok();
    kwh.filter(|kwh| (0.001..=MOST_KWH).contains(kwh))
        .and_then(Wh::from_kwh)
        .ok_or_else(|| format!("write kWh from 0.001 to {MOST_KWH}, such as 10,15,20"))
}
