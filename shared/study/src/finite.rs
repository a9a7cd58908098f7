//! Games so small that every profile can be tried. A profile is a choice of one plan for each home.

use std::collections::BTreeSet;

use rayon::prelude::*;
use wattcommons_model::{
    Billing, HouseholdId, Money, Objective, Overflow, Terms, Wh, add_load, imported,
};
use wattcommons_planner::{HomePlanner, Plan};

use crate::{PlannedOutcome, StudiedHomes};

/// The most profiles that a game may have for its equilibria to be listed.
pub const MOST_PROFILES: usize = 100_000;
/// The allowance for floating-point error when amounts that are exact to the millionth are
/// compared.
const NOISE: f64 = 1e-9;

/// Every plan of each home. Profiles are numbered with the first home's plan as the lowest digit.
pub(crate) struct Profiles<'a> {
    terms: &'a Terms,
    options: Vec<Vec<PlanOption>>,
    /// The homes that have more than one plan, and the summed load of the rest.
    players: Vec<usize>,
    fixed: Vec<Wh>,
}

pub struct EquilibriumList {
    pub profiles: usize,
    /// The least social cost, or `None` if no profile keeps the feeder limit.
    pub optimum: Option<f64>,
    /// The game's equilibria, cheapest first.
    pub equilibria: Vec<Equilibrium>,
}

/// A profile that is a rest point, a Nash equilibrium, or both.
pub struct Equilibrium {
    profile: usize,
    pub social_cost: f64,
    /// Whether no home can gain more than epsilon in the objective that the market gives it, so
    /// that the game can end here.
    pub rest_point: bool,
    /// Whether no home can lower its own bill plus own costs by more than epsilon.
    pub nash: bool,
}

pub struct FiniteGame<'a> {
    members: &'a StudiedHomes,
    profiles: Profiles<'a>,
}

struct PlanOption {
    plan: Plan,
    load: Vec<Wh>,
    own_cost: Money,
    imported: f64,
}

/// One profile's social cost, and for each player what it minimises and what it bears.
struct Payoffs {
    social_cost: f64,
    players: Vec<[f64; 2]>,
}

impl<'a> Profiles<'a> {
    /// Lists each home's plans, or returns `None` if they make more than `most` profiles. A day of
    /// sharing gives `None` too, because its cost is no function of the total load.
    pub fn of(terms: &'a Terms, homes: &[&HomePlanner], most: usize) -> Option<Self> {
        if terms.market.billing == Billing::Sharing || terms.sharing().is_some() {
            return None;
        }
        let (mut options, mut room) = (Vec::new(), most);
        for home in homes {
            let choice = |plan: Plan| {
                let load = home.load(&plan);
                PlanOption {
                    own_cost: home.own_cost(&plan),
                    imported: imported(&load).kwh(),
                    plan,
                    load,
                }
            };
            let mut choices: Vec<_> = home.plans(room)?.into_iter().map(choice).collect();
            // The market cannot tell apart two plans with the same load and own cost, so only one
            // of them is kept.
            let mut seen = BTreeSet::new();
            choices.retain(|it| seen.insert((it.load.clone(), it.own_cost)));
            room /= choices.len();
            options.push(choices);
        }
        let mut fixed = vec![Wh(0); terms.day.slots()];
        for choices in options.iter().filter(|it| it.len() == 1) {
            add_load(&mut fixed, &choices[0].load);
        }
        let players = (0..options.len()).filter(|home| options[*home].len() > 1);
        Some(Self {
            terms,
            players: players.collect(),
            options,
            fixed,
        })
    }

    /// Returns the least social cost, which is infinite if no profile keeps the feeder limit.
    pub fn least(&self) -> f64 {
        let costs = (0..self.count()).filter_map(|it| Some(self.costs(it)?.1));
        costs.fold(f64::INFINITY, f64::min)
    }

    fn count(&self) -> usize {
        self.options.iter().map(Vec::len).product()
    }

    fn choices(&self, mut profile: usize) -> Vec<&PlanOption> {
        let mut choices = Vec::with_capacity(self.options.len());
        for options in &self.options {
            choices.push(&options[profile % options.len()]);
            profile /= options.len();
        }
        choices
    }

    /// Returns a profile's total load and social cost, or `None` if it passes the feeder limit or
    /// its cost overflows.
    fn costs(&self, profile: usize) -> Option<(Vec<Wh>, f64)> {
        let (terms, choices) = (self.terms, self.choices(profile));
        let mut total = self.fixed.clone();
        for player in &self.players {
            add_load(&mut total, &choices[*player].load);
        }
        let own: Money = choices.iter().map(|it| it.own_cost).sum();
        let cost = terms.tariff.cost(&terms.day, &total).ok()?.to_f64();
        let kept = terms.worst_excess(&total) == Wh(0);
        kept.then_some((total, cost + own.to_f64()))
    }

