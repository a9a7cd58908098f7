//! The days that a command is about.

use clap::Args;
use jiff::ToSpan;
use jiff::civil::Date;
use wattcommons_books::Span;

#[derive(Args, Clone, Copy)]
pub struct DaysOptions {
    /// The first day, such as 2026-06-01
    #[arg(long, value_parser = date, required_unless_present = "month")]
    date: Option<Date>,
    /// How many days in a row. With this option, JSON is a list
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=366))]
    days: Option<u16>,
    /// Every day of a calendar month, such as 2026-06. With this option, JSON is a list
    #[arg(long, value_parser = month, conflicts_with_all = ["date", "days"])]
    month: Option<Date>,
}

/// The options that select a period. With none of them, the period is every day.
#[derive(Args, Clone, Copy)]
pub struct PeriodOptions {
    /// The first day, such as 2026-06-01 [default: every day]
    #[arg(long, value_parser = date)]
    date: Option<Date>,
    /// How many days in a row [default: 1]
    #[arg(long, value_name = "N", requires = "date", value_parser = clap::value_parser!(u16).range(1..=3660))]
    days: Option<u16>,
    /// A calendar month, such as 2026-06
    #[arg(long, value_parser = month, conflicts_with = "date")]
    month: Option<Date>,
}

/// The options that select a period to invoice or to reprice.
#[derive(Args, Clone, Copy)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("period").required(true))]
pub struct SpanOptions {
    /// A calendar month, such as 2026-06
    #[arg(long, value_parser = month, group = "period")]
    month: Option<Date>,
    /// A quarter, such as 2026-Q2
    #[arg(long, value_parser = quarter, group = "period")]
    quarter: Option<Date>,
    /// A calendar year
    #[arg(long, value_parser = year, group = "period")]
    year: Option<Date>,
    /// The first day, such as 2026-06-01
    #[arg(long, value_parser = date, group = "period")]
    date: Option<Date>,
    /// How many days in a row [default: 1]
    #[arg(long, value_name = "N", requires = "date", conflicts_with_all = ["month", "quarter", "year"], value_parser = clap::value_parser!(u16).range(1..=366))]
    days: Option<u16>,
}

impl SpanOptions {
    /// Returns the first and the last day.
    pub fn ends(self) -> (Date, Date) {
        let lengths = [
            (self.month, 1.month()),
            (self.quarter, 3.months()),
            (self.year, 1.year()),
            (self.date, i64::from(self.days.unwrap_or(1)).days()),
        ];
        let ends = lengths.into_iter().find_map(|(first, length)| {
            Some((
                first?,
                first?.saturating_add(length).saturating_sub(1.day()),
            ))
        });
        ends.expect("the options require one period")
    }
}

impl DaysOptions {
    pub fn dates(self) -> Vec<Date> {
        let count = match self.month {
            Some(month) => month.days_in_month() as usize,
            None => self.days.unwrap_or(1).into(),
        };
        let first = self.date.or(self.month).into_iter();
        first
            .flat_map(|it| it.series(1.day()).take(count))
            .collect()
    }

    pub fn is_month(self) -> bool {
        self.month.is_some()
    }

    /// Whether the command was asked for several days, so that its JSON is a list.
    pub fn is_list(self) -> bool {
        self.days.is_some() || self.month.is_some()
    }
}

impl PeriodOptions {
    /// Returns the period as a route's `from` and `to`, or nothing if none is given.
    pub fn query(&self) -> Vec<(&'static str, String)> {
        self.span().map_or_else(Vec::new, |it| {
            vec![
                ("from", it.start().to_string()),
                ("to", it.end().to_string()),
            ]
        })
    }

    /// Returns the period's first and last day, or `None` if it covers every day.
    pub fn span(self) -> Option<Span> {
        let more = (i64::from(self.days.unwrap_or(1)) - 1).days();
        let days = self.date.map(|first| first..=first.saturating_add(more));
        days.or(self.month.map(|first| first..=first.last_of_month()))
    }
}

pub fn date(text: &str) -> Result<Date, &'static str> {
    let date = Date::strptime("%Y-%m-%d", text).ok();
    date.filter(|date| (1900..=2999).contains(&date.year()))
        .ok_or("write a real date as YYYY-MM-DD, such as 2026-06-01")
}

pub fn month(text: &str) -> Result<Date, &'static str> {
    date(&format!("{text}-01")).map_err(|_| "write a month as YYYY-MM, such as 2026-06")
}

fn quarter(text: &str) -> Result<Date, &'static str> {
    let parts = text.split_once("-Q").and_then(|(year, it)| {
        Some((
            year,
            it.parse::<u8>().ok().filter(|it| (1..=4).contains(it))?,
        ))
    });
    let first =
        parts.and_then(|(year, quarter)| month(&format!("{year}-{:02}", 3 * quarter - 2)).ok());
    first.ok_or("write a quarter as YYYY-QN, such as 2026-Q2")
}

fn year(text: &str) -> Result<Date, &'static str> {
    month(&format!("{text}-01")).map_err(|_| "write a year as YYYY, such as 2026")
}
