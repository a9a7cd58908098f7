//! The state of each month, and whatever keeps a day that is over from being final.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;

use anyhow::Result;
use jiff::ToSpan;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_model::BillStatus;
use wattcommons_model::schema::DateText;
use wattcommons_treasury::{Gap, GapKind};
use wattcommons_web::{Identity, NoArguments, Page, RequestError};

use super::days::headline;
use crate::state::ConsoleState;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MonthsQuery {
    /// Keeps only the gaps of this month, as YYYY-MM.
    month: Option<String>,
    /// The page to show, from 1.
    page: Option<NonZeroUsize>,
}

#[derive(Serialize, JsonSchema)]
pub struct MonthsView {
    /// The months, the latest first.
    months: Vec<MonthRow>,
    /// The month that was asked for, or else the earliest that is not invoiced.
    chosen: Option<MonthRow>,
    /// The gaps, the oldest first.
    gaps: Page<Gap>,
    /// Whether the service has the community file, which invoices need.
    has_file: bool,
}

#[derive(Clone, Serialize, JsonSchema)]
struct MonthRow {
    #[schemars(with = "DateText")]
    first: Date,
    #[schemars(with = "DateText")]
    last: Date,
    /// The number of days in the books.
    days: usize,
    /// The number of days that are over and whose bills are absent or not final.
    days_with_gaps: usize,
    invoiced_days: usize,
    is_over: bool,
    closed: bool,
}

/// Parses a month written as YYYY-MM into its first day.
pub fn parse_month(text: &str) -> Result<Date> {
    let first = Date::strptime("%Y-%m-%d", format!("{text}-01"));
    first
        .map_err(|_| RequestError::invalid(format_args!("{text:?} is not a month such as 2026-06")))
}

pub fn gaps(console: &ConsoleState, _: &Identity, _: NoArguments) -> Result<Vec<Gap>> {
    let treasury = console.treasury();
    treasury.gaps(treasury.today(console.service.now())?, |date| {
        let row = headline(console, date)?;
        Ok(match row.bills.map(|it| it.status) {
            _ if row.faulty => vec![Gap::whole_day(date, GapKind::Unbilled)],
            Some(BillStatus::Final) => Vec::new(),
            Some(BillStatus::Provisional) => console.cache.gaps(date)?.gaps.clone(),
            _ => vec![Gap::whole_day(date, GapKind::Unread)],
        })
    })
}

pub fn list(console: &ConsoleState, who: &Identity, query: MonthsQuery) -> Result<MonthsView> {
    let (books, asked) = (
        &console.cache.books,
        query.month.as_deref().map(parse_month).transpose()?,
    );
    let (known, ledger, today) = (
        books.closed_dates()?,
        books.ledger()?,
        console.treasury().today(console.service.now())?,
    );
    let (state, mut gaps) = (ledger.state(), gaps(console, who, NoArguments {})?);
    let with_gaps: BTreeSet<Date> = gaps.iter().map(|it| it.date).collect();
    let month = |first: Date| {
        let (last, days) = (
            first.last_of_month(),
            known.iter().filter(|it| it.first_of_month() == first),
        );
        MonthRow {
            first,
            last,
            days: days.clone().count(),
            days_with_gaps: with_gaps.range(first..=last).count(),
            invoiced_days: days
                .filter(|it| ledger.invoices.period_of(**it).is_some())
                .count(),
            is_over: last < today,
            closed: state.is_closed(first),
        }
    };
    let all = known.first().zip(known.last()).into_iter();
    let all = all.flat_map(|(first, last)| {
        first
            .first_of_month()
            .series(1.month())
            .take_while(move |it| it <= last)
    });
    let mut months: Vec<MonthRow> = all.map(month).collect();
    let is_chosen =
        |it: &&MonthRow| asked.map_or(it.invoiced_days < it.days, |asked| it.first == asked);
    let chosen = months.iter().find(is_chosen).or(months.last()).cloned();
    months.reverse();
    gaps.retain(|it| asked.is_none_or(|month| it.date.first_of_month() == month));
    Ok(MonthsView {
        months,
        chosen,
        gaps: Page::from_list(&gaps, query.page, |it| Ok(it.clone()))?,
        has_file: console.treasury().files.is_some(),
    })
}
