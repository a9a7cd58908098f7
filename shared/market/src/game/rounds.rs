//! Rounds in which homes take turns: their order and waves, the warm-up that first softens a peak
//! charge, and the test of whether the game has stopped.

use wattcommons_model::sharing::Steering;
use wattcommons_model::{Charge, Rate, TurnOrder, Wh};
use wattcommons_protocol::{Hash, MarketEvent, MarketStatus};

use super::{Game, GamePhase, Player, Stage};
use crate::RuleFault;

/// A round asks the flexible homes in about this many waves.
const WAVES: usize = 10;
/// The warm-up divides its softness by this at each step.
const SOFTNESS_DIVISOR: i64 = 4;
/// The warm-up lowers its softness once a round moves no more than one home in this many.
pub(super) const HOMES_PER_MOVER: usize = 10;
/// The warm-up ends when its softness falls to the baseline's peak divided by this.
const LEAST_SOFTNESS_PARTS: i64 = 100;
/// A game whose potential has reached no new low in this many rounds counts as a cycle.
const ROUNDS_WITHOUT_PROGRESS: u32 = 5;

impl Game {
    /// Returns the reason why homes take no more turns, or `None` while the rounds go on.
    pub(super) fn end_of_turns(&self) -> Option<MarketStatus> {
        let between_rounds = self.queue.current().is_none();
        let steered = self.softness().is_some()
            || self.sharing.steering.width() > Wh(0)
            || self.tolls().is_some()
            || self.needs_relief();
        let nobody = self.active().next().is_none() && self.softness().is_none();
        if between_rounds && (nobody || !steered && self.is_at_rest()) {
            Some(self.kind_of_rest())
        } else if self.cycled {
            Some(MarketStatus::Cycle)
        } else {
            (between_rounds && self.is_out_of_rounds()).then_some(MarketStatus::RoundLimit)
        }
    }

    pub(super) fn is_out_of_rounds(&self) -> bool {
        self.round >= self.terms().market.max_rounds
    }

    pub(super) fn next_round(&self) -> MarketEvent {
        let tenth = u32::try_from(self.active().count().div_ceil(WAVES)).unwrap_or(u32::MAX);
        let wave = self.terms().market.wave.unwrap_or(tenth);
        let softness = self.next_softness();
        MarketEvent::RoundStarted {
            round: self.round + 1,
            wave,
            softness,
            tolls: (softness.is_none() && self.needs_relief()).then(|| self.next_tolls()),
            steering: self.next_steering(),
        }
    }

    /// Checks and starts a round of turns. The rules leave the size of waves, the pace of the
    /// warm-up and the tolls to the operator, so that old records stay valid when those are tuned.
    pub(super) fn start_round(
        &mut self,
        round: u32,
        wave: u32,
        softness: Option<Wh>,
        tolls: Option<&[Rate]>,
        steering: Option<Steering>,
    ) -> Result<(), RuleFault> {
        let in_turns = matches!(
            self.stage(),
            Some(Stage::Play | Stage::Repair | Stage::Relieve | Stage::Share | Stage::Flatten)
        );
        let due = in_turns && round == self.round + 1;
        RuleFault::unless(due, || format!("starts round {round} when it is not due"))?;
        let market = &self.terms().market;
        RuleFault::unless(
            wave > 0 && market.wave.is_none_or(|agreed| agreed == wave),
            || format!("asks waves of {wave}, against the day's terms"),
        )?;
        let softest = if self.round == 0 && self.warms_up() {
            Wh(i64::MAX / 4)
        } else {
            self.softness().unwrap_or_default()
        };
        RuleFault::unless(
            softness.is_none_or(|softness| softness > Wh(0) && softness <= softest),
            || "softens the peak outside a warm-up".into(),
        )?;
        let fit = |tolls: &[Rate]| {
            tolls.len() == self.total.len()
                && tolls
                    .iter()
                    .all(|toll| (0..=Rate::MOST.0).contains(&toll.0))
        };
        RuleFault::unless(
            tolls.is_some() == (softness.is_none() && self.needs_relief()) && tolls.is_none_or(fit),
            || {
                "sets tolls that the feeder does not call for, or leaves out those that it does"
                    .into()
            },
        )?;
        self.steer(steering)?;

        self.epoch += u64::from((softness, tolls) != (self.softness(), self.tolls()));
        self.note_tolls();
        self.toll_rounds += u32::from(tolls.is_some());
        let tolls = tolls.map(<[Rate]>::to_vec);
        self.phase = GamePhase::Playing { softness, tolls };
        (self.round, self.movers, self.stage_has_run) = (round, 0, true);
        let order = self.order();
        self.queue.restart(order, wave as usize, &self.total);
        self.tell_wave();
        Ok(())
    }

