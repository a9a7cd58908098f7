//! Plays a call among homes whose true menus are known, to measure a rule. Nothing here is written
//! to a journal.

use wattcommons_model::{Invalid, Money, Wh};
use wattcommons_protocol::{CallBid, CallStep, CallTerms};

use crate::bidder::{self, BidderAnswer};
use crate::{Call, CallNeed, CallOutcome, PlanBeforeCall, menus, worth};

/// The percentages of its true costs that a lying home tries stating.
pub const LIES: [i64; 6] = [50, 80, 125, 150, 200, 400];
/// The limit on steps times lots when `least_cost` chooses the size of its lots.
const MOST_WORK: usize = 400_000_000;

/// The homes' true menus, on which calls can be played. Each list is in the order of
/// `standing.participants`.
#[derive(Clone)]
pub struct CallSimulation<'a> {
    pub standing: PlanBeforeCall<'a>,
    pub menus: Vec<Vec<CallStep>>,
    /// For each step of each menu, the amended load less the standing load.
    pub changes: Vec<Vec<Vec<Wh>>>,
}

pub struct SimulatedCall {
    pub need: CallNeed,
    pub outcome: CallOutcome,
    pub turns: u32,
    /// Each home's cut, at its true cost.
    pub steps: Vec<CallStep>,
}

impl CallSimulation<'_> {
    /// Plays the call with every home bidding truthfully.
    pub fn play(&self, terms: &CallTerms) -> Result<SimulatedCall, Invalid> {
        self.stating(terms, &self.menus)
    }

    /// The most that one of the [`LIES`] gains a home over `honest`, while the others are truthful.
    pub fn best_lie(
        &self,
        terms: &CallTerms,
        honest: &SimulatedCall,
        home: usize,
    ) -> Result<Money, Invalid> {
        let (mut stated, mut best) = (self.menus.clone(), Money(0));
        for percent in LIES {
            for (stated, step) in stated[home].iter_mut().zip(&self.menus[home]) {
                stated.cost = Money(step.cost.0.saturating_mul(percent) / 100);
            }
            best = best.max(self.stating(terms, &stated)?.payoff(home) - honest.payoff(home));
        }
        Ok(best)
    }

    fn stating(
        &self,
        terms: &CallTerms,
        stated: &[Vec<CallStep>],
    ) -> Result<SimulatedCall, Invalid> {
        let call = Call::new(terms, self.standing.clone())?;
        let (need, mut steps) = (call.need(), vec![CallStep::default(); stated.len()]);
        let (outcome, turns) = call.simulate(|home, ask| {
            Some(match bidder::answer(&stated[home], need.energy, ask) {
                BidderAnswer::Bid(bid) => bid,
                BidderAnswer::Take(at) => {
                    steps[home] = self.menus[home][at];
                    CallBid::Commit(self.changes[home][at].clone())
                }
            })
        });
        for (step, part) in steps.iter_mut().zip(&outcome.parts) {
            if part.change.is_none() {
                *step = CallStep::default();
            }
        }
        Ok(SimulatedCall {
            need,
            outcome,
            turns,
            steps,
        })
    }
}

/// Returns the least social cost that these cuts allow, with a list of them for each home, and the
/// size of the lots that it is counted in.
pub fn least_cost(need: CallNeed, cuts: &[Vec<CallStep>]) -> (Money, Wh) {
    let steps: usize = cuts.iter().map(Vec::len).sum();
    menus::least_cost(need, cuts, (MOST_WORK / steps.max(1)).min(1 << 22))
}

impl SimulatedCall {
    /// What a home is paid, less what it is charged and what its cut costs it.
    pub fn payoff(&self, home: usize) -> Money {
        let part = &self.outcome.parts[home];
        part.payment + part.fixed - self.steps[home].cost
    }

    /// The homes' costs, and the reserve price on what is left uncut.
    pub fn social_cost(&self) -> Money {
        let uncut = worth(self.need.reserve, self.outcome.figures.shortfall);
        uncut + self.steps.iter().map(|step| step.cost).sum()
    }
}
