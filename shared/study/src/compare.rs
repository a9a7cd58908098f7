//! The study `compare`: plays one day under every market design, and compares each with the baseline
//! and a central planner.

mod sheet;

use anyhow::{Context, Result};
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_feedback::Progress;
use wattcommons_model::{Billing, Day, HouseholdId, Mechanism};
use wattcommons_runtime::blocking;

use crate::comparison::{Comparison, DesignRow, OptimumSummary};
use crate::designs::{ComparedDesign, SharingDesign, charges_peak};
use crate::simulation::{Simulation, StudyInput};

/// What the study is asked to do. The command's options of the same names explain the fields.
pub struct CompareRequest {
    pub input: StudyInput,
    pub time_limit: u32,
    pub without: Vec<Mechanism>,
    pub seed: u64,
}

#[derive(Serialize)]
pub struct DesignStudy {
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
    /// The community file's terms of sharing, on a retail tariff.
    #[serde(skip_serializing_if = "Option::is_none")]
    sharing: Option<SharingDesign>,
    /// Whether the month's peak is charged for, which no design's cost includes.
    #[serde(skip)]
    charges_peak: bool,
    households: Vec<HouseholdId>,
    designs: Vec<DesignRow>,
    optimum: OptimumSummary,
}

impl CompareRequest {
    pub async fn run(&self, progress: &Progress) -> Result<DesignStudy> {
        let mut day = self.input.read()?;
        for home in day.homes.values_mut() {
            home.discloses = Mechanism::ALL.to_vec();
        }
        let members = blocking(|| day.members())?;
        let mut comparison = blocking(|| Comparison::start(&members))?;
        let mut markets = ComparedDesign::markets(&day.terms);
        markets.retain(|it| it.mechanism().is_none_or(|it| !self.without.contains(&it)));
        let steps = markets.len() + 1;
        for (step, design) in (1..).zip(markets) {
            progress.note(format_args!("{step} of {steps}: {design}"));
            match design.terms(&day.terms, members.ids()) {
                Ok(terms) => {
                    let market = Simulation {
                        terms,
                        ..day.clone()
                    };
                    let played = market.play_out(self.seed, progress).await;
                    comparison
                        .played(design, played.with_context(|| format!("{design} failed"))?)?;
                }
                Err(reason) => comparison.add_without_result(design, reason),
            }
        }
        progress.note(format_args!(
            "{steps} of {steps}: the central optimum, for up to {} s",
            self.time_limit
        ));
        progress.say("HiGHS is searching");
        let (designs, optimum) = blocking(|| comparison.finish(self.time_limit))?;

        let terms = day.terms;
        Ok(DesignStudy {
            community: day.community,
            date: terms.day.date(),
            slots: terms.day.stamps(),
            sharing: terms.sharing().map(SharingDesign::in_force),
            charges_peak: terms.sharing().is_some_and(charges_peak),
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
