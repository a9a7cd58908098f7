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
use wattcommons_protocol::Status;
use wattcommons_web::{Identity, Nothing};

use crate::play::{Phase, Play};
use crate::rows::Billing;
use crate::state::Desk;
use crate::totals::{Sums, Totals};

const NAMED: usize = 40;
const CURVE_POINTS: usize = 150;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OnDay {
    #[schemars(with = "DateText")]
    pub date: Date,
}

#[derive(Serialize, JsonSchema)]
pub struct Negotiation {
    #[serde(flatten)]
    totals: Totals,
    #[serde(flatten)]
    neighbours: Neighbours,
    phase: Phase,
    status: Option<Status>,
    #[schemars(with = "Option<TimeText>")]
    deadline: Option<String>,
    flexible: usize,
    moves: usize,
    curve: Curve,
    rounds: Vec<Round>,
    /// Homes that moved in the latest round that had a move.
    moving: Names,
    awaited: Names,
    silent: Names,
    bills: Option<Billing>,
}

/// The previous and the next day in the books, for a page's navigation links.
#[derive(Serialize, JsonSchema)]
pub struct Neighbours {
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
struct Round {
    round: u32,
    moves: usize,
    cost: f64,
}

/// The number of homes in a group, and the ids of the first few.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Names")]
struct Names {
    count: usize,
    ids: Vec<HouseholdId>,
}

/// Shows the most recently written day, which is the open one if a market is open.
pub fn latest(desk: &Desk, who: &Identity, _: Nothing) -> Result<Option<Negotiation>> {
    let latest = desk.shelf.books.latest_market()?;
    latest
        .map(|date| on_day(desk, who, OnDay { date }))
        .transpose()
}

pub fn on_day(desk: &Desk, _: &Identity, OnDay { date }: OnDay) -> Result<Negotiation> {
    let play = desk.shelf.play(date)?;
    let (totals, bills) = if play.phase == Phase::Closed {
        let (book, digest) = (desk.shelf.book(date)?, desk.shelf.digest(date)?);
        let sums = Sums::of(&book, &digest.bills);
        (
            Totals::of_book(&book, &digest.bills, &sums),
            Some(Billing::of(&digest.bills, digest.revision)),
        )
    } else {
        (Totals::of_play(&play), None)
    };
    let round = |round| {
        let until = |round| play.moves.partition_point(|it| it.round <= round);
        Round {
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
        neighbours: Neighbours::of(desk, date)?,
        phase: play.phase,
        status: play.status,
        deadline: play.opening.deadline.map(|at| local(day, at)),
        flexible: play.flexible,
        moves: play.moves.len(),
        curve: Curve::of(&play, play.moves.len()),
        rounds: (1..=play.rounds).map(round).collect(),
        moving: Names::of(moving.into_iter()),
        awaited: Names::of(play.awaited.iter()),
        silent: Names::of(play.silent.iter()),
        bills,
    })
}

/// Formats an instant in RFC 3339, to the second, with the community's UTC offset.
pub fn local(day: &Day, at: Timestamp) -> String {
    let zone = Day::zone_named(day.time_zone()).unwrap_or(TimeZone::UTC);
    format!("{:.0}", at.display_with_offset(zone.to_offset(at)))
}

impl Neighbours {
    pub fn of(desk: &Desk, date: Date) -> Result<Self> {
        let mut dates = desk.shelf.books.dates()?.into_iter();
        Ok(Self {
            previous: dates.clone().rfind(|other| *other < date),
            next: dates.find(|other| *other > date),
        })
    }
}

impl Curve {
    /// Samples the cost at evenly spaced moves, and always includes move number `through`.
    pub fn of(play: &Play, through: usize) -> Self {
        let all = play.moves.len();
        let spread = (0..=CURVE_POINTS).map(|point| point * all / CURVE_POINTS);
        let moves: BTreeSet<_> = spread.chain([through]).collect();
        Self {
            cost: moves.iter().map(|at| play.after(*at).0.to_f64()).collect(),
            moves: moves.into_iter().collect(),
        }
    }
}

impl Names {
    fn of<'a>(ids: impl ExactSizeIterator<Item = &'a HouseholdId>) -> Self {
        Self {
            count: ids.len(),
            ids: ids.take(NAMED).cloned().collect(),
        }
    }
}
