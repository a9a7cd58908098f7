//! The close of a day's market: everything that bills need from it. Working it out takes a check of
//! every signature and ruling, so the index keeps the result.

use std::collections::BTreeSet;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_billing::{DayPlan, Declaration};
use wattcommons_market::{Breach, ClosedTrade, Game, Market, Player};
use wattcommons_model::{HouseholdId, RuleSet, Wh};
use wattcommons_protocol::{Closing, Fallback, Head};

#[derive(Clone, Serialize, Deserialize)]
pub struct MarketClose {
    /// The day-ahead plan, without the deals of the day's trades.
    pub plan: DayPlan,
    pub rule_set: RuleSet,
    pub outcome: MarketOutcome,
    /// The day's closed trades, in order.
    pub trades: Vec<ClosedTrade>,
    /// The breaches that voided any trades, which are left out of `trades`.
    pub void_trades: Vec<Breach>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct MarketOutcome {
    pub closing: Closing,
    /// The record that closed the day.
    pub closed: Head,
    /// The homes that signed two answers to one question.
    pub contradicted: Vec<HouseholdId>,
    /// The fallbacks that stood in for feeds.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fallbacks: Vec<Fallback>,
}

impl MarketClose {
    /// Parses a close. The parser is large, so other crates call this one and compile no copy.
    #[inline(never)]
    pub fn from_json(json: &str) -> serde_json::Result<Self> {
        serde_json::from_str(json)
    }

    /// Parses one of a close's trades, with the same parser.
    #[inline(never)]
    pub fn trade_from_json(json: &str) -> serde_json::Result<ClosedTrade> {
        serde_json::from_str(json)
    }

    /// Returns the close of a game, with no trades in it. `None` while the game is open.
    pub fn of(game: &Game) -> Option<Self> {
        let (closing, closed) = game.closing()?;
        let unasked: BTreeSet<_> = game.unasked().map(|player| &player.id).collect();
        let declaration = |player: &Player| Declaration {
            load: player.standing.load.clone(),
            baseline: player.baseline.clone(),
            silent: player.silent,
            unasked: unasked.contains(&player.id),
            alone: game.bill_alone(player),
            held: player.holds > 0,
            ..Declaration::default()
        };
        let players = game.players().iter();
        let contradicted = players.clone().filter(|player| player.contradicted);
        Some(Self {
            plan: DayPlan {
                terms: game.terms().clone(),
                households: players.map(|it| (it.id.clone(), declaration(it))).collect(),
                cleared: game.cleared(),
            },
            rule_set: game.rule_set(),
            outcome: MarketOutcome {
                closing,
                closed,
                contradicted: contradicted.map(|player| player.id.clone()).collect(),
                fallbacks: game.fallbacks().to_vec(),
            },
            trades: Vec::new(),
            void_trades: Vec::new(),
        })
    }

    /// Returns the close of the market's latest day, with its trades so far. `None` if that day is
    /// open or broke a rule.
    pub fn of_latest(market: &Market) -> Option<Self> {
        let mut close = Self::of(market.game()?)?;
        for (id, (_, shift)) in market
            .plan(close.date())
            .into_iter()
            .flat_map(|it| &it.updates)
        {
            close.shift(id, shift.clone());
        }
        Some(Self {
            trades: market.trades(close.date()).to_vec(),
            void_trades: market.trade_breaches(close.date()).to_vec(),
            ..close
        })
    }

    /// Notes a home's latest report of how far its devices shifted its load.
    pub fn shift(&mut self, id: &HouseholdId, shift: Vec<Wh>) {
        if let Some(home) = self.plan.households.get_mut(id) {
            home.shift = Some(shift);
        }
    }

    pub fn date(&self) -> Date {
        self.plan.terms.day.date()
    }
}
