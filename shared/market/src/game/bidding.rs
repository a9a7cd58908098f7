//! Rounds in which homes answer prices, and the award of their bids.

use wattcommons_model::{
    Exact, HouseholdId, Mechanism, Overflow, Quote, Wh, add_load, subtract_load, worth,
};
use wattcommons_protocol::{BidShare, DemandBid, MarketEvent, Offer};

use super::{Game, GamePhase, OperatorStep, Player, Stage};
use crate::{BreachKind, RuleFault};

/// The most homes among which a Stackelberg leader keeps each bid. With more, the combinations of
/// their plans would be too many for the leader to try.
const MOST_RECALLED_HOMES: usize = 32;

/// One round in which the operator quotes prices, with the sums of the homes' answers.
#[derive(Clone, Debug)]
pub struct PriceRound {
    pub quote: Quote,
    /// The community's load, with each home at the plan that it answered, or else at its standing
    /// plan.
    pub total: Vec<Wh>,
    pub own_costs: Exact,
    /// The number of homes whose plan changed in this round.
    pub movers: usize,
    /// The bids that no earlier round had. Each is a home's index in [`Game::players`], and the
    /// bid's index in that home's `bids`.
    pub new_bids: Vec<(usize, usize)>,
    /// A lower bound, according to this round's bids, on the community's cost plus homes' own costs
    /// under any plan within the feeder's limit.
    pub bound: Option<Exact>,
    /// Whether every home that has bid so far can run a blend of its bids.
    pub divisible: bool,
    /// What each home's bid costs it at these prices, by the home's index. `None` for a home that
    /// did not bid.
    pub(super) least: Vec<Option<Exact>>,
    /// Whether every home that was asked has answered, and its planner has proven its answer best.
    pub(super) proven: bool,
    unanswered: usize,
}

impl Game {
    /// Returns the finished rounds of prices, in order.
    pub fn trials(&self) -> &[PriceRound] {
        &self.trials
    }

    /// Returns the index of the home whose award is recorded next.
    pub fn next_awardee(&self) -> Option<usize> {
        let from = self.awarded.map_or(0, |last| last + 1);
        (from..self.players.len()).find(|index| self.asks(&self.players[*index]))
    }

    /// Whether each home's bids are kept, to award them or for a Stackelberg leader to learn from.
    pub fn keeps_bids(&self) -> bool {
        let is_small = self.players.len() <= MOST_RECALLED_HOMES;
        self.has_stage(Stage::Award) || (self.mechanism() == Mechanism::Stackelberg && is_small)
    }

    /// Whether the search may quote more prices. It may use half of `max_rounds`, so that the rest
    /// are left for a repair.
    pub(super) fn may_search(&self) -> bool {
        self.active().next().is_some() && self.round < self.terms().market.max_rounds.div_ceil(2)
    }

    pub(super) fn start_quote(&mut self, round: u32, quote: &Quote) -> Result<(), RuleFault> {
        RuleFault::unless(round == self.round + 1, || {
            format!("starts round {round} when it is not due")
        })?;
        let is_due = match self.due() {
            OperatorStep::Search => self.may_quote(quote),
            OperatorStep::Record(MarketEvent::Quoted { quote: due, .. }) => due == *quote,
            _ => return Err(RuleFault::out_of_turn("quotes prices when none are due")),
        };
        if !is_due {
            let problem = "quotes prices that the day's terms and the record do not allow";
            return Err(RuleFault(BreachKind::WrongQuestion, problem.into()));
        }
        if matches!(self.stage(), Some(Stage::Post | Stage::Commit)) {
            self.posted = Some(self.pricing_of(quote));
        }
        let order: Vec<usize> = self.active().collect();
        self.phase = GamePhase::Quoting(Box::new(PriceRound {
            quote: quote.clone(),
            total: self.total.clone(),
            own_costs: self.own_costs(),
            movers: 0,
            new_bids: Vec::new(),
            bound: None,
            divisible: self.trials.last().is_none_or(|trial| trial.divisible),
            least: vec![None; self.players.len()],
            proven: true,
            unanswered: order.len(),
        }));
        self.stage_has_run = self.stage() != Some(Stage::Search);
        self.start_wave(order);
        self.end_trial();
        Ok(())
    }

    pub(super) fn end_search(&mut self) -> Result<(), RuleFault> {
        RuleFault::unless(self.stage() == Some(Stage::Search), || {
            "ends a search when none is under way".into()
        })?;
        self.stage_has_run = true;
        Ok(())
    }

