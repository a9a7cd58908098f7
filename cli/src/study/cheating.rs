//! `study cheating`: one home lies, the others respond, and the day is billed under every rule.

mod sheet;

use anyhow::{Context, Result};
use clap::Args;
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_billing::DayPlan;
use wattcommons_billing::cheating::{Control, Misreport, Payoff, Rule};
use wattcommons_books::MarketClose;
use wattcommons_community::Lie;
use wattcommons_devices::Home;
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_model::{HouseholdId, Mechanism, Order, Wh, imported};
use wattcommons_protocol::Status;
use wattcommons_runtime::blocking;

use super::sheet::Formats;
use super::simulation::{Input, Simulation};
use crate::output::Output;
use crate::progress;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,
    /// A home that lies. Each one given lies on its own [default: the home that imports most]
    #[arg(long = "household", value_name = "ID")]
    households: Vec<HouseholdId>,
    /// The liar declares these multiples of what it uses
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "0.5,0.9,1.1,2", value_parser = factor)]
    factors: Vec<f64>,
    /// How many playing orders to average over
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u16).range(2..=1000))]
    orders: u16,
    /// Shuffles the playing orders. The same seed gives the same result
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
    mechanism: Mechanism,
    orders: u16,
    games: usize,
    /// The number of games that ended without a proven equilibrium. Their last plans still count in
    /// the results.
    unproven_games: usize,
    payoffs: Vec<Payoff>,
}

/// Plays the study's games, and counts them.
struct Games {
    seeds: Vec<u64>,
    planned: usize,
    played: usize,
    unproven: usize,
    progress: Progress,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let outlet = self.formats.open(output, &["payoffs"])?;
        outlet.show(&self.study().await?, Study::sheet)
    }

    async fn study(&self) -> Result<Study> {
        let mut day = self.input.read()?;
        let mechanism = day.terms.market.mechanism;
        if mechanism == Mechanism::OneShot {
            return Err(bad_input(
                "a one-shot market has two declarations and a way out, which this study does not play: use `study penalties`",
            ));
        }
        (day.terms.market.order, day.terms.market.max_probes) = (Order::Shuffled, 0);
        let (mut liars, lies) = (day.named(&self.households)?, Misreport::all(&self.factors));
        let seeds = (0..self.orders).map(|order| self.seed.wrapping_add(order.into()));
        let mut games = Games {
            planned: 1 + liars.len().max(1) * (1 + lies.len()) * seeds.len(),
            seeds: seeds.collect(),
            played: 0,
            unproven: 0,
            progress: progress::start(),
        };

        let honest = games.play(&day, self.seed).await?;
        if liars.is_empty() {
            let homes = honest.households.iter();
            let largest = homes.max_by_key(|(_, home)| imported(&home.load));
            liars.extend(largest.map(|(id, _)| id.clone()));
        }
        let mut payoffs = Vec::new();
        for liar in liars {
            let used = &honest.households[&liar].load;
            let truthful = games.declaring(&day, &liar, used.clone(), "the truth");
            let (truthful, rules) = (truthful.await?, Rule::all(&honest));
            let control = blocking(|| Control::new(liar.clone(), used.clone(), rules, truthful))?;
            for &lie in &lies {
                let name = lie.to_string();
                let lying = games.declaring(&day, &liar, lie.declare(used), &name);
                let lying = lying.await?;
                payoffs.extend(blocking(|| control.compare(lie, lying))?);
            }
        }
        Ok(Study {
            community: day.community,
            date: day.terms.day.date(),
            currency: day.terms.currency,
            mechanism,
            orders: self.orders,
            games: games.played,
            unproven_games: games.unproven,
            payoffs,
        })
    }
}

impl Games {
    /// Plays the day once in each playing order, with `liar` declaring `load` and never moving from
    /// it.
    async fn declaring(
        &mut self,
        day: &Simulation,
        liar: &HouseholdId,
        load: Vec<Wh>,
        name: &str,
    ) -> Result<Vec<DayPlan>> {
        let home = Home {
            id: liar.clone(),
            base: load,
            devices: Vec::new(),
            connection_kw: None,
            uncertainty: Default::default(),
            discloses: Vec::new(),
        };
        home.check(&day.terms.day).map_err(|_| {
            bad_input(format_args!(
                "{liar} cannot declare as much as {name}: lower --factors"
            ))
        })?;
        let (mut day, mut plans) = (day.clone(), Vec::new());
        day.homes.insert(liar.clone(), home);
        self.progress.note(format_args!(
            "Games {} to {} of {}: {liar} declares {name}",
            self.played + 1,
            self.played + self.seeds.len(),
            self.planned
        ));
        for seed in self.seeds.clone() {
            plans.push(self.play(&day, seed).await?);
        }
        Ok(plans)
    }

    async fn play(&mut self, day: &Simulation, seed: u64) -> Result<DayPlan> {
        self.played += 1;
        let game = day.play(seed, &self.progress).await?;
        let book = MarketClose::of(&game).context("a game did not close")?;
        let ended = matches!(
            book.outcome.closing.status,
            Status::Equilibrium | Status::Cleared
        );
        self.unproven += usize::from(!ended);
        Ok(book.plan)
    }
}

fn factor(text: &str) -> Result<f64, String> {
    let factor = text.trim().parse().ok();
    let most = Lie::LARGEST_FACTOR;
    factor
        .filter(|factor| (0.0..=most).contains(factor))
        .ok_or_else(|| format!("write numbers from 0 to {most}, such as 0.5,2"))
}
