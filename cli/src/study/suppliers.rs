//! The arguments of `study suppliers`.

use anyhow::Result;
use clap::Args;
use wattcommons_model::{HouseholdId, TimeOfDay};
use wattcommons_runtime::blocking;
use wattcommons_study::suppliers::{SuppliersRequest, SuppliersStudy};

use super::input::InputOptions;
use super::sheet::FormatOptions;
use crate::output::{Output, note};
use crate::progress;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// Give the figures of the slot that starts at this local time [default: the whole day]
    #[arg(long, value_name = "HH:MM")]
    at: Option<TimeOfDay>,
    /// The public supplier [default: the file's `leader`, or else the first by id]
    #[arg(long, value_name = "ID")]
    leader: Option<HouseholdId>,
    /// Leave out the generation, ramp and line limits
    #[arg(long)]
    no_limits: bool,
    /// The most rounds for a design
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u16).range(1..=1000))]
    rounds: u16,
    #[command(flatten)]
    formats: FormatOptions,
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let destination = self.formats.open(output, SuppliersStudy::TABLES)?;
        let request = SuppliersRequest {
            input: self.input.into(),
            at: self.at,
            leader: self.leader,
            no_limits: self.no_limits,
            rounds: self.rounds,
        };
        let study = blocking(|| request.run(&progress::start()))?;
        // A table of CSV has no place for the warning, so it goes to standard error.
        if let Some(warning) = study.unfinished().filter(|_| destination.is_csv()) {
            note(warning);
        }
        destination.show(&study, SuppliersStudy::sheet)
    }
}
