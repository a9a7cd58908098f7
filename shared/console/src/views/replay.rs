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
use crate::play::NegotiationState;
use crate::state::ConsoleState;
use crate::totals::{CommunityTotals, peak_kw};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MoveQuery {
    #[schemars(with = "DateText")]
    date: Date,
    /// The number of moves made. Without it, 0, which is the baseline.
    r#move: Option<usize>,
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
    let records = Page::of((end - first + 1) as usize, Some(page), |rows| {
        let (from, to) = (first + rows.start as u64, first + rows.end as u64 - 1);
        let shown = console.cache.books.market.batch(from, to)?;
        Ok(shown
            .iter()
            .map(|it| JournalRow::of(it, &play, day))
            .collect())
    })?;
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
        let (kind, named) = match &record.event {
            MarketEvent::Opened(_) => ("opened", None),
            MarketEvent::Contracted(_) => ("contracted", None),
            MarketEvent::FellBack(_) => ("fell-back", None),
            MarketEvent::Held { households } => {
                ("held", households.first().filter(|_| households.len() == 1))
            }
            MarketEvent::Declared { .. } => ("declared", None),
            MarketEvent::Silent { household, .. } => ("silent", Some(household)),
            MarketEvent::RoundStarted { .. } => ("round-started", None),
            MarketEvent::Quoted { .. } => ("quoted", None),
            MarketEvent::Bid { .. } => ("bid", None),
            MarketEvent::SearchEnded => ("search-ended", None),
            MarketEvent::Awarded { household, .. } => ("awarded", Some(household)),
            MarketEvent::Moved { .. } => ("moved", None),
            MarketEvent::Stayed { .. } => ("stayed", None),
            MarketEvent::Refused { .. } => ("refused", None),
            MarketEvent::Missed { household } => ("missed", Some(household)),
            MarketEvent::Contradicted { first, .. } => ("contradicted", Some(&first.household)),
            MarketEvent::ProbeStarted { .. } => ("probe-started", None),
            MarketEvent::Reported { .. } => ("reported", None),
            MarketEvent::Closed(_) => ("closed", None),
            MarketEvent::Restored(_) => ("restored", None),
            MarketEvent::Trade(_) => ("trade", None),
            MarketEvent::Replanned { message } => ("replanned", Some(&message.household)),
            _ => ("other", None),
        };
        let signer = record.event.message().map(|message| &message.household);
        let made = play
            .moves
            .binary_search_by_key(&record.number, |it| it.record);
        Self {
            number: record.number,
            at: local(day, record.at),
            kind,
            household: named.or(signer).cloned(),
            r#move: made.ok().map(|index| index + 1),
            hash: record.hash(),
        }
    }
}
