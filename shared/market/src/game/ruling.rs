//! The ruling on one home's answer.

use wattcommons_model::{Exact, Overflow, Rate, Wh, add_load, subtract_load, worth};
use wattcommons_protocol::{Answer, Demand, MarketEvent, Offer, Refusal, Reply, Report, Signed};

use super::{Game, Phase, Player, Stage};

/// The amounts that a home reports must stay below this, a billion in currency, so that sums of
/// them cannot overflow.
const LARGEST_MILLIONTHS: u64 = 1_000_000_000_000_000;
/// The most by which a one-shot declaration may differ from its plan in a slot, so that the planned
/// penalty cannot overflow.
const LARGEST_HEDGE: Wh = Wh(100_000);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ruling<'a> {
    Declared(&'a Offer, bool),
    Moved(&'a Offer),
    Stayed(bool),
    /// A bid, or `None` from a home that withholds its responses.
    Bid(Option<&'a Demand>),
    Reported(&'a Report),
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
            (Ruling::Refused(_) | Ruling::Missed, message) if self.is_declaring() => {
                let forecast = forecast().filter(|load| self.can_take(player, load));
                MarketEvent::Silent {
                    household,
                    forecast: forecast.unwrap_or_else(|| player.standing.load.clone()),
                    unasked: was_cut_short
                        && message.is_none()
                        && self.rule_set.spares_the_unasked(),
                    message,
                }
            }
            (Ruling::Missed, _) | (_, None) => MarketEvent::Missed { household },
            (Ruling::Declared(..), Some(message)) => MarketEvent::Declared { message },
            (Ruling::Moved(_), Some(message)) => MarketEvent::Moved { message },
            (Ruling::Stayed(_), Some(message)) => MarketEvent::Stayed { message },
            (Ruling::Bid(_), Some(message)) => MarketEvent::Bid { message },
            (Ruling::Reported(_), Some(message)) => MarketEvent::Reported { message },
            (Ruling::Refused(reason), Some(message)) => MarketEvent::Refused { message, reason },
        })
    }

    pub(super) fn ruling<'a>(&self, player: &Player, answer: Option<&'a Answer>) -> Ruling<'a> {
        let Some(answer) = answer else {
            return Ruling::Missed;
        };
        let sound = |offer: &Offer| {
            offer.own_cost.0.unsigned_abs() < LARGEST_MILLIONTHS
                && self.can_take(player, &offer.load)
        };
        match (&self.phase, answer) {
            (Phase::Declaring, Answer::Declare { baseline, flexible }) if sound(baseline) => {
                Ruling::Declared(baseline, *flexible)
            }
            (Phase::Playing { .. }, Answer::Stay { proven }) => Ruling::Stayed(*proven),
            (Phase::Playing { .. }, Answer::Move(offer)) if sound(offer) => {
                let gains = |total| {
                    self.objective()
                        .allows(&player.standing.load, &offer.load, total)
                        && self
                            .gain(player, offer, total)
                            .is_ok_and(|gain| gain > self.terms().market.epsilon.exact())
                };
                if gains(&self.total) {
                    Ruling::Moved(offer)
                } else if gains(&self.queue.wave_total) {
                    Ruling::Refused(Refusal::NoGain)
                } else {
                    Ruling::Refused(Refusal::Malformed)
                }
            }
            (Phase::Quoting(_), answer) if self.stage() == Some(Stage::Commit) => match answer {
                Answer::Join { offer, declared }
                    if sound(offer)
                        && declared.as_ref().is_none_or(|it| self.is_hedge(it, offer)) =>
                {
                    if *offer == player.standing {
                        Ruling::Stayed(false)
                    } else {
                        Ruling::Moved(offer)
                    }
                }
                Answer::OptOut => Ruling::Stayed(false),
                _ => Ruling::Refused(Refusal::Malformed),
            },
            (Phase::Quoting(trial), answer) => match (trial.quote.binding, answer) {
                (true, Answer::Move(offer)) if sound(offer) => Ruling::Moved(offer),
                (true, Answer::Stay { proven }) => Ruling::Stayed(*proven),
                (false, Answer::Bid(bid)) if sound(&bid.offer) => Ruling::Bid(Some(bid)),
                (false, Answer::Withhold) if self.mechanism().needs_consent() => Ruling::Bid(None),
                _ => Ruling::Refused(Refusal::Malformed),
            },
            // A home that is awarded a single bid must run exactly that bid. A home that is awarded
            // a blend rounds it to a plan itself.
            (Phase::Awarding, Answer::Move(offer)) if sound(offer) => match &player.award[..] {
                [only] if player.bid_with(only) != Some(offer) => {
                    Ruling::Refused(Refusal::Malformed)
                }
                _ => Ruling::Moved(offer),
            },
            (Phase::Probing { prices, .. }, Answer::Report(report))
                if self.is_sound_report(player, prices, report) =>
            {
                Ruling::Reported(report)
            }
            _ => Ruling::Refused(Refusal::Malformed),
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
    fn is_sound_report(&self, player: &Player, prices: &[Rate], report: &Report) -> bool {
        self.has_shape(&report.load)
            && report.least.0.unsigned_abs() < LARGEST_MILLIONTHS
            && report.max_gain.is_none_or(|gain| gain.0 >= 0)
            && worth(prices, &player.standing.load)
                .is_ok_and(|standing| report.least.exact() <= standing)
    }
}
