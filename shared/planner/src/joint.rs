//! Plans a home's devices together, against any cost of the home's load.
//!
//! One device at a time stalls where the cost has a kink: a car does not move into the sun while the
//! battery takes it all, and the battery has no reason to make room. So two more kinds of move are
//! tried. The other devices plan against a battery that answers at the [`worth`] of its charge, and
//! one device is lifted out while another takes its place.

mod bound;
mod thorough;
mod worth;

use wattcommons_devices::Solver;
use wattcommons_devices::costs::Curves;
use wattcommons_devices::solve::{Purpose, SolveTask};
use wattcommons_model::{Wh, add_load, subtract_load};

use crate::peak::Peak;
use crate::{HomePlanner, Plan};
pub(crate) use worth::Store;

/// The most turns that each device gets in one descent.
const MOST_SWEEPS: usize = 6;
/// The most pairs of devices that are tried in each other's place, in one search.
const MOST_SWAPS: usize = 24;

#[derive(Clone, Copy)]
pub(crate) struct JointSearch<'a> {
    pub home: &'a HomePlanner,
    pub curves: &'a Curves,
    /// A charge for each watt-hour by which the home's highest slot is above some energy.
    pub peak: Option<(f64, Wh)>,
    /// Whether wear, discomfort and deferred charging count.
    pub own_costs: bool,
    pub solver: Solver,
    /// A change counts only if it gains more than this.
    pub least_gain: f64,
    pub tolerance: f64,
    /// A store whose answer is part of `curves` already, so that its own plan does not count.
    pub answering: Option<usize>,
    /// A device that takes no turns.
    pub kept: Option<usize>,
    /// A device and a slot in which it must stay off.
    pub barred: Option<(usize, usize)>,
}

/// A plan with its load and its cost.
#[derive(Clone)]
pub(crate) struct CostedPlan {
    pub plan: Plan,
    pub load: Vec<Wh>,
    pub cost: f64,
}

