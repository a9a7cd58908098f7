//! Folds a day's records into the game, and checks that each is what the rules call for.

use std::collections::BTreeSet;

use wattcommons_model::{Money, Wh, add_load, subtract_load};
use wattcommons_protocol::{
    Answer, Closing, Fallback, Head, MarketEvent, MarketRecord, Offer, Opening, Refusal, Reply,
    Signed,
};

use super::ruling::AnswerRuling;
use super::sharing::SharingPlay;
use super::{Game, GamePhase, Player, Queue, Stage};
use crate::{BreachKind, Roster, RuleFault};

impl Game {
    pub(crate) fn open(
        record: &MarketRecord,
        opening: &Opening,
        roster: &Roster,
    ) -> Result<Self, RuleFault> {
        opening
            .terms
            .check()
            .map_err(|invalid| RuleFault::out_of_turn(format!("opens a day whose {invalid}")))?;
        RuleFault::unless(record.date == Some(opening.terms.day.date()), || {
            "opens a day with the terms of another".into()
        })?;
        let sharing = opening.terms.sharing();
        RuleFault::unless(sharing.is_none_or(|it| it.rules.members.is_empty()), || {
            "opens a day with single homes' terms, which every home would be sent".into()
        })?;
        RuleFault::unless(!roster.members.is_empty(), || {
            "opens a day with no members".into()
        })?;
        let nothing = vec![Wh(0); opening.terms.day.slots()];
        let players = roster.members.keys().map(|id| Player {
            id: id.clone(),
            baseline: nothing.clone(),
            standing: Offer {
                load: nothing.clone(),
                own_cost: Money(0),
            },
            alone: None,
            holds: 0,
            allowance: Money(0),
            flexible: false,
            silent: false,
            unasked: false,
            contradicted: false,
            withheld: false,
            divisible: false,
            bids: Vec::new(),
            award: Vec::new(),
            stayer: None,
            strikes: 0,
            last_stay: None,
        });
        let count = roster.members.len();
        Ok(Self {
            opened: record.clone(),
            opening: opening.clone(),
            rule_set: roster.rule_set,
            fallbacks: Vec::new(),
            players: players.collect(),
            queue: Queue {
                order: (0..count).collect(),
                next: 0,
                wave_size: count,
                wave_end: count,
                wave_total: nothing.clone(),
                turn: 0,
            },
            total: nothing.clone(),
            baseline_total: nothing,
            phase: GamePhase::Declaring,
            round: 0,
            movers: 0,
            epoch: 0,
            visited: BTreeSet::new(),
            least_potential: None,
            cycled: false,
            stage: 0,
            stage_has_run: false,
            toll_rounds: 0,
            best_tolls: None,
            repairs: 0,
            trials: Vec::new(),
            awarded: None,
            posted: None,
            probes: Vec::new(),
            sharing: SharingPlay::new(opening.terms.day.slots()),
        })
    }

    pub(crate) fn apply(
        &mut self,
        record: &MarketRecord,
        roster: &Roster,
    ) -> Result<(), RuleFault> {
        let under_way = self.queue.current().is_none() && self.status(record.at).is_none();
        match &record.event {
            MarketEvent::RoundStarted { round, .. } | MarketEvent::Quoted { round, .. }
                if !under_way =>
            {
                Err(RuleFault::out_of_turn(format!(
                    "starts round {round} when it is not due"
                )))
            }
            MarketEvent::SearchEnded | MarketEvent::Awarded { .. } if !under_way => {
                Err(RuleFault::out_of_turn("clears bids when that is not due"))
            }
            MarketEvent::RoundStarted {
                round,
                wave,
                softness,
                tolls,
                steering,
            } => self.start_round(*round, *wave, *softness, tolls.as_deref(), *steering),
            MarketEvent::Contracted(members) => self.add_members(members),
            MarketEvent::FellBack(fallback) => self.note_fallback(fallback),
            MarketEvent::Held { households } => self.hold(households, record.at),
            MarketEvent::SearchEnded if self.stage() == Some(Stage::Flatten) => {
                self.sharing.is_flat = true;
                Ok(())
            }
            MarketEvent::Quoted { round, quote } => self.start_quote(*round, quote),
            MarketEvent::SearchEnded => self.end_search(),
            MarketEvent::Awarded { household, shares } => self.award(household, shares),
            MarketEvent::ProbeStarted { prices } => self.start_probe(prices, record.at),
            MarketEvent::Contradicted { first, second } => {
                self.note_contradiction(first, second, roster)
            }
            MarketEvent::Closed(closing) => self.finish(*closing, record),
            event => self.hear(event, roster),
        }?;
        self.pass_stages();
        Ok(())
    }

