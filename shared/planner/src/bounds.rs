//! Proven bounds for a whole home. At fixed prices the home's devices do not affect each other, so
//! the sum of their least costs is a lower bound on the cost of every joint plan.

use wattcommons_devices::costs::{SlotCosts, peak_per_wh, per_wh};
use wattcommons_devices::solve::{Purpose, SolveTask};
use wattcommons_model::{
    Exact, Money, Objective, ProbeReport, Rate, Wh, add_load, soft_peak, subtract_load,
};

use crate::response::{PlanWithLoads, TrialGoal, tolerance};
use crate::{HomePlanner, Plan};

/// The most price vectors that `max_gain` tries under a quadratic tariff.
const GAIN_PROBES: usize = 4;
/// The bound that a home reports when it can prove nothing. It is the lowest amount that a record
/// can hold.
pub(crate) const NO_BOUND: Money = Money(1 - 10_i64.pow(18));

/// The result of planning each device separately at the same prices.
struct Relaxed {
    load: Vec<Wh>,
    own_cost: f64,
    /// An upper bound on what any joint plan saves against the standing plan.
    most_saved: f64,
}

impl HomePlanner {
    pub fn report(&self, standing: &Plan, prices: &[Rate]) -> ProbeReport {
        let standing = if self.check(standing).is_ok() {
            standing
        } else {
            &self.baseline()
        };
        let load = self.load(standing);
        if prices.len() != load.len() {
            return ProbeReport {
                least: NO_BOUND,
                load,
            };
        }
        let per_wh: Vec<f64> = prices.iter().map(|price| per_wh(*price)).collect();
        let relaxed = self.relax(standing, &per_wh, false, 5.0 * tolerance(self.epsilon));
        let least = Exact::sum(
            prices
                .iter()
                .zip(&load)
                .map(|(price, energy)| price.times(*energy)),
        )
        .and_then(|cost| cost.minus(Exact((relaxed.most_saved * 1e18).ceil() as i128)))
        .and_then(Exact::floor);
        ProbeReport {
            least: least.unwrap_or(NO_BOUND),
            load: relaxed.load,
        }
    }

    /// Returns an upper bound on what the home can gain by changing any or all of its devices.
    /// Returns `None` during a warm-up, for a plan that fails its check, and where no bound was
    /// found.
    pub fn max_gain(&self, objective: &Objective, standing: &Plan, total: &[Wh]) -> Option<Money> {
        let now = self
            .position(objective, standing, total)
            .filter(|_| objective.softness.is_none())?;
        let tolerance = tolerance(objective.terms.market.epsilon);
        let most = match self.flexible()[..] {
            [] => return Some(Money(0)),
            [device] => {
                self.trial(
                    objective,
                    &now,
                    device,
                    TrialGoal {
                        purpose: Purpose::Bound,
                        least_gain: 0.0,
                        tolerance,
                    },
                )
                .most_gain
            }
            _ => self.joint_gain(objective, &now, tolerance),
        };
        // The extra millionth covers the rounding of own costs.
        Money::from_f64(most).map(|most| most.max(Money(0)) + Money(1))
    }

