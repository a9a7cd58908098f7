//! `study compare`: every market design on one day, between doing nothing and a central planner.

mod sheet;

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_model::{Billing, Day, HouseholdId, Invalid, Mechanism, Money};
use wattcommons_planner::Plan;
use wattcommons_planner::central::Stop;
use wattcommons_protocol::Status;
use wattcommons_runtime::blocking;
use wattcommons_study::designs::{Design, Stakes};
use wattcommons_study::{Measures, Members, Outcome, anarchy};

use super::played::Played;
use super::sheet::Formats;
use super::simulation::{Input, Simulation};
use crate::output::Output;
use crate::progress::Progress;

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
    /// The file's rule. It bills the designs that have none of their own.
    billing: Billing,
    households: Vec<HouseholdId>,
    designs: Vec<Row>,
    optimum: Optimum,
}

#[derive(Serialize)]
struct Row {
    name: String,
    #[serde(flatten)]
    design: Design,
    discloses: &'static str,
    /// Why it has no result.
    reason: Option<String>,
    #[serde(flatten)]
    result: Option<Figures>,
}

#[derive(Serialize)]
struct Figures {
    status: Option<Status>,
    rounds: Option<u32>,
    messages: Option<usize>,
    #[serde(flatten)]
    measures: Measures,
    /// Against the best plan known, and against the bound. Neither for a plan past the feeder limit.
    price_of_anarchy: Option<f64>,
    price_of_anarchy_at_most: Option<f64>,
    #[serde(flatten)]
    stakes: Stakes,
}

#[derive(Serialize)]
struct Optimum {
    stop: Stop,
    time_limit_seconds: u32,
    /// The least social cost known.
    social_cost: Option<f64>,
    /// The higher of the next two.
    lower_bound: Option<f64>,
    solver_bound: Option<f64>,
    certificate_bound: Option<f64>,
    /// How far the cost may be above the least, as a share of it.
    gap: Option<f64>,
    approximation_error: f64,
}

/// The designs so far.
struct Comparison {
    /// What each home bears in the baseline.
    before: Vec<Money>,
    rows: Vec<Row>,
    /// The plans that are nearest the feeder limit and then cheapest, with those two figures.
    best: Option<([f64; 2], Vec<Plan>)>,
    certificate: Option<Money>,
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
        let (progress, members) = (Progress::start(), blocking(|| day.members())?);
        let mut comparison = Comparison {
            before: members.outcome(&members.baselines()).borne()?,
            rows: Vec::new(),
            best: None,
            certificate: None,
        };
        comparison.planned(Design::Baseline, &members, members.baselines())?;
        let alone = blocking(|| members.at_price_alone());
        comparison.planned(Design::PriceAlone, &members, alone)?;

        let mut markets = Design::markets();
        markets.retain(|(mechanism, _)| !self.without.contains(mechanism));
        let steps = markets.len() + 1;
        for (step, (mechanism, billing)) in (1..).zip(markets) {
            let design = Design::Market { mechanism, billing };
            progress.note(format_args!("{step} of {steps}: {design}"));
            match self.play(&day, design, &progress).await {
                Ok(played) => comparison.played(design, played)?,
                Err(cause) if cause.is::<Invalid>() => comparison.lacks(design, cause.to_string()),
                Err(cause) => return Err(cause.context(format!("{design} failed"))),
            }
        }
        progress.note(format_args!(
            "{steps} of {steps}: the central optimum, for up to {} s",
            self.time_limit
        ));
        progress.say("HiGHS is searching");
        let optimum = blocking(|| comparison.optimise(&members, self.time_limit))?;

        let terms = day.terms;
        Ok(Study {
            community: day.community,
            date: terms.day.date(),
            slots: (0..terms.day.slots())
                .map(|it| terms.day.stamp(it))
                .collect(),
            currency: terms.currency,
            feeder_kw: terms.market.feeder_w.map(|watts| watts as f64 / 1e3),
            billing: terms.market.billing,
            day: terms.day,
            households: members.ids().to_vec(),
            designs: comparison.rows,
            optimum,
        })
    }

    async fn play(&self, day: &Simulation, design: Design, progress: &Progress) -> Result<Played> {
        let mut day = day.clone();
        day.terms = design.terms(&day.terms)?;
        day.play_out(self.seed, progress).await
    }
}