    fn note_fallback(&mut self, fallback: &Fallback) -> Result<(), RuleFault> {
        RuleFault::unless(self.is_declaring() && self.queue.next == 0, || {
            "tells of a fallback after homes have declared".into()
        })?;
        let is_sound = (1..=self.terms().day.slots()).contains(&fallback.slots)
            && fallback.repeats.is_none_or(|date| date < self.date())
            && fallback.clone().tidied() == *fallback;
        RuleFault::unless(is_sound, || "tells of a malformed fallback".into())?;
        self.fallbacks.push(fallback.clone());
        Ok(())
    }

    fn hear(&mut self, event: &MarketEvent, roster: &Roster) -> Result<(), RuleFault> {
        let index = self
            .queue
            .current()
            .ok_or_else(|| RuleFault::out_of_turn("holds a home's turn when none is due"))?;
        let player = &self.players[index];
        if let Some(message) = event.message() {
            self.check_message(player, message, roster)?;
        }
        let ruling = self.ruling(player, event.message().map(|message| &message.answer));
        match (event, ruling) {
            (MarketEvent::Declared { .. }, AnswerRuling::Declared(baseline, flexible)) => {
                self.declare(index, &baseline.load, baseline.clone(), flexible)
            }
            (
                MarketEvent::Declared { .. },
                AnswerRuling::DeclaredAlone(baseline, alone, flexible),
            ) => {
                self.declare(index, baseline, alone.clone(), flexible);
                self.players[index].alone = Some(alone.clone());
            }
            (
                MarketEvent::Silent {
                    household,
                    forecast,
                    unasked,
                    ..
                },
                AnswerRuling::Missed | AnswerRuling::Refused(_),
            ) if self.is_declaring()
                && *household == player.id
                && self.can_take(player, forecast) =>
            {
                self.declare(
                    index,
                    forecast,
                    Offer {
                        load: forecast.clone(),
                        own_cost: Money(0),
                    },
                    false,
                );
                (self.players[index].silent, self.players[index].unasked) = (true, *unasked);
            }
            (MarketEvent::Moved { .. }, AnswerRuling::Moved(offer)) => {
                self.note_choice(index, event);
                self.take_response(index, Some(offer), true);
                self.set_standing_plan(index, offer.clone());
                self.players[index].strikes = 0;
                self.movers += 1;
                self.repairs += u32::from(matches!(self.phase, GamePhase::Playing { .. }));
            }
            (MarketEvent::Bid { .. }, AnswerRuling::Bid(bid)) => self.take_bid(index, bid),
            (MarketEvent::Stayed { .. }, AnswerRuling::Stayed(proven)) => {
                self.note_choice(index, event);
                self.take_response(index, None, proven);
                (self.players[index].last_stay, self.players[index].strikes) =
                    (Some((self.epoch, proven)), 0);
            }
            (MarketEvent::Reported { .. }, AnswerRuling::Reported(report)) => {
                self.probes
                    .last_mut()
                    .into_iter()
                    .for_each(|probe| probe.reports.push(report.clone()));
            }
            (MarketEvent::Refused { reason, .. }, AnswerRuling::Refused(due))
                if *reason == due && !self.is_declaring() =>
            {
                self.players[index].strikes = if due == Refusal::NoGain {
                    0
                } else {
                    player.strikes + 1
                };
            }
            (MarketEvent::Missed { household }, AnswerRuling::Missed)
                if *household == player.id && !self.is_declaring() =>
            {
                self.players[index].strikes += 1;
            }
            _ => return Err(self.wrong_ruling(player, event)),
        }
        self.advance();
        Ok(())
    }

    fn check_message(
        &self,
        player: &Player,
        message: &Signed<Reply>,
        roster: &Roster,
    ) -> Result<(), RuleFault> {
        let home = &message.household;
        let fault = |rule, problem| Err(RuleFault(rule, problem));
        if !roster.signed(message) {
            fault(
                BreachKind::ForgedMessage,
                format!("holds a message that {home} did not sign"),
            )
        } else if (&message.community, message.date, message.turn)
            != (&roster.community, self.date(), self.turn())
        {
            let Reply {
                community,
                date,
                turn,
                ..
            } = &**message;
            fault(
                BreachKind::ReusedMessage,
                format!(
                    "uses, in turn {} of {}, a message that {home} signed for turn {turn} of {date} in {community}",
                    self.turn(),
                    self.date()
                ),
            )
        } else if *home != player.id {
            fault(
                BreachKind::ReusedMessage,
                format!(
                    "uses a message of {home} when it is the turn of {}",
                    player.id
                ),
            )
        } else if message.seen != self.ask(player).digest(self.opening_hash(), self.turn()) {
            fault(
                BreachKind::WrongQuestion,
                format!(
                    "shows that {home} was told terms, a total or prices that do not follow from the record"
                ),
            )
        } else {
            Ok(())
        }
    }

