//! The ruling on one home's answer.

use wattcommons_model::{Exact, Overflow, Rate, Wh, add_load, subtract_load};
use wattcommons_protocol::{
    Answer, DemandBid, LeastCostReport, MarketEvent, Offer, Refusal, Reply, Signed,
};

use super::{Game, GamePhase, Player, Stage};

/// The amounts that a home reports must stay below this, a billion in currency, so that sums of
/// them cannot overflow.
const LARGEST_MILLIONTHS: u64 = 1_000_000_000_000_000;
/// The most by which a one-shot declaration may differ from its plan in a slot, so that the planned
/// penalty cannot overflow.
const LARGEST_HEDGE: Wh = Wh(100_000);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum AnswerRuling<'a> {
    Declared(&'a Offer, bool),
    /// A baseline, the best plan alone, and whether the home is flexible.
    DeclaredAlone(&'a [Wh], &'a Offer, bool),
    Moved(&'a Offer),
    Stayed(bool),
    /// A bid, or `None` from a home that withholds its responses.
    Bid(Option<&'a DemandBid>),
    Reported(&'a LeastCostReport),
    Refused(Refusal),
    Missed,
}

impl Game {
    /// Returns the event to record for the next home of the wave, given its answer or its silence,
    /// or `None` when no home is due. `forecast` stands in for a home that does not declare.
    /// `was_cut_short` says that the operator could not give the wave its full time.
    pub fn rule(
        &self,
        message: Option<Signed<Reply>>,
        forecast: impl FnOnce() -> Option<Vec<Wh>>,
        was_cut_short: bool,
    ) -> Option<MarketEvent> {
        let player = &self.players[self.queue.current()?];
        let household = player.id.clone();
        let ruling = self.ruling(player, message.as_ref().map(|message| &message.answer));
        Some(match (ruling, message.clone()) {
            (AnswerRuling::Refused(_) | AnswerRuling::Missed, message) if self.is_declaring() => {
                let forecast = forecast().filter(|load| self.can_take(player, load));
                MarketEvent::Silent {
                    household,
                    forecast: forecast.unwrap_or_else(|| player.standing.load.clone()),
                    unasked: was_cut_short
                        && message.is_none()
                        && self.rule_set.excuses_unasked_homes(),
                    message,
                }
            }
            (AnswerRuling::Missed, _) | (_, None) => MarketEvent::Missed { household },
            (AnswerRuling::Declared(..) | AnswerRuling::DeclaredAlone(..), Some(message)) => {
                MarketEvent::Declared { message }
            }
            (AnswerRuling::Moved(_), Some(message)) => MarketEvent::Moved { message },
            (AnswerRuling::Stayed(_), Some(message)) => MarketEvent::Stayed { message },
            (AnswerRuling::Bid(_), Some(message)) => MarketEvent::Bid { message },
            (AnswerRuling::Reported(_), Some(message)) => MarketEvent::Reported { message },
            (AnswerRuling::Refused(reason), Some(message)) => {
                MarketEvent::Refused { message, reason }
            }
        })
    }

    pub(super) fn ruling<'a>(
        &self,
        player: &Player,
        answer: Option<&'a Answer>,
    ) -> AnswerRuling<'a> {
        let Some(answer) = answer else {
            return AnswerRuling::Missed;
        };
        let sound = |offer: &Offer| {
            offer.own_cost.0.unsigned_abs() < LARGEST_MILLIONTHS
                && self.can_take(player, &offer.load)
        };
        let shares = self.terms().sharing().is_some();
        match (&self.phase, answer) {
            (GamePhase::Declaring, Answer::Declare { baseline, flexible })
                if !shares && sound(baseline) =>
            {
                AnswerRuling::Declared(baseline, *flexible)
            }
            (
                GamePhase::Declaring,
                Answer::DeclareAlone {
                    baseline,
                    alone,
                    flexible,
                },
            ) if shares
                && !self.lacks_agent(player)
                && sound(alone)
                && self.can_take(player, baseline) =>
            {
                AnswerRuling::DeclaredAlone(baseline, alone, *flexible)
            }
            (GamePhase::Playing { .. }, Answer::Move(offer)) if shares && sound(offer) => {
                self.shared_move_ruling(player, offer)
            }
            (GamePhase::Playing { .. }, Answer::Stay { proven }) => AnswerRuling::Stayed(*proven),
            (GamePhase::Playing { .. }, Answer::Move(offer)) if sound(offer) => {
                let gains = |total| {
                    self.objective()
                        .allows(&player.standing.load, &offer.load, total)
                        && self
                            .gain(player, offer, total)
                            .is_ok_and(|gain| gain > self.terms().market.epsilon.exact())
                };
                if gains(&self.total) {
                    AnswerRuling::Moved(offer)
                } else if gains(&self.queue.wave_total) {
                    AnswerRuling::Refused(Refusal::NoGain)
                } else {
                    AnswerRuling::Refused(Refusal::Malformed)
                }
            }
            (GamePhase::Quoting(_), answer) if self.stage() == Some(Stage::Commit) => {
                match answer {
                    Answer::Join { offer, declared }
                        if sound(offer)
                            && declared.as_ref().is_none_or(|it| self.is_hedge(it, offer)) =>
                    {
                        if *offer == player.standing {
                            AnswerRuling::Stayed(false)
                        } else {
                            AnswerRuling::Moved(offer)
                        }
                    }
                    Answer::OptOut => AnswerRuling::Stayed(false),
                    _ => AnswerRuling::Refused(Refusal::Malformed),
                }
            }
            (GamePhase::Quoting(trial), answer) => match (trial.quote.binding, answer) {
                (true, Answer::Move(offer)) if sound(offer) => AnswerRuling::Moved(offer),
                (true, Answer::Stay { proven }) => AnswerRuling::Stayed(*proven),
                (false, Answer::Bid(bid)) if sound(&bid.offer) => AnswerRuling::Bid(Some(bid)),
                (false, Answer::Withhold) if self.mechanism().needs_consent() => {
                    AnswerRuling::Bid(None)
                }
                _ => AnswerRuling::Refused(Refusal::Malformed),
            },
            // A home that is awarded a single bid must run exactly that bid. A home that is awarded
            // a blend rounds it to a plan itself.
            (GamePhase::Awarding, Answer::Move(offer)) if sound(offer) => match &player.award[..] {
                [only] if player.bid_with(only) != Some(offer) => {
                    AnswerRuling::Refused(Refusal::Malformed)
                }
                _ => AnswerRuling::Moved(offer),
            },
            (GamePhase::Probing { prices, .. }, Answer::Report(report))
                if self.is_sound_report(player, prices, report) =>
            {
                AnswerRuling::Reported(report)
            }
            _ => AnswerRuling::Refused(Refusal::Malformed),
        }
    }

    /// Whether a load has a value within the limits for each slot, and gives a total whose cost can
    /// be computed.
    pub(super) fn can_take(&self, player: &Player, load: &[Wh]) -> bool {
        self.has_shape(load) && {
            let mut total = self.total.clone();
            subtract_load(&mut total, &player.standing.load);
            add_load(&mut total, load);
            self.cost_of(&total).is_ok()
        }
    }

    pub(super) fn gain(
        &self,
        player: &Player,
        offer: &Offer,
        total: &[Wh],
    ) -> Result<Exact, Overflow> {
        let own = (player.standing.own_cost - offer.own_cost).exact();
        self.objective()
            .gain(&player.standing.load, &offer.load, total)?
            .plus(own)
    }

    fn is_hedge(&self, declared: &[Wh], offer: &Offer) -> bool {
        let mut slots = declared.iter().zip(&offer.load);
        self.has_shape(declared) && slots.all(|(it, load)| (*it - *load).abs() <= LARGEST_HEDGE)
    }

    fn has_shape(&self, load: &[Wh]) -> bool {
        load.len() == self.total.len() && load.iter().all(|energy| energy.within_limit())
    }

    /// Whether a report is well formed. Its least cost cannot be more than what the home's standing
    /// plan costs at the same prices.
    fn is_sound_report(&self, player: &Player, prices: &[Rate], report: &LeastCostReport) -> bool {
        self.has_shape(&report.load)
            && report.least.0.unsigned_abs() < LARGEST_MILLIONTHS
            && report.max_gain.is_none_or(|gain| gain.0 >= 0)
            && self
                .probed_cost(prices, &player.standing.load)
                .is_ok_and(|standing| report.least.exact() <= standing)
    }
}
