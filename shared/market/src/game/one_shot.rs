//! The one-shot market: homes declare at a flat price, and then answer the prices that follow
//! from that total, with a declaration or by opting out.

use wattcommons_model::{OneShot, Quote, Rate, Stayer, imported, is_quorum, subtract_load};
use wattcommons_protocol::{Answer, MarketEvent};

use super::{Game, Player, Stage};

impl Game {
    pub(super) fn flat_price(&self) -> Rate {
        self.terms().flat_price(&self.baseline_total)
    }

    /// The prices that this stage puts to homes.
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

    /// Notes an accepted answer that takes the prices, before its plan stands.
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

    /// A home that did not take the prices, for whatever reason, has agreed to no penalty.
    pub(super) fn is_opted_out(&self, player: &Player) -> bool {
        self.has_stage(Stage::Commit) && player.stayer.is_none()
    }

    /// `None` under another mechanism. If the deadline came first, nobody has stayed.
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
