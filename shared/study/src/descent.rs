//! A planner's local search: homes in turn lower the social cost, until none can.

use wattcommons_devices::Solver;
use wattcommons_model::{
    Charge, Money, Objective, ProbeReport, Rate, Terms, Wh, add_load, subtract_load,
};
use wattcommons_planner::{HomePlanner, Plan, Response};
use wattcommons_search::certificate::BoundSearch;

use crate::central;

const MOST_SWEEPS: usize = 50;
/// Under a peak tariff, the softened maximum's widths are the peak divided by these.
const SOFTENINGS: [i64; 4] = [1, 4, 16, 64];
/// `polish` divides epsilon by this number.
const FINER: i64 = 10;

#[derive(Clone)]
pub struct Descent<'a> {
    /// The terms, which must make each home minimise the social cost.
    terms: &'a Terms,
    homes: Vec<&'a HomePlanner>,
    plans: Vec<Plan>,
    total: Vec<Wh>,
}

impl<'a> Descent<'a> {
    pub fn new(terms: &'a Terms, homes: &[&'a HomePlanner], plans: Vec<Plan>) -> Self {
        Self {
            terms,
            total: central::total(terms, homes.iter().copied().zip(&plans)),
            homes: homes.to_vec(),
            plans,
        }
    }

    /// Adds a home with its best plan, and lets all homes take turns until none can improve.
    pub fn join(&mut self, home: &'a HomePlanner) {
        let plan = best_alone(&Objective::of(self.terms), home, &self.total);
        add_load(&mut self.total, &home.load(&plan));
        self.homes.push(home);
        self.plans.push(plan);
        self.sweep(None);
        if matches!(self.terms.tariff.charge, Charge::Peak { .. }) {
            // No single home can lower a peak that spans several slots, so also try a descent
            // against a softened maximum.
            let mut softened = self.clone();
            let peak = self.total.iter().fold(0, |peak, it| it.0.max(peak));
            for width in SOFTENINGS.map(|parts| peak / parts) {
                softened.sweep(Some(Wh(width.max(1))));
            }
            softened.sweep(None);
            if softened.cost() < self.cost() {
                *self = softened;
            }
        }
    }

    /// Continues the descent with a smaller epsilon, to take the gains that are too small for the
    /// game, and returns the plans.
    pub fn polish(self) -> Vec<Plan> {
        let mut terms = self.terms.clone();
        terms.market.epsilon = Money((terms.market.epsilon.0 / FINER).max(1));
        let mut finer = Descent::new(&terms, &self.homes, self.plans);
        finer.sweep(None);
        finer.plans
    }

    pub fn homes(&self) -> &[&'a HomePlanner] {
        &self.homes
    }

    pub fn cost(&self) -> f64 {
        central::social_cost(self.terms, &self.homes, &self.plans)
    }

    /// Returns a lower bound on the social cost of all plans. The certificate's search gives a
    /// bound that leaves own costs out. If the plans have own costs, a second search includes them,
    /// and the higher bound is returned.
    pub fn bound(&self, probes: usize) -> Option<f64> {
        let plain = self.search(probes, |home, plan, prices| Some(home.report(plan, prices)));
        let mut each = self.homes.iter().zip(&self.plans);
        if each.all(|(home, plan)| home.own_cost(plan) == Money(0)) {
            return plain;
        }
        let whole = self.search(probes, |home, _, prices| {
            report_with_own_costs(&at_prices(self.terms, prices.to_vec()), home)
        });
        plain.into_iter().chain(whole).reduce(f64::max)
    }

    fn search(
        &self,
        probes: usize,
        report: impl Fn(&HomePlanner, &Plan, &[Rate]) -> Option<ProbeReport>,
    ) -> Option<f64> {
        let each = self.homes.iter().zip(&self.plans);
        let flexible: Vec<_> = each.filter(|(home, _)| home.is_flexible()).collect();
        let loads: Vec<_> = flexible.iter().map(|(it, plan)| it.load(plan)).collect();
        let mut fixed = self.total.clone();
        loads.iter().for_each(|it| subtract_load(&mut fixed, it));
        let loads: Vec<&[Wh]> = loads.iter().map(Vec::as_slice).collect();
        let mut search = BoundSearch::new(self.terms, &fixed, &loads);
        for _ in 0..probes {
            let Some(prices) = search.next_prices() else {
                break;
            };
            let reports = flexible.iter().map(|(it, plan)| report(it, plan, &prices));
            let Some(reports) = reports.collect::<Option<Vec<_>>>() else {
                break;
            };
            search.take(&prices, &reports);
        }
        search.bound()
    }

    fn sweep(&mut self, softness: Option<Wh>) {
        let objective = Objective {
            softness,
            ..Objective::of(self.terms)
        };
        let (count, mut waiting) = (self.homes.len(), self.homes.len());
        for at in (0..count).cycle().take(MOST_SWEEPS * count) {
            if waiting == 0 {
                break;
            }
            waiting -= 1;
            let (home, plan) = (self.homes[at], &mut self.plans[at]);
            if home.is_flexible() && step(&objective, home, plan, &mut self.total) {
                waiting = count;
            }
        }
    }
}

/// Returns the plan that a home reaches by best responses from its baseline, while the others' load
/// stays fixed.
pub fn best_alone(objective: &Objective, home: &HomePlanner, others: &[Wh]) -> Plan {
    let (mut plan, mut total) = (home.baseline(), others.to_vec());
    add_load(&mut total, &home.load(&plan));
    for _ in 0..MOST_SWEEPS {
        if !step(objective, home, &mut plan, &mut total) {
            break;
        }
    }
    plan
}

/// Terms under which a home pays these prices for each kWh, and heeds no slope, peak or feeder.
pub fn at_prices(terms: &Terms, price: Vec<Rate>) -> Terms {
    let (mut terms, slope) = (terms.clone(), vec![Rate(0); price.len()]);
    (terms.tariff.price, terms.tariff.export_price) = (price, None);
    (terms.tariff.charge, terms.market.feeder_w) = (Charge::Quadratic { slope }, None);
    terms
}

/// Reports a lower bound on a home's bill plus its own costs, under terms made by [`at_prices`].
fn report_with_own_costs(alone: &Terms, home: &HomePlanner) -> Option<ProbeReport> {
    let plan = &best_alone(&Objective::of(alone), home, &vec![Wh(0); alone.day.slots()]);
    let load = home.load(plan);
    let bill = alone.tariff.bill(&load, &load).ok()?.floor().ok()?;
    let least = bill + home.own_cost(plan) - home.max_gain(&Objective::of(alone), plan, &load)?;
    Some(ProbeReport { least, load })
}

/// Gives one home a turn, updating `plan` and `total`. Returns whether the home moved.
fn step(objective: &Objective, home: &HomePlanner, plan: &mut Plan, total: &mut [Wh]) -> bool {
    let Response::Move(better) = home.respond(objective, plan, total, Solver::Steps) else {
        return false;
    };
    subtract_load(total, &home.load(plan));
    add_load(total, &home.load(&better));
    *plan = better;
    true
}
