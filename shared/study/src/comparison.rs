//! Designs on one day, each measured against the baseline and against the least cost.

use std::time::Duration;

use serde::Serialize;
use wattcommons_model::sharing::AllocationKey;
use wattcommons_model::{Charge, Money, Overflow};
use wattcommons_planner::Plan;
use wattcommons_protocol::{Closing, MarketStatus};

use crate::central::{CentralOptimum, StopReason};
use crate::designs::{ComparedDesign, HomeGains, SharingFigures, central_obstacle};
use crate::{Measures, PlannedOutcome, StudiedHomes, price_of_anarchy};

/// A comparison in progress, with a row for each design that has been added.
pub struct Comparison<'a> {
    members: &'a StudiedHomes,
    /// What each home bears in the baseline, which is its bill plus its own costs.
    before: Vec<Money>,
    /// Each home's bill alone with its best plan, on a retail tariff.
    alone: Option<Vec<Money>>,
    rows: Vec<DesignRow>,
    best: Option<BestDesign>,
    certificate: Option<Money>,
}

/// The best design so far: the one that passes the feeder limit the least, and among those the
/// cheapest.
struct BestDesign {
    /// The design's excess over the feeder limit in kW, and its social cost.
    rank: [f64; 2],
    design: ComparedDesign,
    plans: Vec<Plan>,
}

/// A day that a market has negotiated.
pub struct NegotiatedDay {
    pub outcome: PlannedOutcome,
    pub closing: Closing,
    /// The number of questions to homes and of their answers, before the certificate begins.
    pub messages: usize,
    /// The plans held by the homes' agents, or `None` if any agent lacks its plan.
    pub plans: Option<Vec<Plan>>,
}

#[derive(Serialize)]
pub struct DesignRow {
    pub name: String,
    #[serde(flatten)]
    pub design: ComparedDesign,
    pub discloses: &'static str,
    /// The reason why the design has no result, if it has none.
    pub reason: Option<String>,
    #[serde(flatten)]
    pub result: Option<DesignFigures>,
}

#[derive(Serialize)]
pub struct DesignFigures {
    pub status: Option<MarketStatus>,
    pub rounds: Option<u32>,
    pub messages: Option<usize>,
    /// The number of homes that left a one-shot market for its flat price.
    pub opted_out: Option<usize>,
    #[serde(flatten)]
    pub measures: Measures,
    /// The social cost divided by the least social cost known. `price_of_anarchy_at_most` divides
    /// by the lower bound instead. Both are `None` for a plan past the feeder limit, and for devices
    /// on their own controls on a retail tariff.
    pub price_of_anarchy: Option<f64>,
    pub price_of_anarchy_at_most: Option<f64>,
    #[serde(flatten)]
    pub stakes: HomeGains,
    #[serde(flatten)]
    pub sharing: Option<SharingFigures>,
}

#[derive(Serialize)]
pub struct OptimumSummary {
    pub stop: StopReason,
    pub time_limit_seconds: u32,
    /// The design whose plans the search began with.
    pub started_from: String,
    /// The least social cost known.
    pub social_cost: Option<f64>,
    /// The higher of `solver_bound` and `certificate_bound`, but no higher than `social_cost`.
    pub lower_bound: Option<f64>,
    pub solver_bound: Option<f64>,
    pub certificate_bound: Option<f64>,
    /// How far `social_cost` may be above the true optimum, as a share of `social_cost`.
    pub gap: Option<f64>,
    pub approximation_error: f64,
}

impl<'a> Comparison<'a> {
    /// Starts a comparison with the designs that need no market: the baseline and the price alone. On
    /// a retail tariff they are each home alone, with and without a plan, and sharing with no plan.
    pub fn start(members: &'a StudiedHomes) -> Result<Self, Overflow> {
        let mut comparison = Self {
            members,
            before: Vec::new(),
            alone: None,
            rows: Vec::new(),
            best: None,
            certificate: None,
        };
        let best_alone = members.at_price_alone();
        if members.terms.sharing().is_none() {
            let baselines = members.baselines();
            comparison.before = members.outcome(&baselines).borne()?;
            comparison.planned(ComparedDesign::Baseline, baselines)?;
            comparison.planned(ComparedDesign::PriceAlone, best_alone)?;
            return Ok(comparison);
        }
        let unplanned = members.outcome(&members.on_own_controls());
        let [today, planned] =
            [unplanned.clone(), members.outcome(&best_alone)].map(|outcome| PlannedOutcome {
                is_alone: true,
                ..outcome
            });
        (comparison.before, comparison.alone) = (today.borne()?, Some(planned.bills()?));
        comparison.add(ComparedDesign::AloneUnplanned, &today, None)?;
        comparison.add(ComparedDesign::AlonePlanned, &planned, Some(best_alone))?;
        comparison.add(ComparedDesign::SharingUnplanned, &unplanned, None)?;
        Ok(comparison)
    }