    /// Bounds the gain from changing several devices together. The objective is split into prices,
    /// against which each device is planned, and a remainder, which is minimised slot by slot. Any
    /// prices give a bound, and prices nearer the true marginal costs give a tighter one.
    fn joint_gain(&self, objective: &Objective, now: &PlanWithLoads, tolerance: f64) -> f64 {
        let slots = now.load.len();
        let mut rest = now.total.clone();
        subtract_load(&mut rest, &now.load);
        let reach = self.reach();
        let costs = SlotCosts::of_game(objective, &vec![Wh(0); slots], &rest, &now.total)
            .within(|slot| reach[slot]);
        let bound = |costs: &SlotCosts, around: &[Wh]| {
            let marginal = |(slot, energy): (usize, &Wh)| {
                costs
                    .arc_at(slot, *energy)
                    .map_or(0.0, |arc| 2.0 * arc.square * energy.0 as f64 + arc.linear)
            };
            let prices: Vec<f64> = around.iter().enumerate().map(marginal).collect();
            let net = costs.clone().plus(|slot| -prices[slot]);
            let least: f64 = (0..slots)
                .filter_map(|slot| net.cheapest(slot))
                .map(|(_, cost)| cost)
                .sum();
            let relaxed = self.relax(&now.plan, &prices, true, tolerance);
            (net.of(&now.load) - least + relaxed.most_saved, relaxed)
        };
        if let Some(charge) = peak_per_wh(objective.terms) {
            // Two bounds on any plan's peak are tried. The peak is at least that with the home at
            // its lowest load, and at least any weighted mean of the slots.
            let peak = now.total.iter().fold(0, |peak, energy| energy.0.max(peak));
            let lowest = (0..slots).fold(0, |peak, slot| (rest[slot].0 + reach[slot].0).max(peak));
            let level = soft_peak(&now.total, Wh((peak - lowest).max(1)));
            let above: Vec<f64> = now
                .total
                .iter()
                .map(|energy| (*energy - level).0.max(0) as f64)
                .collect();
            let sum = above.iter().sum::<f64>().max(1.0);
            let mean: f64 = above
                .iter()
                .zip(&now.total)
                .map(|(above, energy)| above / sum * energy.0 as f64)
                .sum();
            let shared = costs.clone().plus(|slot| charge * above[slot] / sum);
            let by_mean = bound(&shared, &now.load).0 + charge * (peak as f64 - mean);
            return by_mean.min(bound(&costs, &now.load).0 + charge * (peak - lowest) as f64);
        }
        // Frank-Wolfe steps move towards the best mix of plans, whose marginal prices give the
        // tightest bound.
        let own_cost = self.own_cost(&now.plan).to_f64();
        let (mut mix, mut least) = ((now.load.clone(), own_cost), f64::INFINITY);
        for _ in 0..GAIN_PROBES {
            let (most, relaxed) = bound(&costs, &mix.0);
            least = least.min(most);
            let towards = |step: u8| {
                let share = 0.7_f64.powi(step.into());
                let blend =
                    |(from, to): (&Wh, &Wh)| *from + Wh((share * (*to - *from).0 as f64) as i64);
                (
                    mix.0.iter().zip(&relaxed.load).map(blend).collect(),
                    mix.1 + share * (relaxed.own_cost - mix.1),
                )
            };
            let value = |mix: &(Vec<Wh>, f64)| costs.of(&mix.0) + mix.1;
            match (0..12)
                .map(towards)
                .min_by(|a, b| value(a).total_cmp(&value(b)))
            {
                Some(next) if value(&next) < value(&mix) - tolerance => mix = next,
                _ => break,
            }
        }
        least
    }

    /// Plans each device separately at these prices. Each device gets all the room that the
    /// connection could leave it, so the result bounds every joint plan.
    fn relax(&self, standing: &Plan, prices: &[f64], own_costs: bool, tolerance: f64) -> Relaxed {
        let extremes = self.extremes();
        let mut relaxed = Relaxed {
            load: self.base.clone(),
            own_cost: 0.0,
            most_saved: 0.0,
        };
        for (device, energy) in self.devices.iter().zip(&standing.devices) {
            let mut cheapest = energy.clone();
            if device.is_flexible() {
                let costs = SlotCosts::linear(prices.iter().copied()).within(|slot| {
                    let (room, home, own) = (
                        self.connection_range(slot),
                        extremes[slot],
                        device.range(slot),
                    );
                    (room.0 - (home.1 - own.1), room.1 - (home.0 - own.0))
                });
                let task = SolveTask {
                    costs: &costs,
                    own_costs,
                    purpose: Purpose::Bound,
                    ceiling: 0.0,
                    tolerance,
                };
                let ceiling = device.cost(&task, energy);
                let outcome = device.solve(&SolveTask { ceiling, ..task });
                let (least, size) = (0..prices.len()).fold((0.0, 0.0), |(least, size), slot| {
                    let (low, high) = device.range(slot);
                    let [low, high] = [low, high].map(|energy| prices[slot] * energy as f64);
                    (least + low.min(high), size + low.abs().max(high.abs()))
                });
                // If the solver proves no bound, the sum of each slot's least cost still bounds the
                // cost of the energy, though not the own costs.
                let fallback = if own_costs { f64::NEG_INFINITY } else { least };
                let floor = if outcome.lower_bound.is_finite() {
                    outcome.lower_bound
                } else {
                    fallback
                };
                relaxed.most_saved += (ceiling - floor).max(0.0) + 1e-12 * size;
                if let Some(plan) = outcome
                    .plan
                    .filter(|plan| device.cost(&task, plan) < ceiling)
                {
                    cheapest = plan;
                }
            }
            relaxed.own_cost += device.own_cost(&cheapest);
            add_load(&mut relaxed.load, &cheapest);
        }
        relaxed
    }

    /// The least and the most load in each slot, with every device at one end of its range.
    pub(crate) fn extremes(&self) -> Vec<(i64, i64)> {
        let slot = |(slot, base): (usize, &Wh)| {
            let ranges = self.devices.iter().map(|device| device.range(slot));
            ranges.fold((base.0, base.0), |sum, range| {
                (sum.0 + range.0, sum.1 + range.1)
            })
        };
        self.base.iter().enumerate().map(slot).collect()
    }

    /// Returns each slot's least and most load from `extremes`, narrowed to the connection's limit.
    fn reach(&self) -> Vec<(i64, i64)> {
        let within = |(slot, (low, high)): (usize, (i64, i64))| {
            (
                low.max(self.connection_range(slot).0),
                high.min(self.connection_range(slot).1),
            )
        };
        self.extremes()
            .into_iter()
            .enumerate()
            .map(within)
            .collect()
    }
}
