//! A day as it stood after any one move, beside the journal's records.

use std::num::NonZeroUsize;

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_model::schema::{DateText, TimeText};
use wattcommons_model::{Day, HouseholdId, kwh, subtract_load};
use wattcommons_protocol::{Hash, MarketEvent, MarketRecord};
use wattcommons_web::{Identity, Page, RequestError};

use super::negotiation::{AdjacentDays, Curve, local};
use crate::play::{NegotiationState, homes_named};
use crate::state::ConsoleState;
use crate::totals::{CommunityTotals, peak_kw};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MoveQuery {
    #[schemars(with = "DateText")]
    date: Date,
    /// The number of moves made. Without it, 0, which is the baseline.
    r#move: Option<usize>,
    /// Keeps only the records of the home with this id.
    home: Option<HouseholdId>,
    /// The page to show, from 1.
    page: Option<NonZeroUsize>,
}

#[derive(Serialize, JsonSchema)]
pub struct ReplayView {
    #[serde(flatten)]
    totals: CommunityTotals,
    #[serde(flatten)]
    neighbours: AdjacentDays,
    moves: usize,
    curve: Curve,
    at: StateAtMove,
    records: Page<JournalRow>,
}

#[derive(Serialize, JsonSchema)]
struct StateAtMove {
    r#move: usize,
    cost: f64,
    load_kwh: Vec<f64>,
    peak_kw: f64,
    /// The move that led to this state, or `None` at move 0, which is the baseline.
    last: Option<MoveDetail>,
}

#[derive(Serialize, JsonSchema)]
struct MoveDetail {
    record: u64,
    round: u32,
    household: HouseholdId,
    cost_change: f64,
    change_kwh: Vec<f64>,
}

#[derive(Serialize, JsonSchema)]
struct JournalRow {
    number: u64,
    #[schemars(with = "TimeText")]
    at: String,
    kind: &'static str,
    household: Option<HouseholdId>,
    r#move: Option<usize>,
    hash: Hash,
}

pub fn at_move(console: &ConsoleState, _: &Identity, ask: MoveQuery) -> Result<ReplayView> {
    let play = console.cache.play(ask.date)?;
    let (moves, day) = (play.moves.len(), &play.opening.terms.day);
    let at = ask.r#move.unwrap_or(0);
    if at > moves {
        return Err(RequestError::absent(format_args!(
            "there is no move {at}: {} has {moves}",
            ask.date
        )));
    }
    let (cost, total) = play.after(at);
    let last = at.checked_sub(1).map(|before| {
        let (made, (cost_before, total_before)) = (&play.moves[before], play.before(before));
        let mut change = total.to_vec();
        subtract_load(&mut change, total_before);
        MoveDetail {
            record: made.record,
            round: made.round,
            household: made.household.clone(),
            cost_change: (cost - cost_before).to_f64(),
            change_kwh: kwh(&change),
        }
    });
    let (first, end) = play.records.clone().into_inner();
    let row = last.as_ref().map_or(0, |step| step.record - first);
    let page = ask
        .page
        .unwrap_or(Page::<JournalRow>::holding(row as usize));
    let market = &console.cache.books.market;
    let records = match &ask.home {
        Some(home) => {
            let numbers = play.records_of.get(home).map_or(&[][..], Vec::as_slice);
            Page::from_list(numbers, ask.page, |it| {
                Ok(JournalRow::of(&market.record(*it)?, &play, day))
            })?
        }
        None => Page::of((end - first + 1) as usize, Some(page), |rows| {
            let shown = market.batch(first + rows.start as u64, first + rows.end as u64 - 1)?;
            Ok(shown
                .iter()
                .map(|it| JournalRow::of(it, &play, day))
                .collect())
        })?,
    };
    Ok(ReplayView {
        totals: CommunityTotals::of_play(&play),
        neighbours: AdjacentDays::of(console, ask.date)?,
        moves,
        curve: Curve::of(&play, at),
        at: StateAtMove {
            r#move: at,
            cost: cost.to_f64(),
            load_kwh: kwh(total),
            peak_kw: peak_kw(day, total),
            last,
        },
        records,
    })
}

impl JournalRow {
    fn of(record: &MarketRecord, play: &NegotiationState, day: &Day) -> Self {
        let kind = match &record.event {
            MarketEvent::Opened(_) => "opened",
            MarketEvent::Contracted(_) => "contracted",
            MarketEvent::FellBack(_) => "fell-back",
            MarketEvent::Held { .. } => "held",
            MarketEvent::Declared { .. } => "declared",
            MarketEvent::Silent { .. } => "silent",
            MarketEvent::RoundStarted { .. } => "round-started",
            MarketEvent::Quoted { .. } => "quoted",
            MarketEvent::Bid { .. } => "bid",
            MarketEvent::SearchEnded => "search-ended",
            MarketEvent::Awarded { .. } => "awarded",
            MarketEvent::Moved { .. } => "moved",
            MarketEvent::Stayed { .. } => "stayed",
            MarketEvent::Refused { .. } => "refused",
            MarketEvent::Missed { .. } => "missed",
            MarketEvent::Contradicted { .. } => "contradicted",
            MarketEvent::ProbeStarted { .. } => "probe-started",
            MarketEvent::Reported { .. } => "reported",
            MarketEvent::Closed(_) => "closed",
            MarketEvent::Restored(_) => "restored",
            MarketEvent::Trade(_) => "trade",
            MarketEvent::Replanned { .. } => "replanned",
            _ => "other",
        };
        let homes = homes_named(&record.event);
        let made = play
            .moves
            .binary_search_by_key(&record.number, |it| it.record);
        Self {
            number: record.number,
            at: local(day, record.at),
            kind,
            household: homes.first().filter(|_| homes.len() == 1).cloned(),
            r#move: made.ok().map(|index| index + 1),
            hash: record.hash(),
        }
    }
}