    fn wrong_ruling(&self, player: &Player, event: &MarketEvent) -> RuleFault {
        let home = &player.id;
        let gain = match event.message().map(|message| &message.answer) {
            Some(Answer::Move(offer))
                if matches!(self.phase, GamePhase::Playing { .. })
                    && self.terms().sharing().is_none()
                    && self.can_take(player, &offer.load)
                    && self
                        .objective()
                        .allows(&player.standing.load, &offer.load, &self.total)
                    && offer.own_cost.0.unsigned_abs() < 1 << 60 =>
            {
                self.gain(player, offer, &self.total)
                    .and_then(|gain| gain.round())
                    .ok()
            }
            _ => None,
        };
        let epsilon = self.terms().market.epsilon;
        let problem = match (event, gain) {
            (MarketEvent::Moved { .. }, Some(gain)) => format!(
                "accepts a move of {home} that gains {gain}, which is not more than epsilon ({epsilon})"
            ),
            (_, Some(gain)) if gain > epsilon => format!(
                "refuses a move of {home} that gains {gain}, which is more than epsilon ({epsilon})"
            ),
            _ => format!("is not the ruling that the rules give in the turn of {home}"),
        };
        RuleFault(BreachKind::WrongRuling, problem)
    }

    /// Notes a home's baseline, and the plan with which it starts.
    fn declare(&mut self, index: usize, baseline: &[Wh], first: Offer, flexible: bool) {
        add_load(&mut self.baseline_total, baseline);
        (self.players[index].baseline, self.players[index].flexible) =
            (baseline.to_vec(), flexible);
        if flexible && self.keeps_bids() {
            self.players[index].bids = vec![(first.digest(), first.clone())];
        }
        self.set_standing_plan(index, first);
    }

    pub(super) fn set_standing_plan(&mut self, index: usize, offer: Offer) {
        self.note_shared_load(index, &offer);
        let player = &mut self.players[index];
        subtract_load(&mut self.total, &player.standing.load);
        add_load(&mut self.total, &offer.load);
        player.standing = offer;
        self.epoch += 1;
    }

    fn note_contradiction(
        &mut self,
        first: &Signed<Reply>,
        second: &Signed<Reply>,
        roster: &Roster,
    ) -> Result<(), RuleFault> {
        let question = |reply: &Reply| {
            (
                reply.community.clone(),
                reply.date,
                reply.household.clone(),
                reply.turn,
                reply.seen,
            )
        };
        let answers = [first, second]
            .iter()
            .all(|message| roster.signed(message) && message.answer != Answer::Hello);
        let shown = answers
            && question(first) == question(second)
            && first.date == self.date()
            && first.answer != second.answer;
        let Some(index) = self.index(&first.household).filter(|_| shown) else {
            let problem = format!(
                "accuses {} of two answers to one question, which its messages do not show",
                first.household
            );
            return Err(RuleFault(BreachKind::WrongRuling, problem));
        };
        self.players[index].contradicted = true;
        Ok(())
    }

    fn finish(&mut self, closing: Closing, record: &MarketRecord) -> Result<(), RuleFault> {
        let due = self
            .close(record.at)
            .ok_or_else(|| RuleFault::out_of_turn("closes the day before the game has stopped"))?;
        if closing != due {
            let figures = |closing: Closing| {
                let or_none = |amount: Option<Money>| {
                    amount.map_or_else(|| "none".to_owned(), |amount| amount.to_string())
                };
                let Closing {
                    status,
                    rounds,
                    baseline_cost,
                    cost,
                    ..
                } = closing;
                let clearing = closing.clearing.map(|it| {
                    format!(
                        ", gap {}, {} repairs, {} withheld",
                        or_none(it.gap),
                        it.repairs,
                        it.withheld
                    )
                });
                let overload = closing.overload.map(|it| {
                    format!(
                        ", overload {} kWh of which {} unavoidable",
                        it.excess, it.unavoidable
                    )
                });
                format!(
                    "{status} in {rounds} rounds, baseline {baseline_cost}, cost {cost}, bound {}, gain {}{}{}",
                    or_none(closing.lower_bound),
                    or_none(closing.max_gain),
                    clearing.unwrap_or_default(),
                    overload.unwrap_or_default()
                )
            };
            return Err(RuleFault(
                BreachKind::WrongResult,
                format!(
                    "closes the day with {}, but the record gives {}",
                    figures(closing),
                    figures(due)
                ),
            ));
        }
        self.phase = GamePhase::Closed {
            closing,
            at: Head::of(record),
        };
        self.queue.restart(Vec::new(), 0, &self.total);
        Ok(())
    }
}
