//! `init`: writes a community to start from.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use jiff::civil::Date;
use serde_json::json;
use wattcommons_community::generate::{self, Devices, GenerateOptions};

use crate::output::Output;
use crate::progress;

#[derive(Args)]
pub struct Arguments {
    /// The folder to write. No file in it is overwritten
    dir: PathBuf,
    /// The first day that the files cover
    #[arg(long, value_parser = crate::period::date)]
    date: Date,
    /// How many days they cover
    #[arg(long, value_name = "N", default_value_t = 1)]
    days: u32,
    /// How many homes [default: 50, or all of those in --loads]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    homes: Option<u32>,
    /// The same seed gives the same community
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// A meter file to take the homes and their loads from
    #[arg(long, value_name = "FILE")]
    loads: Option<PathBuf>,
    /// The community's time zone [default: one that fits --loads, or else UTC]
    #[arg(long, value_name = "ZONE")]
    time_zone: Option<String>,
    /// The devices to give the homes
    #[arg(long, default_value = "cooling")]
    devices: DevicesOption,
}

#[derive(Clone, Copy, ValueEnum)]
enum DevicesOption {
    /// An air conditioner in 35% of the homes
    Cooling,
    /// Also cars, appliances, water heaters, batteries and PV
    Mixed,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let options = GenerateOptions {
            date: self.date,
            days: self.days,
            homes: self.homes.map(|homes| homes as usize),
            seed: self.seed,
            loads: self.loads,
            time_zone: self.time_zone,
            devices: match self.devices {
                DevicesOption::Cooling => Devices::Cooling,
                DevicesOption::Mixed => Devices::Mixed,
            },
        };
        let progress = progress::start();
        progress.say("Writing the community");
        let file = generate::write(&self.dir, &options)?.display().to_string();
        drop(progress);
        output.show(&json!({ "file": file }), |_| {
            let data = self.dir.join("data").display().to_string();
            let quoted = |path: &str| shlex::try_quote(path).map_or(String::new(), Into::into);
            format!(
                "Wrote {file} and its files. To negotiate the first day:\n\n  wattcommons run {} --date {} --data {}",
                quoted(&file),
                self.date,
                quoted(&data)
            )
        })
    }
}
