//! Plays the flexibility study's calls, and collects the result of each clearing rule.

use std::cmp::Reverse;

use anyhow::Result;
use jiff::civil::Date;
use rayon::prelude::*;
use serde::Serialize;
use wattcommons_flexibility::request::clock_times;
use wattcommons_flexibility::trial::{CallSimulation, SimulatedCall, least_cost};
use wattcommons_market::TradingPlan;
use wattcommons_model::{Day, HouseholdId, Money, Wh, add_load, kwh};
use wattcommons_protocol::{CallGoal, CallRule, CallTerms, TradeStatus};

use super::homes::{AllCuts, StudiedHomes};

/// The sizes of call that the study compares, in percent of what the homes can cut.
const SIZES: [i64; 5] = [10, 25, 50, 75, 100];

#[derive(Serialize)]
pub struct FlexibilityStudy {
    pub community: String,
    pub date: Date,
    pub currency: String,
    #[serde(skip)]
    pub day: Day,
    /// The starts of the window's slots.
    pub window: Vec<String>,
    #[serde(skip)]
    pub clock_times: String,
    pub shares_capacity: bool,
    pub reserve_price: f64,
    pub planned_kwh: f64,
    /// The total cut if every home made its deepest one.
    pub offered_kwh: f64,
    pub need_kwh: f64,
    pub homes: usize,
    pub bidders: usize,
    /// The least possible cost of the call: the homes' costs, plus the reserve price on any energy
    /// left uncut. It is taken over the homes' plans, and not only over their menus.
    pub least_cost: f64,
    /// The least cost that the homes' menus allow.
    pub menus_least_cost: f64,
    /// The number of bidders with too many plans to try them all. A finer search stands in for
    /// them, so the true least cost may be below `least_cost`.
    pub unlisted_homes: usize,
    /// The size of the lots in which `least_cost` was computed. That cost is exact when a lot is
    /// 0.001 kWh.
    pub least_cost_lot_kwh: f64,
    pub liars: usize,
    pub load_kwh: Vec<f64>,
    /// The result of each rule. The list is empty if no goal was given and no home can cut.
    pub rules: Vec<CallRuleResult>,
    pub deals: Vec<StudiedDeal>,
    pub sizes: Vec<CallSizeResult>,
}

#[derive(Serialize)]
pub struct CallRuleResult {
    pub rule: CallRule,
    pub status: TradeStatus,
    pub turns: u32,
    pub cut_kwh: f64,
    pub shortfall_kwh: f64,
    pub sellers: usize,
    pub price: Option<f64>,
    pub cost: f64,
    /// The least possible cost divided by this rule's cost.
    pub efficiency: f64,
    /// What homes are charged, less what they are paid.
    pub balance: f64,
    /// The number of homes whose payoff is below zero.
    pub losers: usize,
    pub worst_payoff: f64,
    pub best_lie: Option<f64>,
    /// How much more the supplier charges for the load after the cuts than for the planned load.
    pub tariff_change: f64,
    pub load_kwh: Vec<f64>,
}

#[derive(Serialize)]
pub struct StudiedDeal {
    pub rule: CallRule,
    pub household: HouseholdId,
    pub cut_kwh: f64,
    pub cost: f64,
    pub paid: f64,
    pub payoff: f64,
}

#[derive(Serialize)]
pub struct CallSizeResult {
    pub rule: CallRule,
    pub need_kwh: f64,
    pub shortfall_kwh: f64,
    pub cost: f64,
    pub efficiency: f64,
    pub balance: f64,
}

pub struct CallStudySetup<'a> {
    pub plan: &'a TradingPlan,
    pub homes: StudiedHomes<'a>,
    pub cuts: AllCuts,
    pub terms: &'a (dyn Fn(CallRule, CallGoal) -> CallTerms + Sync),
}

/// One goal, played under every rule that allows this many homes.
struct PlayedGoal<'a> {
    trial: CallSimulation<'a>,
    calls: Vec<(CallTerms, SimulatedCall)>,
    need: Wh,
    least: Money,
    /// The size of the lots in which `least` is counted.
    lot: Wh,
    menus_least: Money,
}

impl<'a> CallStudySetup<'a> {
    pub fn study(
        &self,
        community: &str,
        goal: Option<CallGoal>,
        liars: usize,
    ) -> Result<FlexibilityStudy> {
        let day = &self.plan.terms.day;
        let bidders = self.homes.deepest_cuts().count();
        let offered: Wh = self.homes.deepest_cuts().sum();
        let part = |percent: i64| CallGoal::Reduce(Wh((offered.0 * percent / 100).max(1)));
        let goal = goal.or((bidders > 0).then(|| part(50)));
        let played = goal.map(|goal| self.play_all(goal)).transpose()?;
        let played = played.as_ref();
        let rules = |goal: &PlayedGoal| -> Result<Vec<_>> {
            let calls = goal.calls.par_iter();
            calls
                .map(|(terms, played)| self.rule(terms, played, goal, liars))
                .collect()
        };
        let calls = played.iter().flat_map(|goal| &goal.calls);
        let deals = calls.flat_map(|(terms, played)| self.deals(terms.rule, played));
        let mut sizes = Vec::new();
        for percent in SIZES.into_iter().filter(|_| bidders > 0) {
            sizes.extend(self.sizes(part(percent))?);
        }
        // The window and the reserve price are the same for every rule and goal, so any call's
        // terms will do.
        let CallTerms {
            window, reserve, ..
        } = (self.terms)(CallRule::Vcg, part(50));
        Ok(FlexibilityStudy {
            community: community.to_owned(),
            date: day.date(),
            currency: self.plan.terms.currency.clone(),
            day: day.clone(),
            window: window.clone().map(|slot| day.stamp(slot)).collect(),
            clock_times: clock_times(day, &window),
            shares_capacity: matches!(goal, Some(CallGoal::Capacity(_))),
            reserve_price: reserve.to_f64(),
            planned_kwh: self.plan.total[window].iter().copied().sum::<Wh>().kwh(),
            offered_kwh: offered.kwh(),
            need_kwh: played.map_or(0.0, |it| it.need.kwh()),
            homes: self.plan.homes.len(),
            bidders,
            least_cost: played.map_or(0.0, |it| it.least.to_f64()),
            menus_least_cost: played.map_or(0.0, |it| it.menus_least.to_f64()),
            unlisted_homes: self.cuts.unlisted,
            least_cost_lot_kwh: played.map_or(Wh(1), |it| it.lot).kwh(),
            liars,
            load_kwh: kwh(&self.plan.total),
            rules: played.map_or(Ok(Vec::new()), rules)?,
            deals: deals.collect(),
            sizes,
        })
    }

