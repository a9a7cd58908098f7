//! The slower moves, which only a home's plan alone gets. Each makes one device take a plan that is
//! not its own best, and lets the others answer.

use wattcommons_devices::FeasiblePlans;
use wattcommons_model::Wh;

use super::{CostedPlan, JointSearch};
use crate::Plan;

/// The most plans of one listed device that the others are asked to answer.
const MOST_OPTIONS: usize = 48;
/// Such a plan is tried only if it may gain this many times the least gain.
const OPTION_GAINS: f64 = 10.0;
/// The most detours in one search.
const MOST_DETOURS: usize = 32;
/// The most guesses at the worth of a store's content after a detour.
const TRIES_AFTER_A_DETOUR: usize = 2;

impl JointSearch<'_> {
    /// Improves a plan until it is proven to be within `enough` of the best, or no move is left.
    pub fn thoroughly(&self, best: CostedPlan, enough: f64) -> CostedPlan {
        let best = self.through_options(best, 0);
        if self.store().is_none() || self.devices().len() < 2 {
            return best;
        }
        let floor = self.floor(&best);
        let is_near = |it: &CostedPlan| it.cost - floor <= enough;
        let best = self.through_detours(best, &is_near);
        if is_near(&best) {
            return best;
        }
        self.through_options(best, TRIES_AFTER_A_DETOUR)
    }

    /// Moves each device out of each slot in which it runs, in turn, and lets the others follow. A
    /// battery's worth is a price for small changes, so it can misjudge a whole slot of a charger.
    fn through_detours(
        &self,
        mut best: CostedPlan,
        is_near: &dyn Fn(&CostedPlan) -> bool,
    ) -> CostedPlan {
        let Some(store) = self.store() else {
            return best;
        };
        let mut left = MOST_DETOURS;
        'improved: while !is_near(&best) {
            let rates =
                store.rates(&store.worth(self.curves, &best.plan.devices[store.index], &best.load));
            let curves = self.curves.answered_by(&rates);
            for (device, slot) in self.run_ends(&best, store.index) {
                let Some(fewer) = left.checked_sub(1) else {
                    return best;
                };
                left = fewer;
                let barred = Self {
                    barred: Some((device, slot)),
                    ..*self
                };
                let relaxed = JointSearch {
                    curves: &curves,
                    peak: None,
                    answering: Some(store.index),
                    ..barred
                };
                let start = relaxed.costed(best.plan.clone());
                let Some(moved) = relaxed.replan(&start, device, f64::INFINITY).0 else {
                    continue;
                };
                let moved = self.costed(relaxed.one_at_a_time(moved).0.plan);
                let moved = (self.replan(&moved, store.index, f64::INFINITY).0).unwrap_or(moved);
                let tried = barred.together(barred.one_at_a_time(moved).0, TRIES_AFTER_A_DETOUR);
                if tried.cost < best.cost - self.least_gain && self.home.check(&tried.plan).is_ok()
                {
                    best = self.one_at_a_time(tried).0;
                    continue 'improved;
                }
            }
            break;
        }
        best
    }

    /// Tries the other plans of each device that has few, such as an appliance's starts, and lets the
    /// other devices answer each. That finds a place which is not the device's own best, but leaves the
    /// others most. On a convex curve a plan adds at least what it would add with no other device
    /// running, so most are ruled out unsolved. With some `tries`, the others answer together.
    fn through_options(&self, mut best: CostedPlan, tries: usize) -> CostedPlan {
        let devices = self.devices();
        for &index in devices.iter().filter(|_| devices.len() > 1) {
            let Some(FeasiblePlans::Listed(options)) = self.home.devices[index].shape() else {
                continue;
            };
            let with = |plan: &Plan, energy: &[Wh]| {
                let mut plan = plan.clone();
                plan.devices[index].copy_from_slice(energy);
                self.costed(plan)
            };
            let (rest, off) = (self.without(index), vec![Wh(0); best.load.len()]);
            let answered = |start: CostedPlan| match (rest.one_at_a_time(start).0, tries) {
                (answer, 0) => answer,
                (answer, _) => rest.together(answer, tries),
            };
            let others = answered(with(&best.plan, &off)).cost;
            let mut idle = best.plan.clone();
            for (energy, device) in idle.devices.iter_mut().zip(&self.home.devices) {
                (energy.iter_mut().enumerate())
                    .for_each(|(slot, it)| *it = Wh(device.range(slot).0));
            }
            let unloaded = with(&idle, &off).cost;
            let mut hopes: Vec<(f64, &Vec<Wh>)> = (options.iter())
                .map(|option| (others + with(&idle, option).cost - unloaded, option))
                .collect();
            hopes.sort_by(|a, b| a.0.total_cmp(&b.0));
            for (least, option) in hopes.into_iter().take(MOST_OPTIONS) {
                if least >= best.cost - OPTION_GAINS * self.least_gain {
                    break;
                }
                let tried = answered(with(&best.plan, option));
                if tried.cost < best.cost - self.least_gain && self.home.check(&tried.plan).is_ok()
                {
                    best = self.swap(self.one_at_a_time(tried).0);
                }
            }
        }
        best
    }

    /// Returns the search in which one device keeps its plan.
    fn without(&self, device: usize) -> Self {
        Self {
            kept: Some(device),
            ..*self
        }
    }

    /// Lists the first and the last slot of each run of each device but the `store`.
    fn run_ends(&self, now: &CostedPlan, store: usize) -> Vec<(usize, usize)> {
        let mut ends = Vec::new();
        for device in self.devices().into_iter().filter(|it| *it != store) {
            let energy = &now.plan.devices[device];
            let runs = |slot: usize| energy.get(slot).is_some_and(|it| it.0 > 0);
            let is_end =
                |slot: &usize| runs(*slot) && !(runs(slot.wrapping_sub(1)) && runs(slot + 1));
            ends.extend((0..energy.len()).filter(is_end).map(|slot| (device, slot)));
        }
        ends
    }
}
