//! `run`: negotiates days of a community file, with all three services in this process.

mod outcome;
mod sharing;
mod summary;
mod tender;

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::Args;
use wattcommons_community::Community;
use wattcommons_devices::Solver;
use wattcommons_host::DayRun;

use crate::bus::BusOptions;
use crate::output::Output;
use crate::period::DaysOptions;
use crate::progress;
pub use outcome::PrintedDay;
pub use summary::{day_text, days_table};

#[derive(Args)]
pub struct Arguments {
    /// The community file
    file: PathBuf,
    #[command(flatten)]
    days: DaysOptions,
    /// The folder for journals, plans and keys. It is created if need be
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    #[command(flatten)]
    bus: BusOptions,
    /// Shuffles the playing order. The same seed gives the same plans
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// What plans on/off thermal devices: steps, or the far slower highs
    #[arg(long, default_value_t)]
    solver: Solver,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let progress = progress::start();
        progress.say(format!("Reading {}", self.file.display()));
        let community = Arc::new(Community::load(&self.file)?);
        let run = DayRun {
            dates: self.days.dates(),
            data: &self.data,
            nats: self.bus.options()?,
            seed: self.seed,
            solver: self.solver,
        };
        let outcomes = run.play(&community, &progress, &PrintedDay::of).await;
        drop(progress);
        output.show_days(&outcomes?, self.days.is_list(), |days| match days {
            [day] => day_text(community.name(), day, true),
            _ => format!("{}\n\n{}", community.name(), days_table(days)),
        })
    }
}
