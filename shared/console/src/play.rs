//! Replays one day's records through `Market::apply`, and notes each accepted move.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::{Context, Result};
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Serialize;
use wattcommons_books::Books;
use wattcommons_market::{BreachKind, Game, Market, Player};
use wattcommons_model::{HouseholdId, Money, Wh};
use wattcommons_protocol::{Event, MarketEvent, MarketStatus, Opening};

use crate::problems::broken_day_error;

/// The state of a day's negotiation after the records that have been read so far.
pub struct NegotiationState {
    pub opening: Opening,
    pub records: RangeInclusive<u64>,
    pub phase: NegotiationPhase,
    pub status: Option<MarketStatus>,
    pub baseline: Vec<Wh>,
    pub total: Vec<Wh>,
    pub baseline_cost: Money,
    pub cost: Money,
    pub lower_bound: Option<Money>,
    pub rounds: u32,
    pub moves: Vec<Arc<Move>>,
    pub records_of: RecordsByHome,
    pub homes: usize,
    pub flexible: usize,
    /// The homes that have been asked, and whose answers are not yet in the journal.
    pub awaited: Vec<HouseholdId>,
    pub silent: Vec<HouseholdId>,
}

/// The numbers of the records that name each home.
type RecordsByHome = BTreeMap<HouseholdId, Vec<u64>>;

#[derive(Clone, Copy, PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum NegotiationPhase {
    Declaring,
    Playing,
    Certifying,
    Closed,
}

/// An accepted move, with the community's cost and load after it.
pub struct Move {
    pub record: u64,
    pub round: u32,
    pub household: HouseholdId,
    pub cost: Money,
    pub total: Vec<Wh>,
    /// The cost and the load before the move, on a day of sharing. Such a day starts from the homes'
    /// plans alone, and holds change it between moves.
    before: Option<(Money, Vec<Wh>)>,
}

#[derive(Default)]
pub enum NegotiationReader {
    #[default]
    Unread,
    Open(Box<Market>, Arc<NegotiationState>),
    Closed(Arc<NegotiationState>),
    Broken,
}

impl NegotiationReader {
    /// Reads any records not yet seen, up to number `last`, and returns the negotiation as it then
    /// stands.
    pub fn advance(
        &mut self,
        books: &Books,
        date: Date,
        last: u64,
    ) -> Result<Arc<NegotiationState>> {
        // `take` leaves `Unread` behind, so after an error the next call starts again from the
        // day's first record.
        *self = match std::mem::take(self) {
            Self::Unread => {
                let first = books.market.first_of(date)?;
                let first = first.context("the day is not in the journal")?.number;
                let market = books.replay(&[], &[], first)?;
                Self::read(books, date, market, Default::default(), first, first..=last)?
            }
            Self::Open(market, play) if *play.records.end() < last => {
                let (first, read) = play.records.clone().into_inner();
                let seen = (play.moves.clone(), play.records_of.clone());
                Self::read(books, date, *market, seen, first, read + 1..=last)?
            }
            current => current,
        };
        match self {
            Self::Open(_, play) | Self::Closed(play) => Ok(play.clone()),
            _ => Err(broken_day_error(date)),
        }
    }

    fn read(
        books: &Books,
        date: Date,
        mut market: Market,
        (mut moves, mut records_of): (Vec<Arc<Move>>, RecordsByHome),
        first: u64,
        unread: RangeInclusive<u64>,
    ) -> Result<Self> {
        let (mut next, last) = unread.into_inner();
        while next <= last {
            let batch = books.market.batch(next, last)?;
            next += batch.len() as u64;
            market.check_signatures(&batch);
            for record in batch
                .iter()
                .filter(|it| it.date.is_none_or(|of| of == date) && !it.event.is_trade())
            {
                for home in homes_named(&record.event) {
                    records_of
                        .entry(home.clone())
                        .or_default()
                        .push(record.number);
                }
                let is_move = matches!(record.event, MarketEvent::Moved { .. });
                let shared = market
                    .game()
                    .filter(|it| is_move && it.terms().sharing().is_some());
                let before = shared.map(|it| it.cost().map(|cost| (cost, it.total().to_vec())));
                match market.apply(record) {
                    Err(breach) if breach.rule == BreachKind::Signature => {
                        return Err(books.market.store().damaged(breach).into());
                    }
                    _ => {}
                }
                let Some(game) = market.game() else {
                    return Ok(Self::Broken);
                };
                if let MarketEvent::Moved { message } = &record.event {
                    moves.push(Arc::new(Move {
                        record: record.number,
                        round: game.round(),
                        household: message.household.clone(),
                        cost: game.cost()?,
                        total: game.total().to_vec(),
                        before: before.transpose()?,
                    }));
                }
            }
        }
        let game = market.game().context("the day was never opened")?;
        let play = Arc::new(NegotiationState::of(
            game,
            (moves, records_of),
            first..=last,
        )?);
        Ok(match game.closing() {
            Some(_) => Self::Closed(play),
            None => Self::Open(Box::new(market), play),
        })
    }
}

impl NegotiationState {
    /// Returns the community's cost and load after the first `moves` moves.
    pub fn after(&self, moves: usize) -> (Money, &[Wh]) {
        match moves.checked_sub(1).and_then(|last| self.moves.get(last)) {
            Some(last) => (last.cost, &last.total),
            None if self.opening.terms.sharing().is_none() => (self.baseline_cost, &self.baseline),
            None if self.moves.is_empty() => (self.cost, &self.total),
            None => self.before(0),
        }
    }

    /// Returns the community's cost and load just before the move with this index.
    pub fn before(&self, index: usize) -> (Money, &[Wh]) {
        let before = self.moves[index].before.as_ref();
        before.map_or_else(|| self.after(index), |(cost, total)| (*cost, total))
    }

    fn of(
        game: &Game,
        (moves, records_of): (Vec<Arc<Move>>, RecordsByHome),
        records: RangeInclusive<u64>,
    ) -> Result<Self> {
        let (players, status) = (game.players(), game.closing().map(|it| it.0.status));
        let id = |player: &Player| player.id.clone();
        Ok(Self {
            opening: game.opening().clone(),
            records,
            phase: match status {
                Some(_) => NegotiationPhase::Closed,
                None if game.is_declaring() => NegotiationPhase::Declaring,
                None if game.probes().is_empty() => NegotiationPhase::Playing,
                None => NegotiationPhase::Certifying,
            },
            status,
            baseline: game.baseline_total().to_vec(),
            total: game.total().to_vec(),
            baseline_cost: game.baseline_cost()?,
            cost: game.cost()?,
            lower_bound: game.lower_bound(),
            rounds: game.round(),
            moves,
            records_of,
            homes: players.len(),
            flexible: players.iter().filter(|it| it.flexible).count(),
            awaited: game.wave().map(id).collect(),
            silent: players
                .iter()
                .filter(|it| it.is_absent() && !game.lacks_agent(it))
                .map(id)
                .collect(),
        })
    }
}

/// Returns the homes that an event is about.
pub fn homes_named(event: &MarketEvent) -> &[HouseholdId] {
    std::slice::from_ref(match event {
        MarketEvent::Held { households } => return households,
        MarketEvent::Silent { household, .. }
        | MarketEvent::Awarded { household, .. }
        | MarketEvent::Missed { household } => household,
        MarketEvent::Contradicted { first, .. } => &first.household,
        MarketEvent::Replanned { message } => &message.household,
        other => match other.message() {
            Some(message) => &message.household,
            None => return &[],
        },
    })
}
