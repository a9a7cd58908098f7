//! What it costs a home to use less in a window: a menu of real plans, each with its true cost.
//!
//! Planning with a reward for each watt-hour saved gives the corners of the cost curve's convex
//! hull. Between two corners, planning with a cap on each slot's load gives the steps that no
//! reward would select.

use std::collections::{BTreeMap, BinaryHeap};
use std::ops::Range;

use wattcommons_devices::costs::{SlotCosts, UNLIMITED_WH, peak_per_wh, per_wh};
use wattcommons_model::{Money, Objective, PriceBasis, Rate, Wh, add_load, subtract_load, worth};

use crate::peak::Peak;
use crate::{HomePlanner, Plan};

/// The search looks for no further step between two steps that differ by this many watt-hours or
/// fewer.
const FINEST_GAP: i64 = 20;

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

struct MenuSearch<'a> {
    household: &'a HomePlanner,
    objective: &'a Objective<'a>,
    request: &'a ReductionRequest,
    standing: &'a Plan,
    load: Vec<Wh>,
    total: &'a [Wh],
    /// The community's load without the home.
    others: Vec<Wh>,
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
        let fits = request.from <= request.window.start && request.window.end <= self.day.slots();
        let Some(now) = self.position(objective, standing, total).filter(|_| fits) else {
            return Vec::new();
        };
        let mut others = now.total;
        subtract_load(&mut others, &now.load);
        let search = MenuSearch {
            household: self,
            objective,
            request,
            standing,
            load: now.load,
            total,
            others,
        };
        let mut menu = search.steps();
        menu.retain(|step| step.energy.0 > 0);
        for step in &mut menu {
            let billed = search.at_fixed_prices(&step.plan).unwrap_or_default();
            step.cost = step.cost.max(billed).max(Money(0));
        }
        menu
    }
}

impl MenuSearch<'_> {
    /// Finds steps from the standing plan to the deepest cut. Each new step is sought in the widest
    /// remaining gap between two steps.
    fn steps(&self) -> Vec<Reduction> {
        let none = Reduction {
            energy: Wh(0),
            cost: Money(0),
            plan: self.standing.clone(),
        };
        let deepest = self.rewarded(self.standing, per_wh(self.request.most_price));
        let Some(deepest) = deepest.filter(|step| step.energy.0 > 0) else {
            return Vec::new();
        };
        let mut gaps = BinaryHeap::from([(deepest.energy, Wh(0))]);
        let mut steps = BTreeMap::from([(Wh(0), none), (deepest.energy, deepest)]);
        while let Some((width, start)) = gaps.pop() {
            if steps.len() > self.request.most_steps || width.0 <= FINEST_GAP {
                break;
            }
            let end = start + width;
            if let Some(step) = self.between(&steps[&start], &steps[&end]) {
                gaps.extend([
                    (step.energy - start, start),
                    (end - step.energy, step.energy),
                ]);
                steps.insert(step.energy, step);
            }
        }
        steps.into_values().collect()
    }

    /// Finds a step between `less` and `more`: a corner of the convex hull if there is one, and
    /// otherwise the best step near the middle.
    fn between(&self, less: &Reduction, more: &Reduction) -> Option<Reduction> {
        let inside = |step: &Reduction| less.energy < step.energy && step.energy < more.energy;
        let slope = (more.cost - less.cost).to_f64() / (more.energy - less.energy).0 as f64;
        let over_chord = |step: &Reduction| {
            (step.cost - less.cost).to_f64() - slope * (step.energy - less.energy).0 as f64
        };
        let corner = self.rewarded(&less.plan, slope).filter(inside);
        corner.filter(|step| over_chord(step) < 0.0).or_else(|| {
            let slots = self.request.window.clone();
            let orders: [Vec<usize>; 2] = [slots.clone().collect(), slots.rev().collect()];
            let capped = orders
                .iter()
                .filter_map(|order| self.halfway(less, more, order));
            capped
                .filter(inside)
                .min_by(|a, b| over_chord(a).total_cmp(&over_chord(b)))
        })
    }

    /// The best plan when each watt-hour saved in the window earns `reward`.
    fn rewarded(&self, start: &Plan, reward: f64) -> Option<Reduction> {
        let window = &self.request.window;
        self.solve(start, |costs, _| {
            costs.plus(|slot| if window.contains(&slot) { reward } else { 0.0 })
        })
    }

    /// Finds a step about halfway between `less` and `more`. Each slot's load is capped at that of
    /// `more`, and half of the extra cut is then given back to the slots in `order`.
    fn halfway(&self, less: &Reduction, more: &Reduction, order: &[usize]) -> Option<Reduction> {
        let [loose, tight] = [less, more].map(|step| self.household.load(&step.plan));
        let mut caps = vec![UNLIMITED_WH; loose.len()];
        let mut left = (more.energy - less.energy).0 / 2;
        for &slot in order {
            let given = (loose[slot] - tight[slot]).0.clamp(0, left);
            caps[slot] = tight[slot].0 + given;
            left -= given;
        }
        self.solve(&more.plan, |costs, own| {
            costs.within(|slot| (-UNLIMITED_WH, caps[slot] - own[slot].0))
        })
    }

    /// Returns how much more a plan costs than the standing one, on a day whose prices are fixed
    /// whatever the home now does. Returns `None` on other days.
    fn at_fixed_prices(&self, plan: &Plan) -> Option<Money> {
        let (household, terms) = (self.household, self.objective.terms);
        let is_ex_ante =
            self.objective.is_own_bill() && terms.settlement.prices == PriceBasis::ExAnte;
        let mut fall = self.load.clone();
        subtract_load(&mut fall, &household.load(plan));
        let saved = match &self.request.prices {
            Some(prices) => worth(prices, &fall),
            None if is_ex_ante => terms.tariff.bill(&fall, self.total),
            None => return None,
        };
        let saved = saved.ok()?.floor().ok()?;
        Some(household.own_cost(plan) - household.own_cost(self.standing) - saved)
    }

    /// Replans against the game's costs after `steer` has adjusted them, and works out the result's
    /// true cost exactly.
    fn solve(
        &self,
        start: &Plan,
        steer: impl Fn(SlotCosts, &[Wh]) -> SlotCosts,
    ) -> Option<Reduction> {
        let (household, objective) = (self.household, self.objective);
        let peak = peak_per_wh(objective.terms).map(|per_wh| Peak {
            per_wh,
            rest: &self.others,
        });
        let window = &self.request.window;
        let room = |slot: usize| match window.contains(&slot) {
            true => Some(Wh(0)),
            false => Some((*self.request.room.get(slot)?)?.clamp(Wh(0), Wh(UNLIMITED_WH))),
        };
        let plan = household.replan(start, self.request.from, peak.as_ref(), |own| {
            let mut rest = self.others.clone();
            add_load(&mut rest, own);
            let most = |slot| Some(self.load[slot] + room(slot)? - own[slot]);
            let costs = SlotCosts::of_game(objective, own, &rest, self.total).within(|slot| {
                (
                    -UNLIMITED_WH,
                    most(slot).map_or(UNLIMITED_WH, |most| most.0),
                )
            });
            steer(costs, own)
        });
        household.check(&plan).ok()?;
        let load = household.load(&plan);
        let gain = objective.gain(&self.load, &load, self.total).ok()?;
        let own = household.own_cost(&plan) - household.own_cost(self.standing);
        Some(Reduction {
            energy: window
                .clone()
                .map(|slot| self.load[slot] - load[slot])
                .sum(),
            cost: own - gain.floor().ok()?,
            plan,
        })
    }
}