    /// Checks and notes one home's award. The last award starts the round in which homes take up
    /// their winning bids.
    pub(super) fn award(
        &mut self,
        household: &HouseholdId,
        shares: &[BidShare],
    ) -> Result<(), RuleFault> {
        let due = self.next_awardee().filter(|index| {
            self.stage() == Some(Stage::Award) && self.players[*index].id == *household
        });
        let index = due.ok_or_else(|| {
            RuleFault::out_of_turn(format!("awards {household} when it is not due"))
        })?;
        let player = &mut self.players[index];
        let most = if player.divisible { BidShare::MOST } else { 1 };
        let is_bid = |share: &BidShare| share.parts > 0 && player.bid_with(share).is_some();
        if !(1..=most).contains(&shares.len()) || !shares.iter().all(is_bid) {
            let problem = format!("awards {household} a plan that it did not bid");
            return Err(RuleFault(BreachKind::WrongRuling, problem));
        }
        (player.award, self.awarded) = (shares.to_vec(), Some(index));
        if self.next_awardee().is_none() {
            (self.phase, self.stage_has_run) = (GamePhase::Awarding, true);
            self.start_wave(self.active().collect());
        }
        Ok(())
    }

    /// Adds a home's bid to the current round of prices. `bid` is `None` for a home that withholds
    /// its responses.
    pub(super) fn take_bid(&mut self, index: usize, bid: Option<&DemandBid>) {
        let keeps_bids = self.keeps_bids() && self.stage() == Some(Stage::Search);
        let GamePhase::Quoting(trial) = &mut self.phase else {
            return;
        };
        let player = &mut self.players[index];
        (player.strikes, trial.unanswered) = (0, trial.unanswered - 1);
        let Some(bid) = bid else {
            player.withheld = true;
            return;
        };
        player.divisible = bid.divisible;
        trial.divisible &= bid.divisible;
        trial.proven &= bid.proven;
        trial.least[index] = cost_at(&trial.quote, &bid.offer).ok();
        trial.replace(&player.standing, &bid.offer);
        let digest = bid.offer.digest();
        if keeps_bids && player.bids.iter().all(|(known, _)| *known != digest) {
            trial.new_bids.push((index, player.bids.len()));
            player.bids.push((digest, bid.offer.clone()));
        }
    }

    /// Adds a home's answer to a binding quote to the current round of prices. `offer` is `None` if
    /// the home stays, and `proven` says whether its answer is proven best.
    pub(super) fn take_response(&mut self, index: usize, offer: Option<&Offer>, proven: bool) {
        if let GamePhase::Quoting(trial) = &mut self.phase {
            trial.unanswered -= 1;
            trial.proven &= proven;
            if let Some(offer) = offer {
                trial.movers += 1;
                trial.replace(&self.players[index].standing, offer);
            }
        }
    }

    /// Moves the current round of prices to `trials` once its last home has been heard, and works
    /// out its lower bound.
    pub(super) fn end_trial(&mut self) {
        let (GamePhase::Quoting(trial), None) = (&self.phase, self.queue.current()) else {
            return;
        };
        let mut trial = (**trial).clone();
        trial.proven &= trial.unanswered == 0;
        if !trial.quote.binding && trial.unanswered == 0 {
            let homes = self
                .players
                .iter()
                .zip(&trial.least)
                .map(|(player, least)| {
                    let standing = cost_at(&trial.quote, &player.standing)?;
                    Ok(least.map_or(standing, |least| least.min(standing)))
                });
            let supply = self.terms().least_net_cost(&trial.quote.prices);
            trial.bound = Exact::sum(homes.chain([supply])).ok();
        }
        self.trials.push(trial);
        self.phase = GamePhase::Waiting;
    }

    /// Whether the rules allow the operator this quote in a search. Any prices within the cap are
    /// allowed. Only price iteration may add slopes to damp the answers, and a quote binds exactly
    /// when it has slopes.
    fn may_quote(&self, quote: &Quote) -> bool {
        let cap = self.terms().price_cap(&self.baseline_total).0;
        quote.fits(self.total.len())
            && quote.prices.iter().all(|it| (-cap..=cap).contains(&it.0))
            && quote.binding != quote.slopes.is_empty()
            && (!quote.binding || self.mechanism() == Mechanism::PriceIteration)
    }

    fn start_wave(&mut self, order: Vec<usize>) {
        (self.round, self.movers) = (self.round + 1, 0);
        let everyone = order.len();
        self.queue.restart(order, everyone, &self.total);
    }
}

impl PriceRound {
    fn replace(&mut self, old: &Offer, new: &Offer) {
        subtract_load(&mut self.total, &old.load);
        add_load(&mut self.total, &new.load);
        self.own_costs.0 += (new.own_cost - old.own_cost).exact().0;
    }
}

impl Player {
    pub(super) fn bid_with(&self, share: &BidShare) -> Option<&Offer> {
        let mut bids = self.bids.iter();
        bids.find_map(|(digest, offer)| (*digest == share.bid).then_some(offer))
    }
}

/// Returns what a plan costs its home at the quote's prices, with its own cost and without the
/// quote's slopes.
pub(super) fn cost_at(quote: &Quote, offer: &Offer) -> Result<Exact, Overflow> {
    worth(&quote.prices, &offer.load)?.plus(offer.own_cost.exact())
}
