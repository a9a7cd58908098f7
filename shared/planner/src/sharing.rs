//! A home on a retail contract: its best plan alone, its turn in the game of sharing, and its report
//! for the certificate.

use wattcommons_devices::Solver;
use wattcommons_devices::costs::{Bend, Curves, per_wh};
use wattcommons_model::sharing::{Allowance, Contract, SharingObjective, SharingTerms, Steering};
use wattcommons_model::{Exact, Money, ProbeReport, Rate, Wh};

use crate::bounds::NO_BOUND;
use crate::joint::{CostedPlan, JointSearch};
use crate::response::tolerance;
use crate::{HomePlanner, Plan, Response};

/// The most guesses at the worth of a battery's charge, for the plan alone and for a move.
const TRIES_ALONE: usize = 8;
const TRIES_IN_A_TURN: usize = 2;
/// The plan alone is the promise that a home is given, so it is never planned more coarsely than with
/// this epsilon.
const COARSEST_ALONE: Money = Money(1_000);
/// The search for the plan alone ends once it is proven to be this near the best, in currency.
const NEAR_ENOUGH_ALONE: f64 = 0.004;
/// The weight of unevenness against cost when it only breaks ties.
const TIE_WEIGHT: f64 = 1e-3;

pub struct SharingPlanner<'a> {
    pub home: &'a HomePlanner,
    pub sharing: SharingTerms<'a>,
    pub contract: Contract<'a>,
    /// The highest power that the home has planned on the month's earlier days.
    pub month_peak_w: u64,
    pub solver: Solver,
}

/// The weights that one attempt at a move gives to the parts of its cost, beside the game's own.
#[derive(Clone, Copy)]
struct Weights {
    /// The weight of the charge on the community's softened peak.
    peak: f64,
    /// The weight of the home's own supplier's bill.
    own_bill: f64,
}