impl Comparison {
    fn planned(&mut self, design: Design, members: &Members, plans: Vec<Plan>) -> Result<()> {
        self.add(design, &members.outcome(&plans), Some(plans))
            .map(drop)
    }

    fn played(&mut self, design: Design, played: Played) -> Result<()> {
        // A silent home's load counts as fixed, so a bound with one is not of this community.
        let bound = played
            .closing
            .lower_bound
            .filter(|_| played.plans.is_some());
        self.certificate = self.certificate.max(bound);
        let figures = self.add(design, &played.outcome, played.plans)?;
        figures.status = Some(played.closing.status);
        figures.rounds = Some(played.closing.rounds);
        figures.messages = Some(played.messages);
        Ok(())
    }

    fn lacks(&mut self, design: Design, reason: String) {
        self.row(design).reason = Some(reason);
    }

    fn row(&mut self, design: Design) -> &mut Row {
        self.rows.push_mut(Row {
            name: design.to_string(),
            design,
            discloses: design.disclosure(),
            reason: None,
            result: None,
        })
    }

    fn add(
        &mut self,
        design: Design,
        outcome: &Outcome,
        plans: Option<Vec<Plan>>,
    ) -> Result<&mut Figures> {
        let measures = outcome.measures()?;
        let rank = [
            measures.feeder_excess_kw.unwrap_or(0.0),
            measures.social_cost,
        ];
        let is_best = self.best.as_ref().is_none_or(|(best, _)| rank < *best);
        if let Some(plans) = plans.filter(|_| is_best) {
            self.best = Some((rank, plans));
        }
        let stakes = Stakes::of(&self.before, outcome)?;
        Ok(self.row(design).result.insert(Figures {
            status: None,
            rounds: None,
            messages: None,
            measures,
            price_of_anarchy: None,
            price_of_anarchy_at_most: None,
            stakes,
        }))
    }

    /// Adds the central planner's row, and every row's price of anarchy.
    fn optimise(&mut self, members: &Members, seconds: u32) -> Result<Optimum> {
        let start = self
            .best
            .take()
            .map_or_else(|| members.baselines(), |it| it.1);
        let found = members.optimum(start, Duration::from_secs(seconds.into()));
        match (found.plans, found.stop) {
            (Some(plans), _) => self.planned(Design::Central, members, plans)?,
            (None, Stop::Infeasible) => {
                self.lacks(Design::Central, "no plans keep the feeder limit".into());
            }
            (None, _) => {
                let reason = "no plans that keep the feeder limit were found";
                self.lacks(Design::Central, reason.into());
            }
        }
        let results = self.rows.iter_mut().filter_map(|row| row.result.as_mut());
        let kept: Vec<_> = results.filter(|it| it.measures.keeps_feeder()).collect();
        let least = kept
            .iter()
            .map(|it| it.measures.social_cost)
            .reduce(f64::min);
        let certificate = self.certificate.map(Money::to_f64);
        let bound = found.bound.into_iter().chain(certificate).reduce(f64::max);
        // Costs are rounded to a millionth, and bounds are not.
        let bound = bound.zip(least).map(|(bound, least)| bound.min(least));
        for figures in kept {
            figures.price_of_anarchy = anarchy(figures.measures.social_cost, least);
            figures.price_of_anarchy_at_most = anarchy(figures.measures.social_cost, bound);
        }
        let gap = |(cost, bound): (f64, f64)| (cost - bound) / cost.abs().max(1e-6);
        Ok(Optimum {
            stop: found.stop,
            time_limit_seconds: seconds,
            social_cost: least,
            lower_bound: bound,
            solver_bound: found.bound,
            certificate_bound: certificate,
            gap: least.zip(bound).map(gap),
            approximation_error: found.error,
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
