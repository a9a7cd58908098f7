//! Rounds: who plays when, how soft the peak is, and when the game has stopped.

use jiff::Timestamp;
use wattcommons_model::{Charge, Order, Wh};
use wattcommons_protocol::{Hash, MarketEvent, Status};

use super::{Game, Phase};
use crate::Fault;

/// A round asks the flexible homes in about this many waves.
const WAVES: usize = 10;
/// The warm-up divides its softness by this at each step.
const SHARPEN: i64 = 4;
/// It sharpens once a round moves no more than one home in this many.
const CALM: usize = 10;
/// It ends when the softness falls below the baseline's peak divided by this.
const SHARPEST: i64 = 100;

impl Game {
    /// Why the game has stopped, if it has.
    pub(super) fn status(&self, now: Timestamp) -> Option<Status> {
        let between_rounds = self.queue.current().is_none();
        match self.phase {
            Phase::Probing { status, .. } => Some(status),
            Phase::Closed { closing, .. } => Some(closing.status),
            _ if self.is_declaring() => None,
            _ if between_rounds && self.softness().is_none() && self.is_at_rest() => {
                Some(self.kind_of_rest())
            }
            _ if self.cycled => Some(Status::Cycle),
            _ if between_rounds && self.round >= self.terms().market.max_rounds => {
                Some(Status::RoundLimit)
            }
            _ => self.is_late(now).then_some(Status::Deadline),
        }
    }

    pub(super) fn next_round(&self) -> MarketEvent {
        let tenth = u32::try_from(self.active().count().div_ceil(WAVES)).unwrap_or(u32::MAX);
        let wave = self.terms().market.wave.unwrap_or(tenth);
        MarketEvent::RoundStarted {
            round: self.round + 1,
            wave,
            softness: self.next_softness(),
        }
    }

    /// The rules leave the size of waves and the pace of the warm-up to the operator,
    /// so that a record stays valid when those are tuned.
    pub(super) fn start_round(
        &mut self,
        round: u32,
        wave: u32,
        softness: Option<Wh>,
        at: Timestamp,
    ) -> Result<(), Fault> {
        let due =
            self.queue.current().is_none() && self.status(at).is_none() && round == self.round + 1;
        Fault::unless(due, || format!("starts round {round} when it is not due"))?;
        let market = &self.terms().market;
        Fault::unless(
            wave > 0 && market.wave.is_none_or(|agreed| agreed == wave),
            || format!("asks waves of {wave}, against the day's terms"),
        )?;
        let softest = if self.round == 0 && self.warms_up() {
            Wh(i64::MAX / 4)
        } else {
            self.softness().unwrap_or_default()
        };
        Fault::unless(
            softness.is_none_or(|softness| softness > Wh(0) && softness <= softest),
            || "softens the peak outside a warm-up".into(),
        )?;

        self.epoch += u64::from(softness != self.softness());
        (self.phase, self.round, self.movers) = (Phase::Playing { softness }, round, 0);
        let order = self.order();
        self.queue.restart(order, wave as usize, &self.total);
        Ok(())
    }

    /// Moves on after one home's turn.
    pub(super) fn advance(&mut self) {
        self.queue.next += 1;
        if self.queue.next < self.queue.wave_end {
            return;
        }
        if !matches!(self.phase, Phase::Playing { .. }) {
            return;
        }
        if self.is_at_rest() {
            self.queue.order.truncate(self.queue.next);
        } else if self.queue.current().is_some() {
            self.queue.begin_wave(&self.total);
        } else if self.movers > 0
            && self.softness().is_none()
            && self.terms().tariff.export_price.is_some()
        {
            // Only an export price can take away the potential that rules cycles out.
            let plans: Vec<Hash> = self
                .players
                .iter()
                .map(|player| player.standing.digest())
                .collect();
            self.cycled = !self.visited.insert(Hash::of_numbers(
                &plans.iter().map(Hash::bytes).collect::<Vec<_>>(),
                [],
            ));
        }
    }

    /// Every home that is still asked has declined to move since the last change.
    fn is_at_rest(&self) -> bool {
        self.active().all(|index| {
            self.players[index]
                .rested
                .is_some_and(|(epoch, _)| epoch == self.epoch)
        })
    }

    fn kind_of_rest(&self) -> Status {
        if self.players.iter().any(|player| player.is_absent()) {
            Status::SilentHomes
        } else if self
            .active()
            .all(|index| self.players[index].rested.is_some_and(|(_, proven)| proven))
        {
            Status::Equilibrium
        } else {
            Status::Unproven
        }
    }

    /// Sorting by a hash gives the same shuffle in any language.
    fn order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = self.active().collect();
        if self.terms().market.order == Order::Shuffled {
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
            None if self.round == 0 && self.warms_up() => Wh(peak.0 * SHARPEN),
            None => return None,
            Some(softness) if self.movers * CALM <= self.active().count() => {
                Wh(softness.0 / SHARPEN)
            }
            Some(softness) => softness,
        };
        // Half of the rounds are kept for the true game.
        (softness.0 > (peak.0 / SHARPEST).max(0) && self.round < self.terms().market.max_rounds / 2)
            .then_some(softness)
    }
}