    pub fn played(
        &mut self,
        design: ComparedDesign,
        played: NegotiatedDay,
    ) -> Result<(), Overflow> {
        // A market's bound takes a silent home's load as fixed. So it holds for the whole community
        // only if every home has its plan.
        if played.plans.is_some() {
            self.certificate = self.certificate.max(played.closing.lower_bound);
        }
        let plan = &played.outcome.plan;
        let figures = self.add(design, &played.outcome, played.plans)?;
        figures.status = Some(played.closing.status);
        figures.rounds = Some(played.closing.rounds);
        figures.messages = Some(played.messages);
        figures.opted_out = (plan.one_shot()).map(|it| plan.households.len() - it.stayers.len());
        Ok(())
    }

    pub fn add_without_result(&mut self, design: ComparedDesign, reason: impl Into<String>) {
        self.row(design).reason = Some(reason.into());
    }

    /// Adds the central planner's row, and every row's price of anarchy.
    pub fn finish(
        mut self,
        time_limit_seconds: u32,
    ) -> Result<(Vec<DesignRow>, OptimumSummary), Overflow> {
        let start = self.best.take().map(|it| (it.design, it.plans));
        let (from, start) =
            start.unwrap_or_else(|| (ComparedDesign::Baseline, self.members.baselines()));
        let time_limit = Duration::from_secs(time_limit_seconds.into());
        let obstacle = self.members.terms.sharing().and_then(central_obstacle);
        let found = match obstacle {
            None => self.members.optimum(start, time_limit),
            Some(_) => CentralOptimum {
                plans: None,
                bound: None,
                error: 0.0,
                stop: StopReason::NotModelled,
            },
        };
        let with_own_costs = found
            .plans
            .clone()
            .and_then(|it| self.members.lower_bound(it));
        match (found.plans, found.stop) {
            (Some(plans), _) => {
                let mut outcome = self.members.outcome(&plans);
                // The central planner minimises the cost under `pro-rata`, which no key can beat.
                if let Charge::Sharing(rules) = &mut outcome.plan.terms.tariff.charge {
                    rules.key = AllocationKey::ProRata;
                }
                self.add(ComparedDesign::Central, &outcome, Some(plans))?;
            }
            (None, StopReason::Infeasible) => {
                self.add_without_result(ComparedDesign::Central, "no plans keep the feeder limit")
            }
            (None, _) => self.add_without_result(
                ComparedDesign::Central,
                obstacle.unwrap_or("found no plans within the feeder limit"),
            ),
        }
        let planned = self.rows.iter_mut().filter(|it| !it.design.is_unplanned());
        let results = planned.filter_map(|row| row.result.as_mut());
        let kept: Vec<_> = results.filter(|it| it.measures.keeps_feeder()).collect();
        let costs = kept.iter().map(|it| it.measures.social_cost);
        let least = costs.reduce(f64::min);
        let certificates = self.certificate.map(Money::to_f64).into_iter();
        let certificate = certificates.chain(with_own_costs).reduce(f64::max);
        let bound = found.bound.into_iter().chain(certificate).reduce(f64::max);
        // Costs are rounded to a millionth and bounds are not, so a bound could otherwise lie just
        // above the least cost.
        let bound = bound.zip(least).map(|(bound, least)| bound.min(least));
        for figures in kept {
            figures.price_of_anarchy = price_of_anarchy(figures.measures.social_cost, least);
            figures.price_of_anarchy_at_most =
                price_of_anarchy(figures.measures.social_cost, bound);
        }
        let gap = |(cost, bound): (f64, f64)| (cost - bound) / cost.abs().max(1e-6);
        let optimum = OptimumSummary {
            stop: found.stop,
            time_limit_seconds,
            started_from: from.to_string(),
            social_cost: least,
            lower_bound: bound,
            solver_bound: found.bound,
            certificate_bound: certificate,
            gap: least.zip(bound).map(gap),
            approximation_error: found.error,
        };
        Ok((self.rows, optimum))
    }

    fn planned(&mut self, design: ComparedDesign, plans: Vec<Plan>) -> Result<(), Overflow> {
        let outcome = self.members.outcome(&plans);
        self.add(design, &outcome, Some(plans)).map(drop)
    }

    fn row(&mut self, design: ComparedDesign) -> &mut DesignRow {
        self.rows.push_mut(DesignRow {
            name: design.to_string(),
            design,
            discloses: design.disclosure(),
            reason: None,
            result: None,
        })
    }

    fn add(
        &mut self,
        design: ComparedDesign,
        outcome: &PlannedOutcome,
        plans: Option<Vec<Plan>>,
    ) -> Result<&mut DesignFigures, Overflow> {
        let measures = outcome.measures()?;
        let excess = measures.feeder_excess_kw.unwrap_or(0.0);
        let rank = [excess, measures.social_cost];
        let is_best = self.best.as_ref().is_none_or(|best| rank < best.rank);
        if let Some(plans) = plans.filter(|_| is_best) {
            self.best = Some(BestDesign {
                rank,
                design,
                plans,
            });
        }
        let stakes = HomeGains::of(&self.before, outcome)?;
        let sharing = self
            .alone
            .as_ref()
            .map(|it| SharingFigures::of(it, outcome));
        let sharing = sharing.transpose()?;
        Ok(self.row(design).result.insert(DesignFigures {
            status: None,
            rounds: None,
            messages: None,
            opted_out: None,
            measures,
            price_of_anarchy: None,
            price_of_anarchy_at_most: None,
            stakes,
            sharing,
        }))
    }
}
