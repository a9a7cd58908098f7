//! The study `cheating`: one home lies, the others respond, and the day is billed under every rule.

pub mod payoffs;
mod sheet;

use anyhow::Result;
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_billing::DayPlan;
use wattcommons_devices::Home;
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_market::Game;
use wattcommons_model::{HouseholdId, Mechanism, TurnOrder, Wh, imported};
use wattcommons_protocol::{MarketStatus, Offer};
use wattcommons_runtime::blocking;

use crate::PlannedOutcome;
use crate::simulation::{Simulation, StudyInput};
use payoffs::{BillingRule, HeldGames, LiePayoff, Misreport, TruthfulGames};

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

/// One liar, and what it tries.
struct Trial {
    liar: HouseholdId,
    lies: Vec<Misreport>,
    /// The home's best plan alone, if it is a flexible home on a day of sharing.
    alone: Option<Offer>,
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
        let mut liars = day.named(&self.households)?;
        if let Some(id) = liars.iter().find(|id| day.lacks_agent(id)) {
            return Err(bad_input(format_args!(
                "--household {:?} is in `no_agent`, so it declares nothing and cannot lie: name a home with an agent",
                id.as_str()
            )));
        }
        if day.homes.keys().all(|id| day.lacks_agent(id)) {
            return Err(bad_input(
                "`no_agent` lists every home, so none declares anything and none can lie: take a home off the list",
            ));
        }
        let seeds = (0..self.orders).map(|order| self.seed.wrapping_add(order.into()));
        let mut games = Games {
            planned: 1,
            seeds: seeds.collect(),
            played: 0,
            unproven: 0,
            progress,
        };

        let (honest, game) = games.play(&day, self.seed).await?;
        if liars.is_empty() {
            liars = largest(&day, &honest.plan);
        }
        let trial = |liar| Trial::new(liar, &honest.plan, &game, &self.factors);
        let trials: Vec<Trial> = liars.into_iter().map(trial).collect();
        let is_any_held = trials.iter().any(|it| it.alone.is_some());
        let sets: usize = trials.iter().map(Trial::sets_of_games).sum();
        games.planned += (sets + usize::from(is_any_held)) * games.seeds.len();
        let honest_games = match is_any_held {
            true => games.in_each_order(&day, "nobody lies").await?,
            false => Vec::new(),
        };

        let mut payoffs = Vec::new();
        for Trial { liar, lies, alone } in trials {
            let used = &honest.plan.households[&liar].load;
            let truthful = games.declaring(&day, &liar, used.clone(), "the truth");
            let (truthful, rules) = (plans(truthful.await?), BillingRule::all(&honest.plan));
            let control =
                blocking(|| TruthfulGames::new(liar.clone(), used.clone(), rules, truthful))?;
            for lie in lies {
                let name = lie.to_string();
                let lying = games.declaring(&day, &liar, lie.declare(used), &name);
                let lying = plans(lying.await?);
                payoffs.extend(blocking(|| control.compare(lie, lying))?);
            }
            if let Some(alone) = alone {
                let held = games.declaring(&day, &liar, alone.load.clone(), HeldGames::NAME);
                let held = HeldGames {
                    liar: &liar,
                    alone: &alone,
                    honest: &honest_games,
                    held: &plans(held.await?),
                };
                payoffs.extend(blocking(|| held.payoffs(&BillingRule::all(&honest.plan)))?);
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

/// Returns the homes that lie unless others are named: the one that imports most, and on a day of
/// sharing also the one that exports most.
fn largest(day: &Simulation, honest: &DayPlan) -> Vec<HouseholdId> {
    let homes = || (honest.households.iter()).filter(|(id, _)| !day.lacks_agent(id));
    let exported = |load: &[Wh]| imported(load) - load.iter().copied().sum();
    let importer = homes().max_by_key(|(_, home)| imported(&home.load));
    let exporter = (homes().max_by_key(|(_, home)| exported(&home.load)))
        .filter(|(_, home)| day.terms.sharing().is_some() && exported(&home.load) > Wh(0));
    let both = importer.into_iter().chain(exporter);
    let mut liars: Vec<_> = both.map(|(id, _)| id.clone()).collect();
    liars.dedup();
    liars
}

fn plans(games: Vec<PlannedOutcome>) -> Vec<DayPlan> {
    games.into_iter().map(|it| it.plan).collect()
}

impl Trial {
    fn new(liar: HouseholdId, honest: &DayPlan, game: &Game, factors: &[f64]) -> Self {
        let player = game.player(&liar).filter(|it| it.flexible);
        Self {
            lies: match honest.terms.sharing() {
                Some(_) => Misreport::under_sharing(factors, &honest.households[&liar].load),
                None => Misreport::all(factors),
            },
            alone: player.and_then(|it| it.alone.clone()),
            liar,
        }
    }

    /// Returns how many declarations are played in every order. One of them is the truth.
    fn sets_of_games(&self) -> usize {
        1 + self.lies.len() + usize::from(self.alone.is_some())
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
    ) -> Result<Vec<PlannedOutcome>> {
        let home = Home {
            id: liar.clone(),
            base: load,
            devices: Vec::new(),
            connection_kw: None,
            export_kw: None,
            uncertainty: Default::default(),
            discloses: Vec::new(),
            labels: Vec::new(),
        };
        home.check(&day.terms.day).map_err(|_| {
            bad_input(format_args!(
                "{liar} cannot declare as much as {name}: lower --factors"
            ))
        })?;
        let (mut day, what) = (day.clone(), format!("{liar} declares {name}"));
        day.homes.insert(liar.clone(), home);
        self.in_each_order(&day, &what).await
    }

    async fn in_each_order(&mut self, day: &Simulation, what: &str) -> Result<Vec<PlannedOutcome>> {
        self.progress.note(format_args!(
            "Games {} to {} of {}: {what}",
            self.played + 1,
            self.played + self.seeds.len(),
            self.planned
        ));
        let mut outcomes = Vec::new();
        for seed in self.seeds.clone() {
            outcomes.push(self.play(day, seed).await?.0);
        }
        Ok(outcomes)
    }

    async fn play(&mut self, day: &Simulation, seed: u64) -> Result<(PlannedOutcome, Game)> {
        self.played += 1;
        let game = day.play(seed, self.progress).await?;
        let (outcome, closing) = PlannedOutcome::of_game(&game)?;
        let ended = matches!(
            closing.status,
            MarketStatus::Equilibrium | MarketStatus::Cleared
        );
        self.unproven += usize::from(!ended);
        Ok((outcome, game))
    }
}
