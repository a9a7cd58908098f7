//! The study `cheating`: one home lies, the others respond, and the day is billed under every rule.

pub mod payoffs;
mod sheet;

use anyhow::{Context, Result};
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_billing::DayPlan;
use wattcommons_books::MarketClose;
use wattcommons_devices::Home;
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_model::{HouseholdId, Mechanism, TurnOrder, Wh, imported};
use wattcommons_protocol::MarketStatus;
use wattcommons_runtime::blocking;

use crate::simulation::{Simulation, StudyInput};
use payoffs::{BillingRule, LiePayoff, Misreport, TruthfulGames};

/// What the study is asked to do. The command's options of the same names explain the fields.
pub struct CheatingRequest {
    pub input: StudyInput,
    pub households: Vec<HouseholdId>,
    pub factors: Vec<f64>,
    pub orders: u16,
    pub seed: u64,
}

#[derive(Serialize)]
pub struct CheatingStudy {
    community: String,
    date: Date,
    currency: String,
    mechanism: Mechanism,
    orders: u16,
    games: usize,
    /// The number of games that ended without a proven equilibrium. Their last plans still count in
    /// the results.
    unproven_games: usize,
    payoffs: Vec<LiePayoff>,
}

/// Plays the study's games, and counts them.
struct Games<'a> {
    seeds: Vec<u64>,
    planned: usize,
    played: usize,
    unproven: usize,
    progress: &'a Progress,
}

impl CheatingRequest {
    pub async fn run(&self, progress: &Progress) -> Result<CheatingStudy> {
        let mut day = self.input.read()?;
        let mechanism = day.terms.market.mechanism;
        if mechanism == Mechanism::OneShot {
            return Err(bad_input(
                "a one-shot market has two declarations and a way out, which this study does not play: use `study penalties`",
            ));
        }
        (day.terms.market.order, day.terms.market.max_probes) = (TurnOrder::Shuffled, 0);
        let (mut liars, lies) = (day.named(&self.households)?, Misreport::all(&self.factors));
        let seeds = (0..self.orders).map(|order| self.seed.wrapping_add(order.into()));
        let mut games = Games {
            planned: 1 + liars.len().max(1) * (1 + lies.len()) * seeds.len(),
            seeds: seeds.collect(),
            played: 0,
            unproven: 0,
            progress,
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
            let (truthful, rules) = (truthful.await?, BillingRule::all(&honest));
            let control =
                blocking(|| TruthfulGames::new(liar.clone(), used.clone(), rules, truthful))?;
            for &lie in &lies {
                let name = lie.to_string();
                let lying = games.declaring(&day, &liar, lie.declare(used), &name);
                let lying = lying.await?;
                payoffs.extend(blocking(|| control.compare(lie, lying))?);
            }
        }
        Ok(CheatingStudy {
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

impl Games<'_> {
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
        let game = day.play(seed, self.progress).await?;
        let close = MarketClose::of(&game).context("a game did not close")?;
        let ended = matches!(
            close.outcome.closing.status,
            MarketStatus::Equilibrium | MarketStatus::Cleared
        );
        self.unproven += usize::from(!ended);
        Ok(close.plan)
    }
}
