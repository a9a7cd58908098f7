//! A home in the one-shot market: it plans over scenarios of its base load, declares, and replans
//! as the day unfolds. `docs/manager/markets/one-shot.md` describes the market.

mod payment;
mod scenarios;
mod tracking;

use wattcommons_devices::Home;
use wattcommons_devices::costs::Curves;
use wattcommons_model::{Money, Rate, Terms, Wh, add_load, limits, subtract_load};

use crate::{HomePlanner, Plan};
pub use payment::{Payment, PaymentRule, SlotPrice};
pub use scenarios::{Scenarios, mean};

/// The prices and the payment rule under which a home pays for one day.
#[derive(Clone, Debug)]
pub struct OneShotContract {
    pub payment: Payment,
    pub slots: Vec<SlotPrice>,
}

/// A home in the one-shot market, with the scenarios of its base load over which it plans.
pub struct Bidder<'a> {
    pub household: &'a HomePlanner,
    pub scenarios: Scenarios,
    /// The least and the most kWh that the home may declare for a slot. The range covers zero and
    /// every load that the home could reach.
    limits: (f64, f64),
}

/// A home's best answer to a contract.
#[derive(Clone, Debug, PartialEq)]
pub struct Commitment {
    pub plan: Plan,
    pub declared: Vec<Wh>,
    /// The payment and the home's own costs, in currency, as a mean over its scenarios.
    pub expected_cost: f64,
}

impl OneShotContract {
    /// Creates a contract. `prices` must have one price for each slot.
    pub fn new(terms: &Terms, prices: &[Rate], payment: Payment) -> Self {
        let slot = |(slot, price): (usize, &Rate)| SlotPrice {
            price: price.to_f64(),
            slope: terms.tariff.slope(slot).to_f64(),
        };
        Self {
            payment,
            slots: prices.iter().enumerate().map(slot).collect(),
        }
    }

    /// Creates the contract of a home that opts out: one price all day, and no penalty.
    pub fn flat(terms: &Terms, price: Rate) -> Self {
        Self::new(terms, &vec![price; terms.day.slots()], Payment::NONE)
    }

    /// Returns the day's payment for energy and penalty, in currency.
    pub fn cost(&self, metered: &[Wh], declared: &[Wh]) -> f64 {
        let slots = self.slots.iter().zip(metered.iter().zip(declared));
        slots
            .map(|(slot, (metered, declared))| {
                self.payment.cost(*slot, metered.kwh(), declared.kwh())
            })
            .sum()
    }

    /// Returns one slot's mean cost over the `errors`, when the meter reads `planned` kWh plus the
    /// error.
    fn expected(&self, slot: usize, errors: &[f64], planned: f64, declared: f64) -> f64 {
        let cost = |error: &f64| {
            self.payment
                .cost(self.slots[slot], planned + error, declared)
        };
        mean(errors.iter().map(cost))
    }
}

impl<'a> Bidder<'a> {
    /// Draws the home's scenarios. `household` must have been built from `home`.
    pub fn new(household: &'a HomePlanner, home: &Home) -> Self {
        let scenarios = Scenarios::new(home, &household.day);
        let reach = household.extremes().into_iter().enumerate();
        let (least, most) = reach.fold((0.0, 0.0), |(least, most), (slot, (low, high))| {
            let errors = scenarios.sorted(slot);
            (
                f64::min(least, Wh(low).kwh() + errors[0]),
                f64::max(most, Wh(high).kwh() + errors[errors.len() - 1]),
            )
        });
        let limit = limits::SLOT_ENERGY.kwh();
        Self {
            household,
            scenarios,
            limits: (least.max(-limit), most.min(limit)),
        }
    }

