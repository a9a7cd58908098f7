//! A day that the real services have negotiated, as the studies measure it.

use anyhow::{Context, Result};
use rayon::prelude::*;
use wattcommons_books::MarketClose;
use wattcommons_feedback::Progress;
use wattcommons_host::Host;
use wattcommons_market::{Game, Player};
use wattcommons_protocol::MarketEvent;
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

fn played(game: &Game, host: &Host) -> Result<NegotiatedDay> {
    let close = MarketClose::of(game).context("a game did not close")?;
    let (players, memory) = (game.players(), &host.memory);
    let plan = |player: &Player| {
        let day = memory.day_with(&player.id, game.date(), player.standing.digest());
        Ok(day?.map(|day| day.plan))
    };
    Ok(NegotiatedDay {
        closing: close.outcome.closing,
        outcome: PlannedOutcome {
            plan: close.plan,
            own_costs: players.iter().map(|it| it.standing.own_cost).collect(),
        },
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
