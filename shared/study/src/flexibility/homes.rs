//! The homes of the flexibility study: the menus that their agents would bid, and the cuts that
//! those menus are measured against.

use anyhow::{Context, Result};
use household_agent::{AgentStore, Menu, PlannedDay};
use rayon::prelude::*;
use wattcommons_flexibility::trial::CallSimulation;
use wattcommons_flexibility::{Call, CallParticipant, PlanBeforeCall};
use wattcommons_market::TradingPlan;
use wattcommons_model::Wh;
use wattcommons_protocol::{CallAsk, CallQuestion, CallStep, CallTerms};

/// A need that no home can meet alone, and that therefore shapes no menu.
const UNLIMITED_NEED: Wh = Wh(i64::MAX);

pub struct StudiedHomes<'a> {
    plan: &'a TradingPlan,
    memory: &'a AgentStore,
    /// The terms of any call in the studied window. Menus depend on neither its rule nor its goal.
    terms: CallTerms,
    call: Call,
    /// The menus for an unlimited need.
    unlimited: CallSimulation<'a>,
    /// For each home, a cut that none of its plans can pass.
    most_cuts: Vec<Wh>,
}

/// Each home's cuts, whether or not its menu has room for them.
pub struct AllCuts {
    pub steps: Vec<Vec<CallStep>>,
    /// The number of homes with too many plans to try them all.
    pub unlisted: usize,
}

impl<'a> StudiedHomes<'a> {
    pub fn new(plan: &'a TradingPlan, memory: &'a AgentStore, terms: CallTerms) -> Result<Self> {
        let participants = plan.homes.values();
        let standing = PlanBeforeCall {
            participants: participants
                .map(|it| CallParticipant::new(&terms, &it.load, it.flexible))
                .collect(),
            total: &plan.total,
            feeder: plan.terms.feeder(),
            sold: Vec::new(),
            rule_set: plan.rule_set,
        };
        let mut homes = Self {
            plan,
            memory,
            call: Call::new(&terms, standing.clone())?,
            terms,
            unlimited: CallSimulation {
                standing,
                menus: Vec::new(),
                changes: Vec::new(),
            },
            most_cuts: Vec::new(),
        };
        let everyone: Vec<usize> = (0..plan.homes.len()).collect();
        let menus = homes.ask(&everyone, UNLIMITED_NEED, |day, terms, question| {
            let most_cut = day.household.most_cut(&day.plan, &terms.window);
            let menu = Menu::new(day, terms, question);
            (menu.steps, menu.changes, most_cut)
        })?;
        (
            homes.unlimited.menus,
            homes.unlimited.changes,
            homes.most_cuts,
        ) = menus.into_iter().collect();
        Ok(homes)
    }

    /// The deepest cut of each home that offers one.
    pub fn deepest_cuts(&self) -> impl Iterator<Item = Wh> {
        let deepest = self.unlimited.menus.iter().filter_map(|menu| menu.last());
        deepest.map(|step| step.energy)
    }

    /// Returns the menus that the agents would bid in a call on these terms. Only a home that might
    /// meet the need alone has to work its menu out again.
    pub fn trial(&self, terms: &CallTerms) -> Result<CallSimulation<'a>> {
        let mut trial = self.unlimited.clone();
        let need = Call::new(terms, trial.standing.clone())?.need().energy;
        let mut large: Vec<usize> = (0..self.most_cuts.len()).collect();
        large.retain(|home| self.most_cuts[*home] >= need);
        for (home, menu) in large.iter().zip(self.ask(&large, need, Menu::new)?) {
            (trial.menus[*home], trial.changes[*home]) = (menu.steps, menu.changes);
        }
        Ok(trial)
    }

    pub fn all_cuts(&self) -> Result<AllCuts> {
        let everyone: Vec<usize> = (0..self.most_cuts.len()).collect();
        let cuts = self.ask(&everyone, UNLIMITED_NEED, Menu::all_cuts)?;
        // A search that finds no cut even at the reserve price leaves nothing to measure.
        let unlisted = cuts
            .iter()
            .filter(|(steps, is_listed)| !is_listed && !steps.is_empty());
        Ok(AllCuts {
            unlisted: unlisted.count(),
            steps: cuts.into_iter().map(|(steps, _)| steps).collect(),
        })
    }

    /// Returns the answers of the homes at these positions to a question about `need`.
    fn ask<T: Send>(
        &self,
        homes: &[usize],
        need: Wh,
        answer: impl Fn(&PlannedDay, &CallTerms, &CallQuestion) -> T + Sync,
    ) -> Result<Vec<T>> {
        let (plan, ids) = (self.plan, Vec::from_iter(self.plan.homes.keys()));
        let answers = homes.par_iter().map(|home| {
            let id = ids[*home];
            let day = self.memory.planned_day(id, plan.terms.day.date())?;
            let day = day.with_context(|| format!("{id} has no plan"))?;
            let question = CallQuestion {
                need,
                ..self.call.question(CallAsk::Menu, plan.prices(id))
            };
            Ok(answer(&day, &self.terms, &question))
        });
        answers.collect()
    }
}
