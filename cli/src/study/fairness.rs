//! The arguments of `study fairness`.

use anyhow::Result;
use clap::{Args, ValueEnum};
use wattcommons_model::HouseholdId;
use wattcommons_study::fairness::{FairnessRequest, FairnessStudy, GroupKind};

use super::input::InputOptions;
use super::sheet::FormatOptions;
use crate::output::Output;
use crate::progress;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// Study groups of homes, each as a community of its own [default: the whole community]
    #[arg(long = "group", value_name = "LIST", value_delimiter = ',')]
    groups: Vec<GroupOption>,
    /// How many homes each of those groups has
    #[arg(long, value_name = "N", default_value_t = 10, requires = "groups", value_parser = clap::value_parser!(u16).range(2..))]
    size: u16,
    /// A home of a group that you choose. Give it once for each
    #[arg(long = "household", value_name = "ID")]
    households: Vec<HouseholdId>,
    /// Draw this many orders of joining, rounded up to pairs [default: none up to 12 homes, which is exact, and 8 above]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(4..=10_000))]
    samples: Option<u16>,
    /// Draws the groups and the orders. The same seed gives the same result
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    formats: FormatOptions,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let destination = self.formats.open(output, FairnessStudy::TABLES)?;
        let request = FairnessRequest {
            input: self.input.into(),
            groups: self
                .groups
                .into_iter()
                .map(|kind| match kind {
                    GroupOption::Random => GroupKind::Random,
                    GroupOption::Largest => GroupKind::Largest,
                    GroupOption::Flexible => GroupKind::Flexible,
                    GroupOption::Smallest => GroupKind::Smallest,
                })
                .collect(),
            size: self.size,
            households: self.households,
            samples: self.samples,
            seed: self.seed,
        };
        let study = request.run(&progress::start()).await?;
        destination.show(&study, FairnessStudy::sheet)
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum GroupOption {
    /// Drawn by the seed. Each time it is given is another draw
    Random,
    /// The homes that import most
    Largest,
    /// The homes whose devices take the largest share of what they use
    Flexible,
    /// The homes that import least
    Smallest,
}
