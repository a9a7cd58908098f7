//! Finds cuts with the devices' solvers.
//!
//! Planning with a reward for each watt-hour saved gives the corners of the cost curve's convex
//! hull. Between two corners, planning with a cap on each slot's load gives the steps that no
//! reward would select.

use std::collections::{BTreeMap, BinaryHeap};

use wattcommons_devices::costs::{SlotCosts, UNLIMITED_WH, peak_per_wh, per_wh};
use wattcommons_model::{Money, Wh, add_load, subtract_load};

use super::Reduction;
use super::pricing::CutPricer;
use crate::Plan;
use crate::peak::Peak;

/// The search looks for no further step between two steps that differ by this many watt-hours or
/// fewer, unless the need is so small that a full menu's steps lie closer.
const FINEST_GAP: i64 = 20;

/// Returns offers that one device can make while the others keep their plans.
pub fn of_device(pricer: &CutPricer, device: usize) -> Vec<Reduction> {
    let mut search = CutSearch::new(pricer, Some(device));
    search.fill_gaps();
    search.offers()
}

/// Returns the offers that are best at some reward when all the devices take turns.
pub fn of_home(pricer: &CutPricer) -> Vec<Reduction> {
    let mut search = CutSearch::new(pricer, None);
    search.fill_gaps();
    search.offers()
}

/// Returns the offers that follow from `cuts` when all the devices take turns again, since one
/// device's cut frees room that another may use. The reward is a cut's own mean cost, so that
/// undoing the cut gains nothing.
pub fn from_cuts(pricer: &CutPricer, cuts: &[Reduction]) -> Vec<Reduction> {
    let mut search = CutSearch::new(pricer, None);
    for cut in cuts {
        search.rewarded(&cut.plan, cut.cost.to_f64() / cut.energy.0 as f64);
    }
    search.offers()
}

struct CutSearch<'a> {
    pricer: &'a CutPricer<'a>,
    /// The only device that may move, or `None` if all may.
    device: Option<usize>,
    /// Every cut that a solve has given, since one that fills no gap may still be the cheapest of
    /// its size.
    found: Vec<Reduction>,
}

impl<'a> CutSearch<'a> {
    fn new(pricer: &'a CutPricer<'a>, device: Option<usize>) -> Self {
        Self {
            pricer,
            device,
            found: Vec::new(),
        }
    }

    fn offers(self) -> Vec<Reduction> {
        let found = self.found.into_iter();
        found.filter_map(|cut| self.pricer.offer(cut)).collect()
    }

    /// Finds steps from the standing plan to the deepest cut. Each new step is sought in the widest
    /// remaining gap between two steps, counting only the part of a gap that lies below the need.
    fn fill_gaps(&mut self) {
        let (request, standing) = (self.pricer.request, self.pricer.standing);
        let Some(deepest) = self.rewarded(standing, per_wh(request.most_price)) else {
            return;
        };
        let none = Reduction {
            energy: Wh(0),
            cost: Money(0),
            plan: standing.clone(),
        };
        let need = self.pricer.need.unwrap_or(Wh(UNLIMITED_WH));
        let finest = FINEST_GAP.min(need.0 / (2 * request.most_steps as i64).max(1));
        let gap = |start: Wh, end: Wh| (end.min(need) - start, start, end);
        let mut gaps = BinaryHeap::from([gap(Wh(0), deepest.energy)]);
        let mut steps = BTreeMap::from([(Wh(0), none), (deepest.energy, deepest)]);
        while let Some((width, start, end)) = gaps.pop() {
            let is_full = steps.range(..need).count() > request.most_steps
                || steps.len() > 2 * request.most_steps;
            if is_full || width.0 <= finest {
                break;
            }
            if let Some(step) = self.between(&steps[&start], &steps[&end]) {
                gaps.extend([gap(start, step.energy), gap(step.energy, end)]);
                steps.insert(step.energy, step);
            }
        }
    }