    /// Moves the queue on after one home's turn, and starts the next wave or ends the round if that
    /// is due.
    pub(super) fn advance(&mut self) {
        self.queue.next += 1;
        if self.queue.next < self.queue.wave_end {
            return;
        }
        if !matches!(self.phase, GamePhase::Playing { .. }) {
            return self.end_trial();
        }
        if self.is_at_rest() || (self.tolls().is_some() && !self.is_overloaded()) {
            self.queue.order.truncate(self.queue.next);
        } else if self.queue.current().is_some() {
            self.queue.begin_wave(&self.total);
            self.tell_wave();
        } else if self.movers > 0
            && self.terms().sharing().is_none()
            && self.softness().is_none()
            && self.tolls().is_none()
            && self.terms().tariff.export_price.is_some()
        {
            // Plans can cycle only under an export price. Without one, each move lowers the game's
            // potential.
            let plans: Vec<Hash> = self
                .players
                .iter()
                .map(|player| player.standing.digest())
                .collect();
            self.cycled = !self.visited.insert(Hash::of_numbers(
                &plans.iter().map(Hash::bytes).collect::<Vec<_>>(),
                [],
            )) || self.note_wandering();
        }
    }

    /// Notes the potential that this round has left, and returns whether the game only wanders. With
    /// many homes the plans can go round for ever without being the very same twice.
    fn note_wandering(&mut self) -> bool {
        let applies = self.rule_set.ends_wandering_games() && self.objective().is_own_bill();
        let Some(potential) = self.potential().ok().filter(|_| applies) else {
            return false;
        };
        let epsilon = self.terms().market.epsilon;
        let least = self
            .least_potential
            .filter(|(least, _)| *least - epsilon <= potential);
        let (_, round) = *self
            .least_potential
            .insert(least.unwrap_or((potential, self.round)));
        self.round - round >= ROUNDS_WITHOUT_PROGRESS
    }

    /// Whether every home that is still asked has declined to move since the last change.
    fn is_at_rest(&self) -> bool {
        self.active().all(|index| {
            self.players[index]
                .last_stay
                .is_some_and(|(epoch, _)| epoch == self.epoch)
        })
    }

    fn kind_of_rest(&self) -> MarketStatus {
        let is_missed = |player: &Player| player.is_absent() && !self.lacks_agent(player);
        if self.players.iter().any(is_missed) {
            MarketStatus::SilentHomes
        } else if self.active().all(|index| {
            // A home that was held is not free to make every move that gains.
            let player = &self.players[index];
            player.holds > 0 || player.last_stay.is_some_and(|(_, proven)| proven)
        }) {
            MarketStatus::Equilibrium
        } else {
            MarketStatus::Unproven
        }
    }

    /// Returns this round's order of play. A shuffle sorts by a hash, so that a verifier in any
    /// programming language gets the same order.
    fn order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = self.active().collect();
        if self.terms().market.order == TurnOrder::Shuffled {
            let prefix = format!("{} {} {} ", self.opening.seed, self.date(), self.round);
            order.sort_by_cached_key(|&index| {
                Hash::of(format!("{prefix}{}", self.players[index].id).as_bytes())
            });
        }
        order
    }

    fn warms_up(&self) -> bool {
        self.terms().market.warm_up
            && matches!(self.terms().tariff.charge, Charge::Peak { per_kw } if per_kw.0 > 0)
    }

    fn next_softness(&self) -> Option<Wh> {
        let peak = self.baseline_total.iter().copied().max()?;
        let softness = match self.softness() {
            None if self.round == 0 && self.warms_up() => Wh(peak.0 * SOFTNESS_DIVISOR),
            None => return None,
            Some(softness) if self.movers * HOMES_PER_MOVER <= self.active().count() => {
                Wh(softness.0 / SOFTNESS_DIVISOR)
            }
            Some(softness) => softness,
        };
        // The warm-up may use at most half of `max_rounds`, so that the rest are played on the real
        // tariff.
        (softness.0 > (peak.0 / LEAST_SOFTNESS_PARTS).max(0)
            && self.round < self.terms().market.max_rounds / 2)
            .then_some(softness)
    }
}
