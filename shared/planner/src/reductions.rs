//! What it costs a home to use less in a window: a menu of real plans, each with its true cost.
//!
//! A home with few plans tries them all. Any other home searches for each device's own cuts,
//! combines them, and adds the cuts that its devices find together. The menu is the most useful of
//! the cuts that no other cut beats.

mod frontier;
mod listing;
mod pricing;
mod search;

use std::ops::Range;

use wattcommons_model::{Money, Objective, Rate, Wh};

use crate::{HomePlanner, Plan};
use pricing::CutPricer;

/// The most plans, times the day's slots, that a home tries one by one for a menu.
const MENU_LISTING: usize = 100_000;
/// The same limit for [`HomePlanner::all_reductions`], which no market waits for.
const FULL_LISTING: usize = 1_000_000;

/// A request to use less in some slots.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReductionRequest {
    /// The first slot that may still change. It must not be after the window's start.
    pub from: usize,
    pub window: Range<usize>,
    /// The most by which each slot's load may rise, or `None` for no limit. Slots of the window may
    /// never rise.
    pub room: Vec<Option<Wh>>,
    /// What the home pays for a kWh in each slot, where the day's mechanism has set prices.
    pub prices: Option<Vec<Rate>>,
    /// The most that a saved kWh can earn. The search skips steps that cost more than this for a
    /// further kWh.
    pub most_price: Rate,
    pub most_steps: usize,
    /// The largest cut that is paid for, if there is one. The menu then spends its steps on smaller
    /// cuts, and ends with the cheapest cut that reaches this one.
    pub need: Option<Wh>,
    /// The most that the load may rise in other slots, as a multiple of the cut.
    pub most_rebound: Option<i64>,
}

/// One step of a menu: a plan that uses less in the window, with its saving and its cost.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reduction {
    /// The energy saved over the whole window against the standing plan, which is above zero. No
    /// slot of the window rises.
    pub energy: Wh,
    /// The rise in what the home minimises, including its wear and discomfort. It is never
    /// negative, and never less than the rise in a bill at ex-ante or cleared prices.
    pub cost: Money,
    /// The plan that makes the saving. It passes [`HomePlanner::check`], so it keeps the home's
    /// comfort.
    pub plan: Plan,
}

impl HomePlanner {
    /// Returns the home's menu of reductions, in rising order of energy. `total` is the community's
    /// load with `standing` in it. The menu is empty if the home can save nothing, or if the plan
    /// or the window does not fit the home's day.
    pub fn reductions(
        &self,
        objective: &Objective,
        standing: &Plan,
        total: &[Wh],
        request: &ReductionRequest,
    ) -> Vec<Reduction> {
        let Some(pricer) = CutPricer::new(self, objective, standing, total, request) else {
            return Vec::new();
        };
        let options = listing::device_options(&pricer, MENU_LISTING);
        let cuts = listing::every_cut(&pricer, &options, MENU_LISTING);
        let cuts = cuts.unwrap_or_else(|| searched_cuts(&pricer, &options));
        frontier::select(&pricer, cuts, request.most_steps)
    }

    /// Returns every reduction that no other beats, however many they are, by trying each of the
    /// home's plans. Returns `None` if the home has too many plans for that.
    pub fn all_reductions(
        &self,
        objective: &Objective,
        standing: &Plan,
        total: &[Wh],
        request: &ReductionRequest,
    ) -> Option<Vec<Reduction>> {
        let pricer = CutPricer::new(self, objective, standing, total, request)?;
        let options = listing::device_options(&pricer, FULL_LISTING);
        let cuts = listing::every_cut(&pricer, &options, FULL_LISTING)?;
        Some(frontier::select(&pricer, cuts, usize::MAX))
    }

    /// Returns a cut that no plan can pass: the one with every device at its least power. A greater
    /// need has no effect on the menu.
    pub fn most_cut(&self, standing: &Plan, window: &Range<usize>) -> Wh {
        let devices = self.devices.iter().zip(&standing.devices);
        let cuts = devices.flat_map(|(device, energy)| {
            let slots = energy.iter().enumerate().take(window.end);
            (slots.skip(window.start)).map(|(slot, energy)| *energy - Wh(device.range(slot).0))
        });
        cuts.sum()
    }
}

/// Finds cuts for a home with too many plans to try them all. A reward for saving moves every
/// device that it pays for, so a small device's cut would hide behind a large one's that is cheaper
/// for each kWh. Each device therefore gets a search of its own.
fn searched_cuts(pricer: &CutPricer, options: &[listing::DeviceOptions]) -> Vec<Reduction> {
    let most_steps = pricer.request.most_steps;
    let (mut cuts, mut combined) = (Vec::new(), Vec::new());
    for device in options {
        let alone = listing::every_cut(pricer, std::slice::from_ref(device), MENU_LISTING);
        let alone = alone.unwrap_or_else(|| search::of_device(pricer, device.index));
        let alone = frontier::select(pricer, alone, most_steps);
        combined = combine(pricer, combined, &alone, device.index);
        cuts.extend(alone);
    }
    if options.len() > 1 {
        cuts.extend(combined);
        cuts.extend(search::of_home(pricer));
        cuts = frontier::select(pricer, cuts, most_steps);
        cuts.extend(search::from_cuts(pricer, &cuts));
    }
    cuts
}

/// Returns the useful cuts among `earlier`, those of one more device, and each pair of the two.
/// Pairs are chosen by the sum of their costs, and only the chosen ones are priced exactly.
fn combine(
    pricer: &CutPricer,
    mut earlier: Vec<Reduction>,
    alone: &[Reduction],
    device: usize,
) -> Vec<Reduction> {
    let most = pricer.request.most_steps.saturating_mul(2);
    let pairs = (earlier.iter()).flat_map(|first| alone.iter().map(move |second| (first, second)));
    let pairs = frontier::select_by(pricer, pairs.collect(), most, |(first, second)| {
        (first.energy + second.energy, first.cost + second.cost)
    });
    let joined = pairs.into_iter().filter_map(|(first, second)| {
        let mut plan = first.plan.clone();
        plan.devices[device].clone_from(&second.plan.devices[device]);
        pricer.offer(pricer.price(plan)?)
    });
    let joined: Vec<_> = joined.collect();
    earlier.extend(alone.iter().cloned().chain(joined));
    frontier::select(pricer, earlier, most)
}
