//! A home's day in play, and what the market may know of its plans.

use anyhow::{Result, ensure};
use wattcommons_journal::Write;
use wattcommons_model::{HouseholdId, Mechanism, Terms, Wh, limits};
use wattcommons_planner::{Best, Household, Plan};
use wattcommons_protocol::{Demand, Hash, Offer};

use crate::memory::{Setup, plan_write};

pub struct Day {
    pub opening: Hash,
    pub terms: Terms,
    pub household: Household,
    /// Whether the home answers prices that do not bind.
    pub discloses: bool,
    /// The standing plan and the latest offer. Any other is on disk.
    pub plans: Vec<(Hash, Plan)>,
}

impl Day {
    pub fn new(setup: Setup) -> Result<Self> {
        let household = Household::new(&setup.terms, &setup.home, &setup.carry)?;
        let mechanism = setup.terms.market.mechanism;
        Ok(Self {
            opening: setup.opening,
            terms: setup.terms,
            household,
            discloses: !mechanism.needs_consent() || setup.home.discloses.contains(&mechanism),
            plans: Vec::new(),
        })
    }

    /// Keeps a plan, and gives what the market may know of it.
    pub fn offer(&mut self, plan: Plan, id: &HouseholdId, writes: &mut Vec<Write>) -> Offer {
        let offer = self.outline(&plan);
        writes.push(plan_write(id, self.terms.day.date(), offer.digest(), &plan));
        self.plans.push((offer.digest(), plan));
        offer
    }

    /// A bid that can win is kept like any offer.
    pub fn bid(&mut self, best: Best, id: &HouseholdId, writes: &mut Vec<Write>) -> Demand {
        let Best { plan, proven } = best;
        let offer = match self.terms.market.mechanism {
            Mechanism::Auction | Mechanism::ReverseStackelberg => self.offer(plan, id, writes),
            _ => self.outline(&plan),
        };
        Demand {
            offer,
            proven,
            divisible: self.household.is_divisible(),
        }
    }

    pub fn check_total(&self, total: &[Wh]) -> Result<()> {
        let most = limits::SLOT_ENERGY.0.unsigned_abs() * limits::HOUSEHOLDS as u64;
        ensure!(
            total.len() == self.terms.day.slots()
                && total.iter().all(|energy| energy.0.unsigned_abs() <= most),
            "the total does not fit the day"
        );
        Ok(())
    }

    fn outline(&self, plan: &Plan) -> Offer {
        Offer {
            load: self.household.load(plan),
            own_cost: self.household.own_cost(plan),
        }
    }
}
