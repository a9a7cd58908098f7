//! A community's homes on one day, and the plans that they reach without a market.

use std::borrow::Cow;
use std::time::Duration;

use rayon::prelude::*;
use wattcommons_billing::{DayPlan, Declaration};
use wattcommons_devices::{Home, Solver};
use wattcommons_model::{Billing, HouseholdId, Invalid, Mechanism, Money, Objective, Terms, Wh};
use wattcommons_planner::{Carry, HomePlanner, Plan, SharingPlanner};

use crate::PlannedOutcome;
use crate::central::{self, CentralOptimum, CentralOptions};
use crate::descent::{self, Descent};
use crate::designs::with_mechanism;

/// The share of a cost by which the central program may understate it.
const ERROR_SHARE: f64 = 5e-5;
const PROBES: usize = 12;

pub struct StudiedHomes {
    pub(crate) terms: Terms,
    /// The homes' ids in sorted order. Every list of homes in this crate follows this order.
    pub(crate) ids: Vec<HouseholdId>,
    pub(crate) homes: Vec<HomePlanner>,
}

impl StudiedHomes {
    /// Models the homes on a first day. The terms' billing rule applies, but their mechanism is
    /// replaced by `BestResponse`.
    pub fn new<'a>(
        terms: &Terms,
        homes: impl IntoIterator<Item = &'a Home>,
    ) -> Result<Self, Invalid> {
        let mut homes: Vec<&Home> = homes.into_iter().collect();
        homes.sort_by_key(|home| &home.id);
        let terms = with_mechanism(terms, Mechanism::BestResponse);
        let planned = |home: &&Home| {
            // As in a home's agent, work that is left for tomorrow is priced by the home's contract.
            let mut priced = Cow::Borrowed(&terms);
            if let Some(own) = terms.sharing().and_then(|it| it.own_contract(&home.id)) {
                priced.to_mut().tariff.price.clone_from(&own.price);
            }
            HomePlanner::new(&priced, home, &Carry::default())
        };
        Ok(Self {
            ids: homes.iter().map(|home| home.id.clone()).collect(),
            homes: homes.par_iter().map(planned).collect::<Result<_, _>>()?,
            terms,
        })
    }

    pub fn ids(&self) -> &[HouseholdId] {
        &self.ids
    }

    pub fn baselines(&self) -> Vec<Plan> {
        self.homes.iter().map(HomePlanner::baseline).collect()
    }

    /// Returns what each home's devices do on their own controls. These need not be valid plans,
    /// because a battery may end the day with less than it began with.
    pub fn on_own_controls(&self) -> Vec<Plan> {
        self.homes.iter().map(HomePlanner::usual).collect()
    }

    /// Returns each home's cheapest plan at the tariff's prices, ignoring the slope, any peak
    /// charge and the feeder. On a retail tariff it is the home's best plan on its own contract.
    pub fn at_price_alone(&self) -> Vec<Plan> {
        let sharers = (0..self.homes.len()).map(|at| self.sharer(at));
        if let Some(sharers) = sharers.collect::<Option<Vec<_>>>() {
            return sharers.par_iter().map(SharingPlanner::alone).collect();
        }
        let tariff = &self.terms.tariff;
        let mut terms = descent::at_prices(&self.shared_cost(), tariff.price.clone());
        terms.tariff.export_price.clone_from(&tariff.export_price);
        let nobody = vec![Wh(0); terms.day.slots()];
        let alone = |home: &HomePlanner| descent::best_alone(&Objective::of(&terms), home, &nobody);
        self.homes.par_iter().map(alone).collect()
    }

    /// Searches for the plans with the least social cost. The homes first take turns to improve
    /// `start`, and HiGHS continues from their plans. On a retail tariff HiGHS begins from `start`.
    pub fn optimum(&self, start: Vec<Plan>, time_limit: Duration) -> CentralOptimum {
        let (terms, homes) = (self.shared_cost(), Vec::from_iter(&self.homes));
        let start = match terms.sharing() {
            Some(_) => start,
            None => Descent::new(&terms, &homes, start).polish(),
        };
        let options = CentralOptions {
            time_limit,
            error_share: ERROR_SHARE,
            feeder: terms.feeder(),
        };
        central::optimum(&terms, &homes, &start, &options)
    }

    /// Returns a lower bound on the social cost of all plans. Unlike a market's certificate, it
    /// counts own costs. The bound is tightest if `near`, a plan for each home, is near the
    /// optimum. There is none on a retail tariff, whose cost the search does not know.
    pub fn lower_bound(&self, near: Vec<Plan>) -> Option<f64> {
        if self.terms.sharing().is_some() {
            return None;
        }
        let (terms, homes) = (self.shared_cost(), Vec::from_iter(&self.homes));
        let near = Descent::new(&terms, &homes, near).polish();
        Descent::new(&terms, &homes, near).bound(PROBES)
    }

    /// Returns the day's outcome if the homes follow `plans`, which holds one plan for each home.
    pub fn outcome(&self, plans: &[Plan]) -> PlannedOutcome {
        let each = || self.homes.iter().zip(plans);
        let declared = each().map(|(home, plan)| Declaration {
            load: home.load(plan),
            baseline: home.load(&home.baseline()),
            ..Declaration::default()
        });
        let plan = DayPlan {
            terms: self.terms.clone(),
            households: self.ids.iter().cloned().zip(declared).collect(),
            cleared: None,
        };
        let own_cost = |(at, plan): (usize, &Plan)| -> Money {
            let sharer = self.sharer(at);
            sharer.map_or_else(|| self.homes[at].own_cost(plan), |it| it.own_cost(plan))
        };
        PlannedOutcome {
            plan,
            own_costs: plans.iter().enumerate().map(own_cost).collect(),
            is_alone: false,
        }
    }

    /// Returns a home's planner on a retail tariff, as on the first day of a month.
    fn sharer(&self, at: usize) -> Option<SharingPlanner<'_>> {
        let sharing = self.terms.sharing()?;
        Some(SharingPlanner {
            home: &self.homes[at],
            sharing,
            contract: sharing.contract(&self.ids[at]),
            month_peak_w: 0,
            solver: Solver::default(),
        })
    }

    /// Terms under which each home minimises the social cost.
    pub(crate) fn shared_cost(&self) -> Terms {
        let mut terms = self.terms.clone();
        terms.market.billing = Billing::PtcFixed;
        terms
    }
}
