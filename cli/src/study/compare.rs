//! `study compare`: plays one day under every market design, and compares each with the baseline
//! and a central planner.

mod sheet;

use anyhow::{Context, Result};
use clap::Args;
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_model::{Billing, Day, HouseholdId, Mechanism};
use wattcommons_runtime::blocking;
use wattcommons_study::comparison::{Comparison, Optimum, Row};
use wattcommons_study::designs::Design;

use super::sheet::Formats;
use super::simulation::{Input, Simulation};
use crate::output::Output;
use crate::progress;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,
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
    formats: Formats,
}

#[derive(Serialize)]
struct Study {
    community: String,
    date: Date,
    currency: String,
    #[serde(skip)]
    day: Day,
    slots: Vec<String>,
    feeder_kw: Option<f64>,
    /// The community file's billing rule, which applies to the designs that have no rule of their
    /// own.
    billing: Billing,
    households: Vec<HouseholdId>,
    designs: Vec<Row>,
    optimum: Optimum,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let outlet = self.formats.open(output, &["designs", "homes", "load"])?;
        let study = self.study(self.input.read()?).await?;
        outlet.show(&study, Study::sheet)
    }

    async fn study(&self, mut day: Simulation) -> Result<Study> {
        for home in day.homes.values_mut() {
            home.discloses = Mechanism::ALL.to_vec();
        }
        let (progress, members) = (progress::start(), blocking(|| day.members())?);
        let mut comparison = blocking(|| Comparison::start(&members))?;
        let mut markets = Design::markets();
        markets.retain(|(mechanism, _)| !self.without.contains(mechanism));
        let steps = markets.len() + 1;
        for (step, (mechanism, billing)) in (1..).zip(markets) {
            let design = Design::Market { mechanism, billing };
            progress.note(format_args!("{step} of {steps}: {design}"));
            match design.terms(&day.terms) {
                Ok(terms) => {
                    let market = Simulation {
                        terms,
                        ..day.clone()
                    };
                    let played = market.play_out(self.seed, &progress).await;
                    comparison
                        .played(design, played.with_context(|| format!("{design} failed"))?)?;
                }
                Err(reason) => comparison.lacks(design, reason),
            }
        }
        progress.note(format_args!(
            "{steps} of {steps}: the central optimum, for up to {} s",
            self.time_limit
        ));
        progress.say("HiGHS is searching");
        let (designs, optimum) = blocking(|| comparison.finish(self.time_limit))?;

        let terms = day.terms;
        Ok(Study {
            community: day.community,
            date: terms.day.date(),
            slots: terms.day.stamps(),
            currency: terms.currency,
            feeder_kw: terms.market.feeder_w.map(|watts| watts as f64 / 1e3),
            billing: terms.market.billing,
            day: terms.day,
            households: members.ids().to_vec(),
            designs,
            optimum,
        })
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