impl JointSearch<'_> {
    pub fn costed(&self, plan: Plan) -> CostedPlan {
        let load = self.home.load(&plan);
        let own_costs: f64 = (self.devices().into_iter().filter(|_| self.own_costs))
            .map(|index| self.home.devices[index].own_cost(&plan.devices[index]))
            .sum();
        let peak = self.peak.map_or(0.0, |(per_wh, free)| {
            per_wh * load.iter().fold(0, |most, it| (*it - free).0.max(most)) as f64
        });
        CostedPlan {
            cost: self.curves.cost(&self.priced(&plan, &load)) + own_costs + peak,
            plan,
            load,
        }
    }

    /// Lets the devices take turns until none gains. The flag says whether it is proven that no single
    /// device can gain more than `least_gain` and twice the tolerance.
    pub fn one_at_a_time(&self, mut now: CostedPlan) -> (CostedPlan, bool) {
        let devices = self.movable();
        let (mut waiting, mut floors) = (devices.len(), vec![0.0; self.home.devices.len()]);
        for &device in devices.iter().cycle().take(MOST_SWEEPS * devices.len()) {
            if waiting == 0 {
                break;
            }
            waiting -= 1;
            let (better, floor) = self.replan(&now, device, now.cost - self.least_gain);
            floors[device] = floor;
            if let Some(better) = better {
                (now, waiting) = (better, devices.len() - 1);
            }
        }
        let least = now.cost - self.least_gain - 2.0 * self.tolerance;
        let is_proven = |device: &usize| floors[*device].is_finite() && floors[*device] >= least;
        let proven = waiting == 0 && devices.iter().all(is_proven);
        (now, proven)
    }

    /// Improves a plan from which no single device gains, by moving several at once. `tries` limits
    /// the guesses at the worth of a store's content.
    pub fn together(&self, mut best: CostedPlan, tries: usize) -> CostedPlan {
        let Some(store) = self.store().filter(|_| self.devices().len() > 1) else {
            return self.swap(best);
        };
        // The worth changes with the others' plans. So after a guess that does not pay, the next is
        // the mean of the worths that were seen since the last one that did.
        let worth_of =
            |it: &CostedPlan| store.worth(self.curves, &it.plan.devices[store.index], &it.load);
        let (mut worth, mut seen) = (worth_of(&best), 1.0);
        for _ in 0..tries {
            let curves = self.curves.answered_by(&store.rates(&worth));
            let relaxed = JointSearch {
                curves: &curves,
                peak: None,
                answering: Some(store.index),
                ..*self
            };
            let start = relaxed.costed(best.plan.clone());
            let guess = relaxed.swap(relaxed.one_at_a_time(start).0).plan;
            if guess == best.plan {
                break;
            }
            let guess = self.costed(guess);
            let guess = (self.replan(&guess, store.index, f64::INFINITY).0).unwrap_or(guess);
            let its_worth = worth_of(&guess);
            let guess = self.one_at_a_time(guess).0;
            if guess.cost < best.cost - self.least_gain {
                (worth, seen, best) = (worth_of(&guess), 1.0, guess);
            } else {
                seen += 1.0;
                (worth.iter_mut().zip(its_worth))
                    .for_each(|(mean, it)| *mean += (it - *mean) / seen);
            }
        }
        best
    }

    /// Lifts each device out in turn, lets each other one plan without it, and puts it back.
    fn swap(&self, mut best: CostedPlan) -> CostedPlan {
        let devices = self.movable();
        let pairs: Vec<(usize, usize)> = (devices.iter())
            .flat_map(|lifted| devices.iter().map(move |other| (*lifted, *other)))
            .filter(|(lifted, other)| lifted != other)
            .collect();
        let mut waiting = pairs.len();
        for &(lifted, other) in pairs.iter().cycle().take(MOST_SWAPS) {
            if waiting == 0 {
                break;
            }
            waiting -= 1;
            let mut without = best.plan.clone();
            without.devices[lifted].fill(Wh(0));
            let without = self.costed(without);
            let ceiling = best.cost - self.least_gain;
            let swapped = (self
                .replan(&without, other, without.cost - self.least_gain)
                .0)
                .and_then(|moved| self.replan(&moved, lifted, ceiling).0)
                .filter(|it| self.home.check(&it.plan).is_ok());
            if let Some(swapped) = swapped {
                (best, waiting) = (self.one_at_a_time(swapped).0, pairs.len());
            }
        }
        best
    }

    /// Plans one device while the others stay. Returns a plan that costs less than `ceiling`, if one
    /// was found, and a lower bound on the cost with any plan of the device.
    fn replan(&self, now: &CostedPlan, index: usize, ceiling: f64) -> (Option<CostedPlan>, f64) {
        let (device, energy) = (self.home.devices[index].as_ref(), &now.plan.devices[index]);
        let mut others = now.load.clone();
        subtract_load(&mut others, energy);
        let mut room = self.home.room(&now.plan, index, &others);
        if let Some((_, slot)) = self.barred.filter(|(device, _)| *device == index) {
            room[slot].1 = room[slot].0;
        }
        let costs = self.curves.of(&self.priced(&now.plan, &others));
        let own_cost = |index: usize| self.home.devices[index].own_cost(&now.plan.devices[index]);
        let counted = self
            .devices()
            .into_iter()
            .filter(|it| self.own_costs && *it != index);
        let elsewhere: f64 = counted.map(own_cost).sum();
        let task = SolveTask {
            costs: &costs.within(|slot| room[slot]),
            own_costs: self.own_costs,
            purpose: Purpose::Move(self.solver),
            ceiling: ceiling - elsewhere,
            tolerance: self.tolerance,
        };
        let outcome = match self.peak {
            Some((per_wh, free)) => {
                let rest: Vec<Wh> = others.iter().map(|it| *it - free).collect();
                Peak {
                    per_wh,
                    rest: &rest,
                }
                .solve(device, &task)
            }
            None => device.solve(&task),
        };
        let is_new = |it: &Vec<Wh>| {
            let mut slots = it.iter().zip(&room);
            it != energy
                && slots.all(|(it, (low, high))| (*low..=*high).contains(&it.0))
                && device.check(it).is_ok()
        };
        let better = outcome.plan.filter(is_new).map(|energy| {
            let mut plan = now.plan.clone();
            plan.devices[index] = energy;
            self.costed(plan)
        });
        (
            better.filter(|it| it.cost < ceiling),
            outcome.lower_bound + elsewhere,
        )
    }

    /// Returns the load that the curves price.
    fn priced(&self, plan: &Plan, load: &[Wh]) -> Vec<Wh> {
        let mut priced = vec![Wh(0); load.len()];
        add_load(&mut priced, load);
        (self.answering.iter()).for_each(|store| subtract_load(&mut priced, &plan.devices[*store]));
        priced
    }

    fn devices(&self) -> Vec<usize> {
        let mut devices = self.home.flexible();
        devices.retain(|index| Some(*index) != self.answering);
        devices
    }

    fn movable(&self) -> Vec<usize> {
        let mut devices = self.devices();
        devices.retain(|index| Some(*index) != self.kept);
        devices
    }

    /// Returns the store that can answer the other devices best: a battery before a charger.
    fn store(&self) -> Option<Store> {
        let stores = self.devices().into_iter();
        let stores = stores.filter_map(|index| {
            Store::of(
                &*self.home.devices[index],
                index,
                self.home.day.slots(),
                self.own_costs,
            )
        });
        stores.max_by_key(Store::strength)
    }
}
