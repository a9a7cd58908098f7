//! A day that the real services have negotiated, as the studies measure it.

use anyhow::{Context, Result};
use rayon::prelude::*;
use settlement::DayBook;
use wattcommons_market::{Game, Player};
use wattcommons_planner::Plan;
use wattcommons_protocol::{Closing, Hash, MarketEvent};
use wattcommons_runtime::blocking;
use wattcommons_study::Outcome;

use super::simulation::Simulation;
use crate::host::Host;
use crate::progress::Progress;

pub struct Played {
    pub outcome: Outcome,
    pub closing: Closing,
    /// Of each home's final offer.
    pub digests: Vec<Hash>,
    /// The questions to homes and their answers, up to the certificate.
    pub messages: usize,
    /// From the homes' agents. `None` if one of them lacks its plan.
    pub plans: Option<Vec<Plan>>,
}

impl Simulation {
    pub async fn play_out(&self, seed: u64, progress: &Progress) -> Result<Played> {
        let read = |game, host: &Host| blocking(|| Played::of(&game, host));
        self.play_then(seed, progress, read).await
    }
}

impl Played {
    fn of(game: &Game, host: &Host) -> Result<Self> {
        let book = DayBook::of(game).context("a game did not close")?;
        let (players, memory) = (game.players(), &host.memory);
        let plan = |player: &Player| {
            let day = memory.day_with(&player.id, game.date(), player.standing.digest());
            Ok(day?.map(|day| day.plan))
        };
        Ok(Self {
            closing: book.closing,
            outcome: Outcome {
                plan: book.plan,
                own_costs: players.iter().map(|it| it.standing.own_cost).collect(),
            },
            digests: players.iter().map(|it| it.standing.digest()).collect(),
            messages: 2 * answers(game, host)?,
            plans: players.par_iter().map(plan).collect::<Result<_>>()?,
        })
    }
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
