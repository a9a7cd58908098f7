//! Reads a period's closed days, and refuses them if the journal does not verify.

use anyhow::{Result, bail};
use jiff::ToSpan;
use jiff::civil::Date;
use wattcommons_billing::statement::{self, Statements};
use wattcommons_books::{Books, ClosedDay, Span};
use wattcommons_feedback::{Progress, bad_input, count, span};

use crate::Level;
use crate::reading::{Visit, review_with_progress};
use crate::review::{self, AuditEvidence, ReviewResult};

/// The journals once opened: a data folder's books, or the records from an export or a live
/// service.
pub enum OpenedJournals {
    Books(Books),
    Records(review::ExportedRecords<'static>),
}

/// The days of a period that a verified journal holds.
pub struct ReviewedPeriod {
    pub verdict: ReviewResult,
    /// The period's closed days, in order. There is at least one.
    pub closed: Vec<Date>,
    /// The period's days that have no closed market.
    pub lacking: Vec<Date>,
}

impl OpenedJournals {
    /// Returns the signed records of `period`, for a caller such as `audit` that must not rely on
    /// the index of closed days.
    pub fn records(self, period: Option<Span>) -> Result<review::ExportedRecords<'static>> {
        Ok(match (self, period) {
            (Self::Records(records), _) => records,
            (Self::Books(books), None) => review::ExportedRecords::Whole(books.export()?),
            (Self::Books(books), Some(span)) => {
                if !books.dates()?.iter().any(|date| span.contains(date)) {
                    let dates = books.closed_dates()?.into_iter().collect();
                    return Err(absent(
                        &ReviewResult {
                            dates,
                            ..ReviewResult::default()
                        },
                        Some(span),
                    ));
                }
                review::ExportedRecords::Excerpt(books.excerpt(Some(span))?)
            }
        })
    }
}

/// Visits each closed day of the period. It fails if there is none, or if one does not verify.
pub fn review_period(
    source: OpenedJournals,
    period: Option<Span>,
    progress: &Progress,
    visit: Visit<'_>,
) -> Result<ReviewedPeriod> {
    let holds = |date| period.as_ref().is_none_or(|span| span.contains(&date));
    let mut closed = Vec::new();
    let mut visit = |day: &ClosedDay| {
        if holds(day.date()) {
            closed.push(day.date());
            visit(day)?;
        }
        Ok(())
    };
    let verdict = match source {
        OpenedJournals::Books(books) => review::survey(&books, period.clone(), &mut |day| {
            progress.say(format!("Reading the bills of {}", day.date()));
            visit(day)
        })?,
        OpenedJournals::Records(records) => {
            let evidence = AuditEvidence {
                period: period.clone(),
                ..AuditEvidence::default()
            };
            review_with_progress(records, &evidence, progress, &mut visit)?
        }
    };
    require_sound(&verdict, holds, progress)?;
    if verdict.archived.is_some() {
        progress.note(
            "This is an archive, so it lacks any correction that was made after it was written.",
        );
    }
    let Some((&from, &to)) = closed.first().zip(closed.last()) else {
        return Err(absent(&verdict, period.clone()));
    };
    let (first, last) = period.map_or((from, to), Span::into_inner);
    let all = first.series(1.day()).take_while(|date| *date <= last);
    let lacking = all.filter(|date| !verdict.dates.contains(date)).collect();
    Ok(ReviewedPeriod {
        verdict,
        closed,
        lacking,
    })
}

/// Builds the members' statements for `period`. Fails if the journal does not verify.
pub fn statements(
    source: OpenedJournals,
    period: Option<Span>,
    progress: &Progress,
) -> Result<Statements> {
    let mut days = statement::BillingPeriod::default();
    let ReviewedPeriod {
        lacking, verdict, ..
    } = review_period(source, period, progress, &mut |closed_day| {
        days.add_supplies(closed_day.date(), closed_day.supplies()?);
        days.add(
            &closed_day.plan.terms,
            &closed_day.bills()?,
            closed_day.revision(),
        )
        .map_err(bad_input)
    })?;
    if let Some(date) = lacking.first() {
        let days = count(lacking.len(), "day");
        progress.note(format_args!(
            "Not billed, for lack of a closed market: {days}, the first on {date}."
        ));
    }
    let state = verdict.ledger.state();
    Ok(days.statements(|month| state.is_closed(month)))
}

/// Fails if the journal is broken, or breaks a rule on a day that is wanted.
pub fn require_sound(
    verdict: &ReviewResult,
    wanted: impl Fn(Date) -> bool,
    progress: &Progress,
) -> Result<()> {
    let faults = verdict.findings.iter();
    let mut faults = faults
        .filter(|finding| finding.level == Level::Proof && !verdict.void_trades.contains(finding));
    if let Some(fault) = faults.find(|finding| {
        !verdict.whole || finding.days.is_empty() || finding.days.iter().any(|day| wanted(*day))
    }) {
        bail!(
            "the journal does not verify: {}. `wattcommons audit` lists every fault",
            fault.explanation
        );
    }
    if !verdict.void_trades.is_empty() {
        progress.note(
            "A trade broke the rules, and is left out of the bills: run `wattcommons audit`.",
        );
    } else if !verdict.is_sound() {
        progress.note(
            "The journal has findings that leave these bills standing: run `wattcommons audit`.",
        );
    }
    Ok(())
}

/// The error for days that the journal does not hold.
pub fn absent(verdict: &ReviewResult, days: Option<Span>) -> anyhow::Error {
    let held = verdict.dates.first().zip(verdict.dates.last());
    match (days, held) {
        (Some(days), Some(held)) => bad_input(format_args!(
            "the journal has no closed market for {}. It covers {}",
            span(*days.start(), *days.end()),
            span(*held.0, *held.1)
        )),
        (Some(days), None) if verdict.is_excerpt => bad_input(format_args!(
            "the journal has no closed market for {}",
            span(*days.start(), *days.end())
        )),
        _ => bad_input("the journal holds no closed day yet"),
    }
}