impl SharingPlanner<'_> {
    /// Returns the plan with the least bill and own cost for a home with no community.
    pub fn alone(&self) -> Plan {
        let reach = self.home.load_range();
        let curves = Curves::bent(&reach, |slot, bends| {
            bends.extend(self.supplier(slot, reach[slot].0));
        });
        let epsilon = self.sharing.terms.market.epsilon.min(COARSEST_ALONE);
        let search = self.search(&curves, tolerance(epsilon));
        let (start, _) = search.one_at_a_time(search.costed(self.home.baseline()));
        let best = search.together(start, TRIES_ALONE);
        let best = search.thoroughly(best, NEAR_ENOUGH_ALONE).plan;
        Some(best)
            .filter(|plan| self.home.check(plan).is_ok())
            .unwrap_or_else(|| self.home.baseline())
    }

    /// Returns what a plan costs the home apart from the day's bill. That includes what it adds to
    /// the charge on the month's peak.
    pub fn own_cost(&self, plan: &Plan) -> Money {
        let peak = self.contract.peak.and_then(|charge| {
            let rise = charge.rise(&self.home.day, &self.home.load(plan), self.month_peak_w);
            rise.ok()?.round().ok()
        });
        self.home.own_cost(plan) + peak.unwrap_or_default()
    }

    /// Returns the home's answer in its turn. `total` is the community's load, with this home's
    /// `standing` plan in it.
    pub fn respond(
        &self,
        objective: &SharingObjective<'_>,
        allowance: Option<&Allowance>,
        standing: &Plan,
        total: &[Wh],
    ) -> Response {
        if self
            .home
            .position(&objective.feeder(), standing, total)
            .is_none()
        {
            return Response::Stay { proven: false };
        }
        let load = self.home.load(standing);
        let is_move = |moved: &CostedPlan| {
            let own_rise = self.own_cost(&moved.plan) - self.own_cost(standing);
            objective.accepts((&load, &moved.load), own_rise, total, allowance) == Ok(true)
                && self.home.check(&moved.plan).is_ok()
        };
        let epsilon = self.sharing.terms.market.epsilon;
        let attempt = |weights: Weights, scale: f64| {
            let curves = self.game_curves(objective, weights, &load, total);
            let search = JointSearch {
                least_gain: scale * epsilon.to_f64() / 2.0,
                ..self.search(&curves, scale * tolerance(epsilon))
            };
            let (mut best, proven) = search.one_at_a_time(search.costed(standing.clone()));
            let is_near = objective.steering.width() <= Wh(0);
            if !is_move(&best) && is_near && allowance.is_none() {
                best = search.together(best, TRIES_IN_A_TURN);
            }
            (best, proven)
        };
        let plain = Weights {
            peak: 0.0,
            own_bill: 0.0,
        };
        let Steering::Flatten(flattening) = objective.steering else {
            // A home that must mind its own bill gives that more weight, until its move is allowed.
            for own_bill in [0.0, 0.3, 1.5] {
                let (best, proven) = attempt(Weights { own_bill, ..plain }, 1.0);
                if is_move(&best) {
                    return Response::Move(best.plan);
                } else if allowance.is_none() || best.plan == *standing {
                    let proven = proven && own_bill == 0.0;
                    return Response::Stay { proven };
                }
            }
            return Response::Stay { proven: false };
        };
        // A move that costs too much is tried again with less weight on the peak, and at last with
        // the home's own bill first.
        let peaks = [1.0, 0.2]
            .into_iter()
            .filter(|_| flattening.per_kw > Rate(0));
        let attempts = peaks
            .chain([TIE_WEIGHT])
            .map(|peak| Weights { peak, ..plain });
        let careful = Weights {
            peak: TIE_WEIGHT,
            own_bill: 10.0,
        };
        for weights in attempts.chain([careful]) {
            let (best, _) = attempt(weights, weights.peak);
            if is_move(&best) {
                return Response::Move(best.plan);
            } else if best.plan == *standing {
                break;
            }
        }
        Response::Stay { proven: false }
    }

    /// Returns a lower bound on what any plan costs at these prices, with the fee on its imports.
    pub fn report(&self, standing: &Plan, prices: &[Rate]) -> ProbeReport {
        let (reach, fees) = (self.home.load_range(), &self.sharing.rules.fee);
        if prices.len() != reach.len() || self.home.check(standing).is_err() {
            return ProbeReport {
                least: NO_BOUND,
                load: self.home.load(standing),
            };
        }
        if fees.iter().all(|fee| fee.0 == 0) {
            return self.home.report(standing, prices);
        }
        let curves = Curves::bent(&reach, |slot, bends| {
            let price = Bend::kink(reach[slot].0, per_wh(prices[slot]));
            bends.extend([price, Bend::kink(0, per_wh(fees[slot]))]);
        });
        let search = JointSearch {
            peak: None,
            own_costs: false,
            ..self.search(&curves, 5.0 * tolerance(self.home.epsilon))
        };
        let (best, _) = search.one_at_a_time(search.costed(standing.clone()));
        let exact = self.sharing.probed_cost(prices, &best.load);
        // The last term covers the floating-point error in the curves.
        let most_saved = (best.cost - search.floor(&best)).max(0.0) + 1e-9 * best.cost.abs();
        let least =
            exact.and_then(|it| it.minus(Exact((most_saved * 1e18).ceil() as i128))?.floor());
        ProbeReport {
            least: least
                .ok()
                .filter(|_| most_saved.is_finite())
                .unwrap_or(NO_BOUND),
            load: best.load,
        }
    }

    fn search<'c>(&'c self, curves: &'c Curves, tolerance: f64) -> JointSearch<'c> {
        let day = &self.home.day;
        let peak = self.contract.peak.filter(|charge| charge.per_kw.0 > 0);
        JointSearch {
            home: self.home,
            curves,
            peak: peak.map(|charge| {
                let free = charge.free_energy(day, self.month_peak_w);
                (per_wh(charge.per_kw) / day.slot_hours(), free)
            }),
            own_costs: true,
            solver: self.solver,
            least_gain: tolerance,
            tolerance,
            answering: None,
            kept: None,
            barred: None,
        }
    }

    /// Returns the cost of the home's load in the game, up to a constant, while the others stay.
    fn game_curves(
        &self,
        objective: &SharingObjective<'_>,
        weights: Weights,
        load: &[Wh],
        total: &[Wh],
    ) -> Curves {
        let (feeder, terms) = (objective.feeder(), self.sharing.terms);
        // The home's load at which the community's total is zero.
        let balance = |slot: usize| (load[slot] - total[slot]).0;
        let mut reach = self.home.load_range();
        for (slot, reach) in reach.iter_mut().enumerate() {
            if let Some((low, high)) = feeder.allowed_totals(total[slot]) {
                *reach = (
                    reach.0.max(balance(slot) + low.0),
                    reach.1.min(balance(slot) + high.0),
                );
            }
        }
        let flattening = match objective.steering {
            Steering::Flatten(it) => Some((it, it.level(total).0)),
            Steering::Cost { .. } => None,
        };
        Curves::bent(&reach, |slot, bends| {
            let (low, balance) = (reach[slot].0, balance(slot));
            let (gain, width) = (
                per_wh(self.sharing.gain(slot)),
                objective.steering.width().0,
            );
            bends.extend(
                self.supplier(slot, low)
                    .map(|it| it.times(1.0 + weights.own_bill)),
            );
            bends.push(Bend::kink(0, -gain));
            if width > 0 && gain > 0.0 {
                let square = gain / (4 * width) as f64;
                bends.extend([
                    Bend::curve(balance - width, square),
                    Bend::curve(balance + width, -square),
                ]);
            } else {
                bends.push(Bend::kink(balance, gain));
            }
            if let Some((it, level)) = flattening {
                let slope = TIE_WEIGHT * it.slope.to_f64() / 1e6;
                let peak = per_wh(it.per_kw) / terms.day.slot_hours() / (2 * it.softness.0) as f64;
                bends.push(Bend::curve(balance, slope).from(low));
                bends.push(Bend::curve(balance + level, weights.peak * peak));
            }
            if let Some((tolls, limit)) = objective.tolls.zip(terms.feeder()) {
                let toll = per_wh(tolls[slot]);
                let past = |at: i64, linear: f64| Bend {
                    at,
                    linear,
                    square: toll / feeder.toll_width().0 as f64,
                };
                let below = past(balance - limit.0, -toll);
                bends.extend([
                    below.from(low),
                    below.times(-1.0),
                    past(balance + limit.0, toll),
                ]);
            }
        })
    }

    /// Returns the supplier's bill for a slot, from the load `low` on.
    fn supplier(&self, slot: usize, low: i64) -> [Bend; 2] {
        let [buy, sell] =
            [self.contract.price, self.contract.export_price].map(|it| per_wh(it[slot]));
        [Bend::kink(low, sell), Bend::kink(0, buy - sell)]
    }
}