    /// Returns the plan and the declaration that together have the least expected cost. One plan
    /// serves every scenario, so the expected cost leaves out what replanning will save. `start`
    /// must pass the home's check, and is kept if nothing is better.
    pub fn commit(&self, contract: &OneShotContract, start: &Plan) -> Commitment {
        let standing = self.declare(contract, start.clone());
        if !self.household.is_flexible() {
            return standing;
        }
        let least = |slot: usize, planned: f64| {
            let declared = self.best_declaration(contract, slot, planned);
            contract.expected(slot, self.scenarios.sorted(slot), planned, declared)
        };
        let bends = |slot: usize| {
            let (terms, errors) = (contract.slots[slot], self.scenarios.sorted(slot));
            contract
                .payment
                .bends_before_declaring(terms, errors, self.limits)
        };
        let curves = Curves::new(&self.household.extremes(), bends, least);
        let plan = self.household.plan_ahead(start, |own| curves.of(own));
        let moved = self.declare(contract, plan);
        if moved.expected_cost < standing.expected_cost {
            moved
        } else {
            standing
        }
    }

    /// The best declaration for a plan.
    pub fn declare(&self, contract: &OneShotContract, plan: Plan) -> Commitment {
        let load = self.household.load(&plan);
        let best = |(slot, planned): (usize, &Wh)| {
            Wh::from_kwh(self.best_declaration(contract, slot, planned.kwh())).unwrap_or(*planned)
        };
        let declared: Vec<Wh> = load.iter().enumerate().map(best).collect();
        Commitment {
            expected_cost: self.expected_cost(contract, &plan, &declared),
            plan,
            declared,
        }
    }

    /// Returns the payment plus the home's own costs, in currency, as a mean over the home's
    /// scenarios.
    pub fn expected_cost(&self, contract: &OneShotContract, plan: &Plan, declared: &[Wh]) -> f64 {
        let load = self.household.load(plan);
        let slot = |slot: usize| {
            let errors = self.scenarios.sorted(slot);
            contract.expected(slot, errors, load[slot].kwh(), declared[slot].kwh())
        };
        (0..load.len()).map(slot).sum::<f64>() + self.household.own_cost(plan).to_f64()
    }

    /// One slot's base load in each scenario, in rising order and in kWh.
    pub fn base_loads(&self, slot: usize) -> Vec<f64> {
        let (forecast, errors) = (self.household.base[slot].kwh(), self.scenarios.sorted(slot));
        errors.iter().map(|error| forecast + error).collect()
    }

    /// Draws a base load as it might really turn out. The draw is independent of the scenarios that
    /// the home plans on.
    pub fn draw(&self, seed: u64) -> Vec<Wh> {
        let errors = self.scenarios.draw(seed);
        let real = |(forecast, error): (&Wh, f64)| *forecast + Wh::from_kwh(error).unwrap_or(Wh(0));
        self.household.base.iter().zip(errors).map(real).collect()
    }

    /// Returns the home's load under `plan`, with `base` in place of the forecast base load.
    pub fn load_on(&self, base: &[Wh], plan: &Plan) -> Vec<Wh> {
        let mut load = self.household.load(plan);
        subtract_load(&mut load, &self.household.base);
        add_load(&mut load, base);
        load
    }

    fn best_declaration(&self, contract: &OneShotContract, slot: usize, planned: f64) -> f64 {
        let (terms, errors) = (contract.slots[slot], self.scenarios.sorted(slot));
        let payment = contract.payment;
        payment.best_declaration(terms, planned, errors, self.limits)
    }
}

impl Commitment {
    /// Whether this commitment's expected cost is no more than that of `otherwise`. A home stays in
    /// the market if staying is as good as opting out.
    pub fn is_as_good_as(&self, otherwise: &Self) -> bool {
        costs_no_more(self.expected_cost, otherwise.expected_cost)
    }
}

/// Compares two costs to within half a millionth, so that floating-point error never decides the
/// result.
pub fn costs_no_more(cost: f64, other: f64) -> bool {
    cost < other + Money(1).to_f64() / 2.0
}
