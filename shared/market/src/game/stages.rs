//! Each mechanism is a list of stages, which follow the declarations and precede the certificate.

use jiff::Timestamp;
use wattcommons_model::{Mechanism, Quote, Terms};
use wattcommons_protocol::{MarketEvent, MarketStatus};

use super::{Game, OperatorStep, Player};

/// A home that has been held this many times takes no more turns on the cost, so the game ends.
const MOST_HOLDS: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Homes take turns to move, until none has a better plan.
    Play,
    /// The operator quotes prices of its choice.
    Search,
    /// The operator says which bids win, and homes take them up.
    Award,
    /// Unless the plans are an equilibrium already, homes take turns to lower the community's cost.
    Repair,
    /// The prices that follow from the search are posted, and homes' answers bind.
    Post,
    /// Homes take turns for as long as the feeder is overloaded.
    Relieve,
    /// Homes bid at the final total's marginal prices. The prices from the operator's search are
    /// then billed only if they clear the market better than these.
    Check,
    /// Homes plan at one flat price.
    Flat,
    /// Every home is quoted the prices that follow from the flat-price plans, and declares a load
    /// or opts out.
    Commit,
    /// Homes take turns to lower the cost of sharing. A home that would pay more than alone is put
    /// back on its own plan, and from then on moves only within what sharing saves it.
    Share,
    /// Homes take turns to flatten the load, within what that may cost.
    Flatten,
    /// Each home that would still pay more than alone is held at its own plan.
    Protect,
}

fn stages(terms: &Terms) -> &'static [Stage] {
    use Stage::{Award, Check, Commit, Flat, Play, Post, Relieve, Repair, Search};
    match terms.market.mechanism {
        _ if terms.sharing().is_some() => &[Stage::Share, Stage::Flatten, Stage::Protect],
        Mechanism::BestResponse => &[Play],
        Mechanism::Auction => &[Search, Award, Repair, Check],
        Mechanism::PriceIteration => &[Search, Repair, Check],
        Mechanism::Stackelberg => &[Search, Post, Relieve],
        Mechanism::ReverseStackelberg => &[Search, Award, Repair, Post, Relieve],
        Mechanism::OneShot => &[Flat, Commit],
    }
}

impl Game {
    /// Returns the current stage. `None` while homes declare, and when the mechanism has run to its
    /// end.
    pub fn stage(&self) -> Option<Stage> {
        let stage = stages(self.terms()).get(self.stage).copied();
        stage.filter(|_| !self.is_declaring())
    }

    pub(super) fn mechanism(&self) -> Mechanism {
        self.terms().market.mechanism
    }

    pub(super) fn has_stage(&self, stage: Stage) -> bool {
        stages(self.terms()).contains(&stage)
    }

    /// Whether this stage's rounds ask the home.
    pub(super) fn asks(&self, player: &Player) -> bool {
        if self.stage() == Some(Stage::Commit) {
            return !player.is_absent();
        }
        if self.stage() == Some(Stage::Share) && player.holds >= MOST_HOLDS {
            return false;
        }
        let discloses = matches!(
            self.stage(),
            Some(Stage::Search | Stage::Award | Stage::Repair)
        );
        player.is_active() && !(discloses && player.withheld)
    }

    /// Returns the step that is due between two rounds.
    pub(super) fn due(&self) -> OperatorStep {
        let quoted = |quote: Quote| {
            let round = self.round + 1;
            OperatorStep::Record(MarketEvent::Quoted { round, quote })
        };
        match self.stage() {
            Some(Stage::Search) if self.may_search() => OperatorStep::Search,
            Some(Stage::Search) => OperatorStep::Record(MarketEvent::SearchEnded),
            Some(Stage::Award) => OperatorStep::Award,
            Some(Stage::Post) => quoted(self.posting()),
            Some(Stage::Flat | Stage::Commit) => quoted(self.signal()),
            Some(Stage::Check) => quoted(Quote::trial(self.capped_marginals(&self.total))),
            Some(Stage::Flatten) if self.is_flat_enough() => {
                OperatorStep::Record(MarketEvent::SearchEnded)
            }
            Some(Stage::Play | Stage::Repair | Stage::Relieve | Stage::Share | Stage::Flatten) => {
                OperatorStep::Record(self.next_round())
            }
            Some(Stage::Protect) | None => OperatorStep::Certify,
        }
    }

    pub(super) fn stop(&self, now: Timestamp) -> Option<MarketStatus> {
        let stopped = match self.stage() {
            None if self.is_declaring() => return None,
            None => Some(self.sharing.ending.unwrap_or_else(|| self.verdict())),
            Some(Stage::Play) => self.end_of_turns(),
            Some(_) => None,
        };
        let is_cut_off = || self.is_late(now) && self.holdable().is_empty();
        stopped.or_else(|| is_cut_off().then_some(MarketStatus::Deadline))
    }

    /// Advances past each stage that is over, or has nothing to do.
    pub(super) fn pass_stages(&mut self) {
        let may_pass = self.queue.current().is_none() && self.closing().is_none();
        while may_pass && self.stage().is_some_and(|it| self.is_over(it)) {
            if self.stage() == Some(Stage::Share) {
                self.end_sharing_rounds();
            }
            self.stage += 1;
            (self.stage_has_run, self.toll_rounds, self.best_tolls) = (false, 0, None);
            // A new epoch starts, so that a home's answer in one stage that it has no move does not
            // count in the next.
            self.epoch += 1;
        }
    }

    fn is_over(&self, stage: Stage) -> bool {
        match stage {
            Stage::Play => false,
            Stage::Share => self.end_of_turns().is_some() && self.holdable().is_empty(),
            Stage::Flatten => {
                self.sharing.is_flat || self.is_out_of_rounds() || self.active().next().is_none()
            }
            Stage::Protect => self.holdable().is_empty(),
            Stage::Search | Stage::Post | Stage::Check | Stage::Flat | Stage::Commit => {
                self.stage_has_run
            }
            Stage::Award => self.stage_has_run || self.active().next().is_none(),
            Stage::Repair => {
                (!self.stage_has_run && self.is_efficient()) || self.end_of_turns().is_some()
            }
            Stage::Relieve => !self.needs_relief() || self.end_of_turns().is_some(),
        }
    }
}
