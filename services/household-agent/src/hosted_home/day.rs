//! The day that a home is negotiating, and the parts of its plans that the market may see.

use anyhow::{Result, ensure};
use wattcommons_devices::{Home, Solver};
use wattcommons_journal::Write;
use wattcommons_model::{HouseholdId, Mechanism, Rate, Terms, Wh, limits};
use wattcommons_planner::one_shot::{Bidder, OneShotContract};
use wattcommons_planner::{BestPlan, HomePlanner, Plan, SharingPlanner};
use wattcommons_protocol::{Answer, DemandBid, Hash, Offer};

use crate::memory::{DeclaredDay, OneShotAnswer, plan_write};

pub struct DayInPlay {
    pub opening: Hash,
    pub terms: Terms,
    home: Home,
    pub household: HomePlanner,
    month_peak_w: u64,
    /// Whether the home answers non-binding price quotes, which reveal how it responds to prices.
    pub discloses: bool,
    /// The standing plan and the latest offer, each with its digest. Other plans are only on disk.
    pub plans: Vec<(Hash, Plan)>,
}

impl DayInPlay {
    pub fn new(setup: DeclaredDay) -> Result<Self> {
        let household = setup.planner()?;
        let mechanism = setup.terms.market.mechanism;
        Ok(Self {
            opening: setup.opening,
            terms: setup.terms,
            household,
            month_peak_w: setup.month_peak_w,
            discloses: !mechanism.needs_consent() || setup.home.discloses.contains(&mechanism),
            home: setup.home,
            plans: Vec::new(),
        })
    }

    /// Returns the home's planner for a day of sharing, or `None` on any other day.
    pub fn sharer(&self, solver: Solver) -> Option<SharingPlanner<'_>> {
        let sharing = self.terms.sharing()?;
        Some(SharingPlanner {
            home: &self.household,
            sharing,
            contract: sharing.contract(&self.home.id),
            month_peak_w: self.month_peak_w,
            solver,
        })
    }

    /// Stores a plan, and returns the offer that the market may see: only the load and the home's
    /// own cost.
    pub fn offer(&mut self, plan: Plan, id: &HouseholdId, writes: &mut Vec<Write>) -> Offer {
        let offer = self.outline(&plan);
        writes.push(plan_write(id, self.terms.day.date(), offer.digest(), &plan));
        self.plans.push((offer.digest(), plan));
        offer
    }

    /// Turns the best plan into a bid. The plan is stored like any offer if the mechanism may later
    /// award it.
    pub fn bid(&mut self, best: BestPlan, id: &HouseholdId, writes: &mut Vec<Write>) -> DemandBid {
        let BestPlan { plan, proven } = best;
        let offer = match self.terms.market.mechanism {
            Mechanism::Auction | Mechanism::ReverseStackelberg => self.offer(plan, id, writes),
            _ => self.outline(&plan),
        };
        DemandBid {
            offer,
            proven,
            divisible: self.household.is_divisible(),
        }
    }

    /// Takes a one-shot market's prices, unless the home expects to do better at the flat price.
    pub fn choose(
        &mut self,
        standing: Plan,
        flat: Rate,
        prices: &[Rate],
        writes: &mut Vec<Write>,
    ) -> Result<Answer> {
        let (terms, id) = (&self.terms, self.home.id.clone());
        ensure!(
            prices.len() == terms.day.slots(),
            "the prices do not fit the day"
        );
        let bidder = Bidder::new(&self.household, &self.home);
        let outside = bidder.declare(&OneShotContract::flat(terms, flat), standing);
        let contract = OneShotContract::new(terms, prices, terms.settlement.penalty.into());
        let inside = bidder.commit(&contract, &outside.plan);
        let (plan, declared) = if inside.is_as_good_as(&outside) {
            (inside.plan, Some(inside.declared))
        } else {
            (outside.plan, None)
        };
        let offer = self.offer(plan, &id, writes);
        let promise = OneShotAnswer {
            plan: offer.digest(),
            flat,
            prices: prices.to_vec(),
            declared,
        };
        writes.push(promise.write(&id, self.terms.day.date()));
        Ok(promise
            .declared
            .map_or(Answer::OptOut, |declared| Answer::Join {
                declared: Some(declared).filter(|it| *it != offer.load),
                offer,
            }))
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
            own_cost: match self.sharer(Solver::default()) {
                Some(sharer) => sharer.own_cost(plan),
                None => self.household.own_cost(plan),
            },
        }
    }
}
