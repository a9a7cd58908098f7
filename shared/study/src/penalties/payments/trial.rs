//! One home under each payment rule: what it expects, and what happens on one real day.

use rayon::prelude::*;
use wattcommons_model::{HouseholdId, Rate, Terms, Wh, add_load};
use wattcommons_planner::Plan;
use wattcommons_planner::one_shot::{
    Bidder, Commitment, OneShotContract, Payment, PaymentRule, costs_no_more,
};

use super::{JOINT_DAYS, OneShotHomeResult, PaymentStudySetup};

pub struct HomeTrials {
    pub opted_out: PaymentTrial,
    pub by_payment: Vec<PaymentTrial>,
    /// The errors of the home's forecast, indexed by scenario and then by slot.
    pub errors: Vec<Vec<Wh>>,
}

/// The results of one payment rule, for one home or summed over homes.
#[derive(Clone, Default)]
pub struct PaymentTrial {
    /// The expected load and costs at the flat price, with the rule's penalty.
    pub flat: LoadAndCosts,
    /// The expected load and costs at the market's prices.
    pub market: LoadAndCosts,
    pub declared: Wh,
    pub honest_cost: f64,
    /// The load and costs on the simulated real day, with replanning.
    pub real: LoadAndCosts,
    /// The load and costs on the simulated real day, if the plan is never changed.
    pub unplanned: LoadAndCosts,
}

#[derive(Clone, Default)]
pub struct LoadAndCosts {
    pub load: Vec<Wh>,
    pub paid: f64,
    /// The part of `paid` that is not the price of the load.
    pub penalty: f64,
    pub own_cost: f64,
}

impl HomeTrials {
    /// Tries one home under every payment in `setting`, and as a home that opts out. `first` is the
    /// home's plan at the flat price.
    pub fn of(
        setting: &PaymentStudySetup,
        (flat_price, prices): (Rate, &[Rate]),
        bidder: &Bidder,
        first: &Plan,
    ) -> Self {
        let terms = setting.terms;
        let flat_prices = vec![flat_price; prices.len()];
        let base = bidder.draw(setting.seed);
        let trial = |prices: &[Rate], payment, by_price: &Plan| {
            let flat = OneShotContract::new(terms, &flat_prices, payment);
            let contract = OneShotContract::new(terms, prices, payment);
            let best = bidder.commit(&contract, by_price);
            let honest = |plan| bidder.expected_cost(&contract, plan, &bidder.household.load(plan));
            let real = |plan: &Plan| {
                let load = bidder.load_on(&base, plan);
                let paid = contract.cost(&load, &best.declared);
                LoadAndCosts::new(bidder, &contract, plan, load, paid)
            };
            let followed = follow(bidder, &contract, &best, &base, setting.replan_slots);
            PaymentTrial {
                flat: LoadAndCosts::expected(bidder, &flat, &bidder.commit(&flat, first)),
                market: LoadAndCosts::expected(bidder, &contract, &best),
                declared: best.declared.iter().copied().sum(),
                honest_cost: honest(&best.plan).min(honest(by_price)),
                real: real(&followed),
                unplanned: real(&best.plan),
            }
        };
        let by_price = OneShotContract::new(terms, prices, Payment::NONE);
        let by_price = bidder.commit(&by_price, first).plan;
        let payments = setting.payments.par_iter();
        let scenario = |scenario: usize| {
            let error = |slot| Wh::from_kwh(bidder.scenarios.errors(slot)[scenario]);
            let errors = (0..prices.len()).map(error);
            errors.map(Option::unwrap_or_default).collect()
        };
        let scenarios = bidder.scenarios.errors(0).len().min(JOINT_DAYS);
        Self {
            opted_out: trial(&flat_prices, Payment::NONE, first),
            by_payment: payments.map(|it| trial(prices, *it, &by_price)).collect(),
            errors: (0..scenarios).map(scenario).collect(),
        }
    }

    pub fn member(&self, terms: &Terms, id: &HouseholdId, payment: usize) -> OneShotHomeResult {
        let (stayed, left) = (&self.by_payment[payment].market, &self.opted_out.market);
        let slots = left.load.iter().zip(&stayed.load).enumerate();
        let gains = slots.map(|(slot, (first, load))| {
            terms.tariff.slope(slot).to_f64() * first.kwh() * load.kwh()
        });
        OneShotHomeResult {
            id: id.clone(),
            opt_out_cost: left.cost(),
            cost: stayed.cost(),
            opts_out: !costs_no_more(stayed.cost(), left.cost()),
            steering_gain: gains.sum(),
        }
    }
}

/// Returns the plan that the home ends the day with, if it replans at intervals of `every` slots.
/// The home learns a slot's base load once that slot is over.
fn follow(
    bidder: &Bidder,
    contract: &OneShotContract,
    start: &Commitment,
    base: &[Wh],
    every: usize,
) -> Plan {
    // A cost that is linear in the metered energy gives no reason to change a plan.
    let is_linear = matches!(
        contract.payment.rule,
        PaymentRule::C1 | PaymentRule::C2 | PaymentRule::C3
    );
    if is_linear || every == 0 || !bidder.household.is_flexible() {
        return start.plan.clone();
    }
    let starts = (every..base.len()).step_by(every);
    starts.fold(start.plan.clone(), |plan, slot| {
        bidder.track(contract, &start.declared, &plan, slot, Some(base[slot - 1]))
    })
}

impl PaymentTrial {
    pub fn add(&mut self, other: &Self) {
        self.flat.add(&other.flat);
        self.market.add(&other.market);
        self.real.add(&other.real);
        self.unplanned.add(&other.unplanned);
        self.declared += other.declared;
        self.honest_cost += other.honest_cost;
    }
}

impl LoadAndCosts {
    pub fn cost(&self) -> f64 {
        self.paid + self.own_cost
    }

    fn new(
        bidder: &Bidder,
        contract: &OneShotContract,
        plan: &Plan,
        load: Vec<Wh>,
        paid: f64,
    ) -> Self {
        let priced = contract.slots.iter().zip(&load);
        Self {
            penalty: paid - priced.map(|(slot, it)| slot.price * it.kwh()).sum::<f64>(),
            own_cost: bidder.household.own_cost(plan).to_f64(),
            load,
            paid,
        }
    }

    fn expected(bidder: &Bidder, contract: &OneShotContract, best: &Commitment) -> Self {
        let (household, plan) = (bidder.household, &best.plan);
        let paid = best.expected_cost - household.own_cost(plan).to_f64();
        Self::new(bidder, contract, plan, household.load(plan), paid)
    }

    fn add(&mut self, other: &Self) {
        add_to(&mut self.load, &other.load);
        self.paid += other.paid;
        self.penalty += other.penalty;
        self.own_cost += other.own_cost;
    }
}

/// Adds `load` into `total`, first growing `total` if it is still empty.
pub fn add_to(total: &mut Vec<Wh>, load: &[Wh]) {
    total.resize(load.len(), Wh(0));
    add_load(total, load);
}