    /// Finds a step between `less` and `more`: a corner of the convex hull if there is one, then a
    /// step that just reaches the need, and otherwise the best step near the middle.
    fn between(&mut self, less: &Reduction, more: &Reduction) -> Option<Reduction> {
        let inside = |step: &Reduction| less.energy < step.energy && step.energy < more.energy;
        let slope = (more.cost - less.cost).to_f64() / (more.energy - less.energy).0 as f64;
        let over_chord = |step: &Reduction| {
            (step.cost - less.cost).to_f64() - slope * (step.energy - less.energy).0 as f64
        };
        let corner = self.rewarded(&less.plan, slope).filter(inside);
        let corner = corner.filter(|step| over_chord(step) < 0.0);
        let need = self.pricer.need.filter(|need| *need < more.energy);
        // A device's corner past the need only narrows the range, so the need is aimed at first.
        let is_useful = |step: &Reduction| need.is_none_or(|need| step.energy <= need);
        if self.device.is_none() || corner.as_ref().is_some_and(is_useful) {
            return corner;
        }
        let more = corner.as_ref().unwrap_or(more);
        let middle = Wh((less.energy + need.unwrap_or(more.energy) + Wh(1)).0 / 2);
        let slots = self.pricer.request.window.clone();
        let mut orders: Vec<Vec<usize>> = vec![slots.clone().collect(), slots.rev().collect()];
        orders.dedup();
        let capped = need.into_iter().chain([middle]).find_map(|aim| {
            let steps = orders
                .iter()
                .filter_map(|order| self.capped(less, more, aim, order));
            let steps = steps.filter(|step| inside(step) && step.energy < more.energy);
            steps.min_by(|a, b| over_chord(a).total_cmp(&over_chord(b)))
        });
        capped.or(corner)
    }

    /// The best plan when each watt-hour saved in the window earns `reward`.
    fn rewarded(&mut self, start: &Plan, reward: f64) -> Option<Reduction> {
        let window = &self.pricer.request.window;
        self.solve(start, |costs, _| {
            costs.plus(|slot| if window.contains(&slot) { reward } else { 0.0 })
        })
    }

    /// Finds a step that cuts at least `aim`, which lies between `less` and `more`. Each slot's load
    /// is capped at that of `more`, and the cut past `aim` is then given back to the slots in
    /// `order`.
    fn capped(
        &mut self,
        less: &Reduction,
        more: &Reduction,
        aim: Wh,
        order: &[usize],
    ) -> Option<Reduction> {
        let [loose, tight] = [less, more].map(|step| self.pricer.household.load(&step.plan));
        let mut caps = vec![UNLIMITED_WH; loose.len()];
        let mut left = (more.energy - aim).0.max(0);
        for &slot in order {
            let given = (loose[slot] - tight[slot]).0.clamp(0, left);
            caps[slot] = tight[slot].0 + given;
            left -= given;
        }
        self.solve(&more.plan, |costs, own| {
            costs.within(|slot| (-UNLIMITED_WH, caps[slot] - own[slot].0))
        })
    }

    /// Replans against the game's costs after `steer` has adjusted them, and prices the result.
    fn solve(
        &mut self,
        start: &Plan,
        steer: impl Fn(SlotCosts, &[Wh]) -> SlotCosts,
    ) -> Option<Reduction> {
        let pricer = self.pricer;
        let (household, from) = (pricer.household, pricer.request.from);
        let peak = peak_per_wh(pricer.objective.terms).map(|per_wh| Peak {
            per_wh,
            rest: &pricer.others,
        });
        let costs = |own: &[Wh]| {
            let mut rest = pricer.others.clone();
            add_load(&mut rest, own);
            let most = |slot: usize| {
                let room = pricer.room(slot).map(|room| room.0.min(UNLIMITED_WH));
                room.map_or(UNLIMITED_WH, |room| {
                    room + (pricer.load[slot] - own[slot]).0
                })
            };
            let costs = SlotCosts::of_game(pricer.objective, own, &rest, pricer.total);
            steer(costs.within(|slot| (-UNLIMITED_WH, most(slot))), own)
        };
        let plan = match self.device {
            None => household.replan(start, from, peak.as_ref(), costs),
            Some(index) => {
                let (mut plan, mut own) = (start.clone(), household.load(start));
                let (device, energy) = (&household.devices[index], &start.devices[index]);
                subtract_load(&mut own, energy);
                let costs = household
                    .within_room(costs(&own), start, index, &own)
                    .after(&energy[..from]);
                let held = device.for_replanning(energy);
                let device = held.as_ref().unwrap_or(device).as_ref();
                if let Some(better) = household.improve(device, energy, &own, &costs, peak.as_ref())
                {
                    plan.devices[index] = better;
                }
                plan
            }
        };
        let cut = pricer.price(plan)?;
        self.found.push(cut.clone());
        Some(cut)
    }
}