    /// Returns a profile's payoffs, or `None` if it passes the feeder limit or its cost overflows.
    /// `baselines` are the homes' imports in the baseline.
    fn payoffs(&self, profile: usize, baselines: &[f64]) -> Option<Payoffs> {
        let ((total, social_cost), choices) = (self.costs(profile)?, self.choices(profile));
        let imports: Vec<f64> = choices.iter().map(|it| it.imported).collect();
        let player = |home: &usize| {
            let choice = choices[*home];
            let value = Objective::of(self.terms)
                .value(&choice.load, &total)
                .ok()?
                .to_f64();
            let bill = match self.terms.market.billing {
                Billing::Pts => value,
                Billing::Ptc => value * share(&imports, *home),
                Billing::PtcFixed => value * share(baselines, *home),
                Billing::Sharing => unreachable!("a day of sharing has no profiles"),
            };
            Some([value, bill].map(|it| it + choice.own_cost.to_f64()))
        };
        Some(Payoffs {
            social_cost,
            players: self.players.iter().map(player).collect::<Option<_>>()?,
        })
    }
}

/// Returns a home's share of the imports. If no home imports, the shares are equal.
pub(crate) fn share(imports: &[f64], home: usize) -> f64 {
    match imports.iter().sum::<f64>() {
        0.0 => 1.0 / imports.len() as f64,
        all => imports[home] / all,
    }
}

impl<'a> FiniteGame<'a> {
    /// Builds the game, or returns `None` if a device is continuous or there are more than
    /// [`MOST_PROFILES`] profiles.
    pub fn of(members: &'a StudiedHomes) -> Option<Self> {
        let homes = Vec::from_iter(&members.homes);
        let profiles = Profiles::of(&members.terms, &homes, MOST_PROFILES)?;
        Some(Self { members, profiles })
    }

    /// Lists every equilibrium. Under a feeder limit, a profile that passes the limit counts
    /// neither as an equilibrium nor as a home's alternative.
    pub fn list(&self) -> EquilibriumList {
        let (profiles, count) = (&self.profiles, self.profiles.count());
        let baseline = |home: &HomePlanner| imported(&home.load(&home.baseline())).kwh();
        let baselines: Vec<f64> = self.members.homes.iter().map(baseline).collect();
        let payoffs = (0..count).into_par_iter();
        let payoffs: Vec<_> = payoffs.map(|it| profiles.payoffs(it, &baselines)).collect();
        let mut stable = vec![[true; 2]; count];
        let epsilon = profiles.terms.market.epsilon.to_f64() + NOISE;
        let mut stride = 1;
        for (player, home) in profiles.players.iter().enumerate() {
            let options = profiles.options[*home].len();
            for first in (0..count).filter(|profile| (profile / stride) % options == 0) {
                let line = (0..options).map(|option| first + option * stride);
                let line = line.filter_map(|it| Some((it, payoffs[it].as_ref()?.players[player])));
                for sense in 0..2 {
                    let values = line.clone().map(|(_, values)| values[sense]);
                    let best = values.fold(f64::INFINITY, f64::min);
                    for (profile, values) in line.clone() {
                        stable[profile][sense] &= values[sense] - best <= epsilon;
                    }
                }
            }
            stride *= options;
        }
        let equilibria = (0..count).filter_map(|profile| {
            let [rest_point, nash] = stable[profile];
            let social_cost = payoffs[profile].as_ref()?.social_cost;
            (rest_point || nash).then_some(Equilibrium {
                profile,
                social_cost,
                rest_point,
                nash,
            })
        });
        let mut equilibria: Vec<_> = equilibria.collect();
        equilibria.sort_by(|a, b| a.social_cost.total_cmp(&b.social_cost));
        let costs = payoffs.iter().flatten().map(|it| it.social_cost);
        EquilibriumList {
            profiles: count,
            optimum: costs.reduce(f64::min),
            equilibria,
        }
    }

    /// The homes that have more than one plan.
    pub fn players(&self) -> impl Iterator<Item = &HouseholdId> {
        let players = self.profiles.players.iter();
        players.map(|home| &self.members.ids[*home])
    }

    pub fn outcome(&self, equilibrium: &Equilibrium) -> PlannedOutcome {
        let choices = self.profiles.choices(equilibrium.profile).into_iter();
        let plans: Vec<Plan> = choices.map(|it| it.plan.clone()).collect();
        self.members.outcome(&plans)
    }
}

impl PlannedOutcome {
    /// Returns the game's potential, including the homes' own costs. Each move of the game lowers
    /// it.
    pub fn potential(&self) -> Result<Money, Overflow> {
        let loads = self.plan.households.values().map(|home| &home.load[..]);
        let shared = Objective::of(&self.plan.terms).potential(loads, &self.total())?;
        Ok(shared.round()? + self.own_costs.iter().copied().sum())
    }
}
