//! A day that the real services have negotiated, as the studies measure it.

use anyhow::{Context, Result};
use rayon::prelude::*;
use wattcommons_books::MarketClose;
use wattcommons_feedback::Progress;
use wattcommons_host::Host;
use wattcommons_market::{Game, Player};
use wattcommons_protocol::{Closing, MarketEvent};
use wattcommons_runtime::blocking;

use super::Simulation;
use crate::PlannedOutcome;
use crate::comparison::NegotiatedDay;

impl Simulation {
    pub async fn play_out(&self, seed: u64, progress: &Progress) -> Result<NegotiatedDay> {
        let read = |game, host: &Host| blocking(|| played(&game, host));
        self.play_then(seed, progress, read).await
    }
}

impl PlannedOutcome {
    /// Returns the outcome of a closed game, and its closing figures.
    pub(crate) fn of_game(game: &Game) -> Result<(Self, Closing)> {
        let close = MarketClose::of(game).context("a game did not close")?;
        let players = game.players().iter();
        let outcome = Self {
            plan: close.plan,
            own_costs: players.map(|it| it.standing.own_cost).collect(),
            is_alone: false,
        };
        Ok((outcome, close.outcome.closing))
    }
}

fn played(game: &Game, host: &Host) -> Result<NegotiatedDay> {
    let (outcome, closing) = PlannedOutcome::of_game(game)?;
    let (players, memory) = (game.players(), &host.memory);
    let plan = |player: &Player| {
        let day = memory.day_with(&player.id, game.date(), player.standing.digest());
        Ok(day?.map(|day| day.plan))
    };
    Ok(NegotiatedDay {
        closing,
        outcome,
        messages: 2 * answers(game, host)?,
        plans: players.par_iter().map(plan).collect::<Result<_>>()?,
    })
}

fn answers(game: &Game, host: &Host) -> Result<usize> {
    let mut answers = 0;
    for batch in host.books.market.read(&[Some(game.date())])? {
        for record in batch? {
            if matches!(record.event, MarketEvent::ProbeStarted { .. }) {
                return Ok(answers);
            }
            answers += usize::from(record.event.message().is_some());
        }
    }
    Ok(answers)
}