    fn play_all(&self, goal: CallGoal) -> Result<PlayedGoal<'a>> {
        let trial = self
            .homes
            .trial(&(self.terms)(CallRule::SupplyFunction, goal))?;
        let play = |rule| {
            let terms = (self.terms)(rule, goal);
            match trial.play(&terms) {
                Err(invalid) if invalid.key == "rule" => None,
                played => Some(played.map(|played| (terms, played))),
            }
        };
        let calls = CallRule::ALL.into_par_iter().filter_map(play);
        let calls: Vec<_> = calls.collect::<Result<_, _>>()?;
        let need = calls[0].1.need;
        // A menu may hold a cut that is made to fit this need, which the other cuts lack.
        let joined = self.cuts.steps.iter().zip(&trial.menus).map(|(all, menu)| {
            let fitted = menu.iter().filter(|step| !all.contains(step));
            all.iter().chain(fitted).copied().collect()
        });
        let by_menus = least_cost(need, &trial.menus);
        // More cuts can mean larger lots, and so a higher figure.
        let (least, lot) = least_cost(need, &joined.collect::<Vec<_>>()).min(by_menus);
        Ok(PlayedGoal {
            trial,
            calls,
            need: need.energy,
            least,
            lot,
            menus_least: by_menus.0,
        })
    }

    fn rule(
        &self,
        terms: &CallTerms,
        played: &SimulatedCall,
        goal: &PlayedGoal,
        liars: usize,
    ) -> Result<CallRuleResult> {
        let (outcome, day) = (&played.outcome, &self.plan.terms);
        let payoffs = (0..played.steps.len()).map(|home| played.payoff(home));
        let mut sellers: Vec<_> = (0..played.steps.len()).collect();
        sellers.retain(|home| played.steps[*home].energy.0 > 0);
        sellers.sort_by_key(|home| Reverse(played.steps[*home].energy));
        let lies = sellers.par_iter().take(liars);
        let lies = lies.map(|home| goal.trial.best_lie(terms, played, *home));
        let lies: Vec<Money> = lies.collect::<Result<_, _>>()?;
        let mut load = self.plan.total.clone();
        for change in outcome.parts.iter().filter_map(|part| part.change.as_ref()) {
            add_load(&mut load, change);
        }
        let cost = |total| day.tariff.cost(&day.day, total);
        let size = size(played, goal.least);
        Ok(CallRuleResult {
            rule: terms.rule,
            status: outcome.status,
            turns: played.turns,
            cut_kwh: outcome.figures.cut.kwh(),
            shortfall_kwh: size.shortfall_kwh,
            sellers: sellers.len(),
            price: outcome.figures.price.map(|price| price.to_f64()),
            cost: size.cost,
            efficiency: size.efficiency,
            balance: size.balance,
            losers: payoffs.clone().filter(|payoff| payoff.0 < 0).count(),
            worst_payoff: payoffs.min().unwrap_or_default().to_f64(),
            best_lie: lies.into_iter().max().map(Money::to_f64),
            tariff_change: cost(&load)?
                .minus(cost(&self.plan.total)?)?
                .round()?
                .to_f64(),
            load_kwh: kwh(&load),
        })
    }

    fn deals(&self, rule: CallRule, played: &SimulatedCall) -> Vec<StudiedDeal> {
        let homes = self.plan.homes.keys().zip(&played.steps).enumerate();
        let deals = homes.map(|(home, (id, step))| StudiedDeal {
            rule,
            household: id.clone(),
            cut_kwh: step.energy.kwh(),
            cost: step.cost.to_f64(),
            paid: (played.payoff(home) + step.cost).to_f64(),
            payoff: played.payoff(home).to_f64(),
        });
        deals
            .filter(|deal| deal.cut_kwh > 0.0 || deal.paid != 0.0)
            .collect()
    }

    fn sizes(&self, goal: CallGoal) -> Result<Vec<CallSizeResult>> {
        let PlayedGoal { calls, least, .. } = self.play_all(goal)?;
        Ok(calls
            .iter()
            .map(|(_, played)| size(played, least))
            .collect())
    }
}

fn size(played: &SimulatedCall, least: Money) -> CallSizeResult {
    let (figures, cost) = (&played.outcome.figures, played.social_cost());
    CallSizeResult {
        rule: figures.rule,
        need_kwh: figures.need.kwh(),
        shortfall_kwh: figures.shortfall.kwh(),
        cost: cost.to_f64(),
        efficiency: match cost {
            Money(0) => 1.0,
            _ => least.to_f64() / cost.to_f64(),
        },
        balance: (figures.charged - figures.paid).to_f64(),
    }
}
