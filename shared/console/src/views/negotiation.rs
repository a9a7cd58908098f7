//! A day's negotiation as it stands, open or closed.

use std::collections::BTreeSet;

use anyhow::Result;
use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_model::schema::{DateText, TimeText};
use wattcommons_model::{Day, HouseholdId};
use wattcommons_protocol::MarketStatus;
use wattcommons_web::{Identity, NoArguments};

use crate::play::{NegotiationPhase, NegotiationState};
use crate::rows::BillingState;
use crate::state::ConsoleState;
use crate::totals::{CommunityTotals, SummedLoads};

const NAMED: usize = 40;
const CURVE_POINTS: usize = 150;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DayQuery {
    #[schemars(with = "DateText")]
    pub date: Date,
}

#[derive(Serialize, JsonSchema)]
pub struct Negotiation {
    #[serde(flatten)]
    totals: CommunityTotals,
    #[serde(flatten)]
    neighbours: AdjacentDays,
    phase: NegotiationPhase,
    status: Option<MarketStatus>,
    #[schemars(with = "Option<TimeText>")]
    deadline: Option<String>,
    flexible: usize,
    moves: usize,
    curve: Curve,
    rounds: Vec<RoundRow>,
    /// Homes that moved in the latest round that had a move.
    moving: HomeList,
    awaited: HomeList,
    silent: HomeList,
    bills: Option<BillingState>,
}

/// The previous and the next day in the books, for a page's navigation links.
#[derive(Serialize, JsonSchema)]
pub struct AdjacentDays {
    #[schemars(with = "Option<DateText>")]
    previous: Option<Date>,
    #[schemars(with = "Option<DateText>")]
    next: Option<Date>,
}

/// The community's cost against the number of moves made, thinned to as many points as a chart
/// needs.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Curve")]
pub struct Curve {
    moves: Vec<usize>,
    cost: Vec<f64>,
}

#[derive(Serialize, JsonSchema)]
struct RoundRow {
    round: u32,
    moves: usize,
    cost: f64,
}

/// The number of homes in a group, and the ids of the first few.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Names")]
struct HomeList {
    count: usize,
    /// The first 40 ids.
    ids: Vec<HouseholdId>,
}

/// Shows the most recently written day, which is the open one if a market is open.
pub fn latest(
    console: &ConsoleState,
    who: &Identity,
    _: NoArguments,
) -> Result<Option<Negotiation>> {
    let latest = console.cache.books.latest_market()?;
    latest
        .map(|date| on_day(console, who, DayQuery { date }))
        .transpose()
}

pub fn on_day(
    console: &ConsoleState,
    _: &Identity,
    DayQuery { date }: DayQuery,
) -> Result<Negotiation> {
    let play = console.cache.play(date)?;
    let (totals, bills) = if play.phase == NegotiationPhase::Closed {
        let (closed, summary) = (
            console.cache.closed_day(date)?,
            console.cache.summary(date)?,
        );
        let sums = SummedLoads::of(&closed, &summary.bills);
        (
            CommunityTotals::of_closed_day(&closed, &summary.bills, &sums),
            Some(BillingState::of(&summary.bills, summary.revision)),
        )
    } else {
        (CommunityTotals::of_play(&play), None)
    };
    let round = |round| {
        let until = |round| play.moves.partition_point(|it| it.round <= round);
        RoundRow {
            round,
            moves: until(round) - until(round - 1),
            cost: play.after(until(round)).0.to_f64(),
        }
    };
    let latest = play.moves.chunk_by(|a, b| a.round == b.round).next_back();
    let moving = latest.unwrap_or_default().iter().map(|it| &it.household);
    let moving: BTreeSet<_> = moving.collect();
    let day = &play.opening.terms.day;
    Ok(Negotiation {
        totals,
        neighbours: AdjacentDays::of(console, date)?,
        phase: play.phase,
        status: play.status,
        deadline: play.opening.deadline.map(|at| local(day, at)),
        flexible: play.flexible,
        moves: play.moves.len(),
        curve: Curve::of(&play, play.moves.len()),
        rounds: (1..=play.rounds).map(round).collect(),
        moving: HomeList::of(moving.into_iter()),
        awaited: HomeList::of(play.awaited.iter()),
        silent: HomeList::of(play.silent.iter()),
        bills,
    })
}

/// Formats an instant in RFC 3339, to the second, with the community's UTC offset.
pub fn local(day: &Day, at: Timestamp) -> String {
    let zone = Day::zone_named(day.time_zone()).unwrap_or(TimeZone::UTC);
    format!("{:.0}", at.display_with_offset(zone.to_offset(at)))
}

impl AdjacentDays {
    pub fn of(console: &ConsoleState, date: Date) -> Result<Self> {
        let mut dates = console.cache.books.dates()?.into_iter();
        Ok(Self {
            previous: dates.clone().rfind(|other| *other < date),
            next: dates.find(|other| *other > date),
        })
    }
}

impl Curve {
    /// Samples the cost at evenly spaced moves, and always includes move number `through`.
    pub fn of(play: &NegotiationState, through: usize) -> Self {
        let all = play.moves.len();
        let spread = (0..=CURVE_POINTS).map(|point| point * all / CURVE_POINTS);
        let moves: BTreeSet<_> = spread.chain([through]).collect();
        Self {
            cost: moves.iter().map(|at| play.after(*at).0.to_f64()).collect(),
            moves: moves.into_iter().collect(),
        }
    }
}

impl HomeList {
    fn of<'a>(ids: impl ExactSizeIterator<Item = &'a HouseholdId>) -> Self {
        Self {
            count: ids.len(),
            ids: ids.take(NAMED).cloned().collect(),
        }
    }
}
