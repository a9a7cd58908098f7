//! An in-memory cache of what the console's views read, so that each record is checked once and not
//! on every request.

mod recent;

use std::sync::Arc;

use anyhow::Result;
use jiff::civil::Date;
use serde_json::json;
use wattcommons_billing::statement::Statements;
use wattcommons_books::{Books, ClosedDay, DayStamp};
use wattcommons_language::tr;
use wattcommons_treasury::Gap;
use wattcommons_web::RequestError;

use crate::day_row::DayListRow;
use crate::day_summary::{DayGaps, DaySummary, HeldRow, HourlyLoads};
use crate::play::{NegotiationReader, NegotiationState};
use crate::problems::broken_day_error;
use recent::{RecentValues, Stamped};

/// The `DayStamp` of each day in a month, and whether the month is closed. If any of them changes, the month's cached statements are
/// out of date.
type MonthStamp = (Vec<(Date, DayStamp)>, bool);

/// What is kept of each day for the lists that span all days is small enough for ten years.
const DAYS_LISTED: usize = 3_660;

pub struct DayCache {
    pub books: Books,
    /// Each month's statements, keyed by the first day of the month.
    pub statements: RecentValues<Stamped<MonthStamp, Arc<Statements>>>,
    pub headlines: RecentValues<Stamped<DayStamp, DayListRow>>,
    gaps: RecentValues<Stamped<DayStamp, Arc<DayGaps>>>,
    plays: RecentValues<NegotiationReader>,
    days: RecentValues<Stamped<DayStamp, Arc<ClosedDay>>>,
    summaries: RecentValues<Stamped<DayStamp, Arc<DaySummary>>>,
}

impl DayCache {
    pub fn new(books: Books) -> Self {
        Self {
            books,
            statements: RecentValues::new(3),
            headlines: RecentValues::new(DAYS_LISTED),
            gaps: RecentValues::new(DAYS_LISTED),
            plays: RecentValues::new(4),
            days: RecentValues::new(4),
            summaries: RecentValues::new(64),
        }
    }

    /// Returns a day's negotiation, as far as settlement's copy of the journal goes.
    pub fn play(&self, date: Date) -> Result<Arc<NegotiationState>> {
        let Some(last) = self.books.market.last_of(Some(date))? else {
            self.stamp(date)?;
            return Err(day_notice(no_market(date), date));
        };
        self.plays
            .with(date, |fold| fold.advance(&self.books, date, last))
    }

    /// A closed day with its readings.
    pub fn closed_day(&self, date: Date) -> Result<Arc<ClosedDay>> {
        self.days.current(date, self.stamp(date)?, || {
            if self.books.open_date()? == Some(date) {
                let open = RequestError::conflict(tr!(
                    "the market for {date} is still open, so there are no bills yet",
                    date = date
                ));
                return Err(day_notice(open, date));
            }
            match self.books.day(date)? {
                Ok(day) if day.faults.is_empty() => Ok(Arc::new(day)),
                _ => Err(broken_day_error(date)),
            }
        })
    }

    pub fn summary(&self, date: Date) -> Result<Arc<DaySummary>> {
        self.summaries.current(date, self.stamp(date)?, || {
            let closed = self.closed_day(date)?;
            let bills = closed.bills()?;
            Ok(Arc::new(DaySummary {
                terms: closed.plan.terms.clone(),
                revision: closed.revision(),
                supplies: closed.supplies()?,
                revisions: closed.revisions.clone(),
                hours: HourlyLoads::all(&closed, &bills),
                bills,
            }))
        })
    }

    pub fn gaps(&self, date: Date) -> Result<Arc<DayGaps>> {
        self.gaps.current(date, self.stamp(date)?, || {
            let closed = self.closed_day(date)?;
            let bills = closed.bills()?;
            Ok(Arc::new(DayGaps {
                gaps: Gap::all(&bills),
                held: HeldRow::all(&closed, &bills),
                slots: closed.plan.terms.day.slots(),
            }))
        })
    }

    fn stamp(&self, date: Date) -> Result<DayStamp> {
        let stamp = self.books.stamp(date)?;
        stamp
            .has_records()
            .then_some(stamp)
            .ok_or_else(|| no_market(date))
    }
}

/// Shows a tab that a day has nothing for as a page with the day's other tabs.
fn day_notice(cause: anyhow::Error, date: Date) -> anyhow::Error {
    RequestError::with_page(
        cause,
        "day-notice.html",
        json!({ "date": date, "previous": null, "next": null }),
    )
}

fn no_market(date: Date) -> anyhow::Error {
    RequestError::absent(tr!("there has been no market for {date}", date = date))
}
