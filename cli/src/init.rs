//! `init`: writes a community to start from.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use jiff::civil::Date;
use serde_json::json;
use wattcommons_community::generate::{self, Devices, GenerateOptions, Generated};
use wattcommons_feedback::{bad_input, count};
use wattcommons_formats::Mapping;

use crate::output::{Output, note, paragraph};
use crate::progress;

#[derive(Args)]
pub struct Arguments {
    /// The folder to write. No file in it is overwritten
    #[arg(required_unless_present = "loads")]
    dir: Option<PathBuf>,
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
    /// Meter files, or a folder of them, to take the homes and their loads from
    #[arg(long, value_name = "FILE", num_args = 1..)]
    loads: Vec<PathBuf>,
    /// The community's time zone [default: one that fits --loads, or else UTC]
    #[arg(long, value_name = "ZONE")]
    time_zone: Option<String>,
    /// The devices to make up for the homes
    #[arg(long, default_value = "cooling")]
    devices: DevicesOption,
    /// The tariff to make up
    #[arg(long, default_value = "quadratic")]
    tariff: TariffOption,
    #[command(flatten)]
    mapping: Mapping,
}

#[derive(Clone, Copy, ValueEnum)]
enum DevicesOption {
    /// An air conditioner in 35% of the homes
    Cooling,
    /// Also cars, appliances, water heaters, batteries and PV
    Mixed,
    /// No devices
    None,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum TariffOption {
    /// Each home keeps its own supplier, and the homes share their surplus
    Retail,
    /// One supplier for the whole community, whose price rises with the load
    Quadratic,
}

impl Arguments {
    pub fn execute(mut self, output: Output) -> Result<()> {
        // In `init --loads FILE DIR`, the list of files has taken the folder in.
        let last = self.loads.len() > 1 && self.loads.last().is_some_and(|it| !it.is_file());
        let dir = self.dir.or_else(|| self.loads.pop_if(|_| last));
        let dir = dir.ok_or_else(|| {
            bad_input("name the folder to write, as in `wattcommons init my-community`")
        })?;
        let options = GenerateOptions {
            date: self.date,
            days: self.days,
            homes: self.homes.map(|homes| homes as usize),
            seed: self.seed,
            loads: self.loads,
            mapping: self.mapping,
            time_zone: self.time_zone,
            retail: self.tariff == TariffOption::Retail,
            devices: match self.devices {
                DevicesOption::Cooling => Devices::Cooling,
                DevicesOption::Mixed => Devices::Mixed,
                DevicesOption::None => Devices::None,
            },
        };
        let progress = progress::start();
        progress.say("Writing the community");
        let made = generate::write(&dir, &options)?;
        drop(progress);
        made.understood.iter().for_each(note);
        let file = made.file.display().to_string();
        output.show(&json!({ "file": file, "homes": made.homes, "made_up_devices": made.devices }), |_| {
            let data = dir.join("data").display().to_string();
            let quoted = |path: &str| shlex::try_quote(path).map_or(String::new(), Into::into);
            format!(
                "{}\nWrote {file} and its files. To negotiate the first day:\n\n  wattcommons run {} --date {} --data {}",
                made_up(&made),
                quoted(&file),
                self.date,
                quoted(&data)
            )
        })
    }
}

fn made_up(made: &Generated) -> String {
    let homes = count(made.homes, "home");
    if made.devices.is_empty() {
        return paragraph(
            &format!("The {homes} got no devices. The tariff is made up."),
            "",
        );
    }
    let kinds: Vec<_> = made
        .devices
        .iter()
        .map(|(kind, number)| format!("{number} {kind}"))
        .collect();
    let text = format!(
        "These devices of the {homes} are made up, as is the tariff: {}. Their use comes on top of the loads. Replace them in households.toml, or use --devices none.",
        kinds.join(", ")
    );
    paragraph(&text, "")
}
