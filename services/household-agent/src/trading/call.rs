//! A home's answers in a flexibility call, from what each cut really costs its devices.

use anyhow::{Result, ensure};
use wattcommons_flexibility::bidder::{self, BidderAnswer};
use wattcommons_flexibility::{CallNeed, MOST_REBOUND, MOST_STEPS, menus};
use wattcommons_model::{Objective, Wh, limits, subtract_load};
use wattcommons_planner::{Plan, Reduction, ReductionRequest};
use wattcommons_protocol::{CallBid, CallQuestion, CallStep, CallTerms};

use crate::PlannedDay;

/// The most steps that [`Menu::all_cuts`] searches for.
const STUDIED_STEPS: usize = 3 * MOST_STEPS;

/// The cuts that a home can make. It takes many solves, so it is kept for a call's later turns.
pub struct Menu {
    request: ReductionRequest,
    question: CallQuestion,
    standing: Plan,
    plans: Vec<Plan>,
    /// For each step of the menu, the amended load less the standing load.
    pub changes: Vec<Vec<Wh>>,
    pub steps: Vec<CallStep>,
}

impl Menu {
    pub fn new(day: &PlannedDay, terms: &CallTerms, question: &CallQuestion) -> Self {
        let (household, request) = (&day.household, request(terms, question));
        let objective = Objective::of(&day.terms);
        let cuts = household.reductions(&objective, &day.plan, &question.total, &request);
        let standing = household.load(&day.plan);
        let change = |cut: &Reduction| {
            let mut change = household.load(&cut.plan);
            subtract_load(&mut change, &standing);
            change
        };
        Self {
            request,
            question: question.clone(),
            standing: day.plan.clone(),
            steps: cuts.iter().map(step).collect(),
            changes: cuts.iter().map(change).collect(),
            plans: cuts.into_iter().map(|cut| cut.plan).collect(),
        }
    }

    /// Returns the cuts against which a study measures a home's menu, and whether they come from
    /// trying all its plans. If the plans are too many, they come from a search for more steps than
    /// a menu holds.
    pub fn all_cuts(
        day: &PlannedDay,
        terms: &CallTerms,
        question: &CallQuestion,
    ) -> (Vec<CallStep>, bool) {
        let (household, objective) = (&day.household, Objective::of(&day.terms));
        let request = ReductionRequest {
            most_steps: STUDIED_STEPS,
            ..request(terms, question)
        };
        let listed = household.all_reductions(&objective, &day.plan, &question.total, &request);
        let is_listed = listed.is_some();
        let cuts = listed.unwrap_or_else(|| {
            household.reductions(&objective, &day.plan, &question.total, &request)
        });
        (cuts.iter().map(step).collect(), is_listed)
    }

    fn serves(&self, day: &PlannedDay, terms: &CallTerms, question: &CallQuestion) -> bool {
        self.request == request(terms, question)
            && self.question.total == question.total
            && self.standing == day.plan
    }
}

pub(super) fn answer(
    day: &PlannedDay,
    terms: &CallTerms,
    question: &CallQuestion,
    kept: &mut Option<Menu>,
) -> Result<(CallBid, Vec<Plan>)> {
    let priced = terms.reserve.0 > 0 && terms.reserve.to_f64() <= limits::RATE;
    ensure!(priced, "the call's reserve price is past the limits");
    kept.take_if(|menu| !menu.serves(day, terms, question));
    let menu = kept.get_or_insert_with(|| Menu::new(day, terms, question));
    Ok(
        match bidder::answer(&menu.steps, question.need, question.ask) {
            BidderAnswer::Bid(bid) => (bid, Vec::new()),
            BidderAnswer::Take(at) => (
                CallBid::Commit(menu.changes[at].clone()),
                vec![menu.plans[at].clone()],
            ),
        },
    )
}

fn step(&Reduction { energy, cost, .. }: &Reduction) -> CallStep {
    CallStep { energy, cost }
}

fn request(terms: &CallTerms, question: &CallQuestion) -> ReductionRequest {
    ReductionRequest {
        from: terms.from,
        window: terms.window.clone(),
        room: question.room.to_vec(),
        prices: question.prices.clone(),
        most_price: terms.reserve,
        most_steps: MOST_STEPS,
        need: Some(menus::in_whole_lots(CallNeed {
            energy: question.need,
            reserve: terms.reserve,
        })),
        most_rebound: Some(MOST_REBOUND),
    }
}
