//! The one-shot market: homes declare at a flat price, and then answer the prices that follow
//! from that total, with a declaration or by opting out.

use wattcommons_model::{OneShot, Quote, Rate, Stayer, imported, is_quorum, subtract_load};
use wattcommons_protocol::{Answer, MarketEvent};

use super::{Game, Player, Stage};

impl Game {
    pub(super) fn flat_price(&self) -> Rate {
        self.terms().flat_price(&self.baseline_total)
    }

    /// Returns the prices that this stage quotes to homes: the flat price first, and then the
    /// prices that follow from the total.
    pub(super) fn signal(&self) -> Quote {
        let prices = match self.stage() {
            Some(Stage::Flat) => vec![self.flat_price(); self.total.len()],
            _ => self
                .terms()
                .one_shot_prices(&self.baseline_total, &self.total),
        };
        Quote {
            prices,
            slopes: Vec::new(),
            binding: true,
        }
    }

    /// Notes that a home has taken the prices, if the event holds an `Answer::Join`. Call it before
    /// the answer's plan replaces the standing one, which it keeps as the home's first plan.
    pub(super) fn note_choice(&mut self, index: usize, event: &MarketEvent) {
        let Some(Answer::Join { offer, declared }) = event.message().map(|it| &it.answer) else {
            return;
        };
        let mut hedge = declared.as_ref().unwrap_or(&offer.load).clone();
        subtract_load(&mut hedge, &offer.load);
        let player = &mut self.players[index];
        let first = player.standing.load.clone();
        player.stayer = Some(Stayer { first, hedge });
    }

    /// Whether the home is out of the day's one-shot market. A home that did not take the prices,
    /// for whatever reason, counts as out, because it has agreed to no penalty.
    pub(super) fn is_opted_out(&self, player: &Player) -> bool {
        self.has_stage(Stage::Commit) && player.stayer.is_none()
    }

    /// Returns the result of the one-shot market, or `None` under another mechanism. If the
    /// deadline came before the prices were quoted, every home counts as opted out.
    pub(super) fn one_shot(&self) -> Option<OneShot> {
        if !self.has_stage(Stage::Commit) {
            return None;
        }
        let imports = |player: &Player| imported(&player.standing.load);
        let staying = self.players.iter().filter(|it| it.stayer.is_some());
        let stayer = |player: &Player| Some((player.id.clone(), player.stayer.clone()?));
        let unsent = || vec![self.flat_price(); self.total.len()];
        Some(OneShot {
            flat: self.flat_price(),
            prices: (self.posted.as_ref()).map_or_else(unsent, |it| it.prices().to_vec()),
            stayers: self.players.iter().filter_map(stayer).collect(),
            quorum: is_quorum(
                staying.map(imports).sum(),
                self.players.iter().map(imports).sum(),
            ),
        })
    }
}
