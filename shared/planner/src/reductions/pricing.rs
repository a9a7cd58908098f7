//! Decides whether a plan may replace the standing one, and works out exactly what it saves and
//! costs.

use wattcommons_model::{Money, Objective, PriceBasis, Wh, subtract_load, worth};

use super::{Reduction, ReductionRequest};
use crate::{HomePlanner, Plan};

pub struct CutPricer<'a> {
    pub household: &'a HomePlanner,
    pub objective: &'a Objective<'a>,
    pub request: &'a ReductionRequest,
    pub standing: &'a Plan,
    /// The request's need, unless no plan could reach it.
    pub need: Option<Wh>,
    pub load: Vec<Wh>,
    pub total: &'a [Wh],
    /// The community's load without the home.
    pub others: Vec<Wh>,
    own_cost: Money,
}

impl<'a> CutPricer<'a> {
    /// Returns `None` if the plan or the window does not fit the home's day.
    pub fn new(
        household: &'a HomePlanner,
        objective: &'a Objective<'a>,
        standing: &'a Plan,
        total: &'a [Wh],
        request: &'a ReductionRequest,
    ) -> Option<Self> {
        let window = &request.window;
        let fits = request.from <= window.start && window.end <= household.day.slots();
        let now = household
            .position(objective, standing, total)
            .filter(|_| fits)?;
        let mut others = now.total;
        subtract_load(&mut others, &now.load);
        let reach = Wh(1)..=household.most_cut(standing, window);
        Some(Self {
            household,
            objective,
            request,
            standing,
            need: request.need.filter(|need| reach.contains(need)),
            load: now.load,
            total,
            others,
            own_cost: household.own_cost(standing),
        })
    }

    /// The most by which a slot's load may rise, if anything limits it.
    pub fn room(&self, slot: usize) -> Option<Wh> {
        match self.request.window.contains(&slot) {
            true => Some(Wh(0)),
            false => Some((*self.request.room.get(slot)?)?.max(Wh(0))),
        }
    }

    /// What a cut earns at the request's highest price.
    pub fn most_earned(&self, energy: Wh) -> f64 {
        self.request.most_price.to_f64() * energy.kwh()
    }

    /// Returns a plan's cut, and the rise in what the home minimises, which may be negative.
    /// Returns `None` if the plan cuts nothing or breaks a limit.
    pub fn price(&self, plan: Plan) -> Option<Reduction> {
        let load = self.household.load(&plan);
        let rise = |slot: usize| load[slot] - self.load[slot];
        let energy = -self.request.window.clone().map(rise).sum::<Wh>();
        let is_allowed = energy.0 > 0
            && (0..load.len()).all(|slot| self.room(slot).is_none_or(|room| rise(slot) <= room))
            && self.objective.allows(&self.load, &load, self.total)
            && self.household.check(&plan).is_ok();
        if !is_allowed {
            return None;
        }
        let gain = self.objective.gain(&self.load, &load, self.total).ok()?;
        let cost = self.household.own_cost(&plan) - self.own_cost - gain.floor().ok()?;
        Some(Reduction { energy, cost, plan })
    }

    /// Gives a priced cut the cost that the home bids for it. Returns `None` if the cut cannot pay,
    /// or if its rebound is too large.
    pub fn offer(&self, cut: Reduction) -> Option<Reduction> {
        let mut fall = self.load.clone();
        subtract_load(&mut fall, &self.household.load(&cut.plan));
        let rebound: Wh = fall.iter().map(|fall| (-*fall).max(Wh(0))).sum();
        let is_modest = |times: i64| rebound.0 <= cut.energy.0.saturating_mul(times);
        let pays = cut.cost.to_f64() <= self.most_earned(cut.energy);
        (pays && self.request.most_rebound.is_none_or(is_modest)).then(|| {
            let billed = self.at_fixed_prices(&cut.plan, &fall).unwrap_or_default();
            let cost = cut.cost.max(billed).max(Money(0));
            Reduction { cost, ..cut }
        })
    }

    /// Returns how much more a plan costs than the standing one, on a day whose prices are fixed
    /// whatever the home now does. Returns `None` on other days. `fall` is the standing load less
    /// the plan's.
    fn at_fixed_prices(&self, plan: &Plan, fall: &[Wh]) -> Option<Money> {
        let terms = self.objective.terms;
        let is_ex_ante =
            self.objective.is_own_bill() && terms.settlement.prices == PriceBasis::ExAnte;
        let saved = match &self.request.prices {
            Some(prices) => worth(prices, fall),
            None if is_ex_ante => terms.tariff.bill(fall, self.total),
            None => return None,
        };
        let saved = saved.ok()?.floor().ok()?;
        Some(self.household.own_cost(plan) - self.own_cost - saved)
    }
}
