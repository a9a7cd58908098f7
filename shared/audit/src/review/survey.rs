//! Reads a period from a community's own books, through their index. The time taken depends on the
//! length of the period, and not on the age of the community.

use anyhow::Result;
use wattcommons_books::{Books, ClosedDay, Span};
use wattcommons_journal::export::Heads;

use super::ReviewResult;
use super::receipts::ReceiptCheck;
use crate::finding::breach_finding;

/// Works like [`super::review`] with no evidence, but checks only the days of `period`.
pub fn survey(
    books: &Books,
    period: Option<Span>,
    visit: &mut dyn FnMut(&ClosedDay) -> Result<()>,
) -> Result<ReviewResult> {
    let parties = books.parties()?;
    let mut verdict = ReviewResult {
        heads: Heads::of(&books.market, &books.own)?,
        dates: books.closed_dates()?.into_iter().collect(),
        open: books.open_date()?,
        whole: true,
        ledger: books.ledger()?,
        is_excerpt: period.is_some(),
        findings: parties.breaches.iter().map(breach_finding).collect(),
        ..ReviewResult::default()
    };
    verdict.name_parties(parties.roster.as_ref(), &parties.register);
    let mut restores = ReceiptCheck::new(&[]);
    parties
        .restores
        .iter()
        .for_each(|record| restores.see_market(record));
    parties
        .own_restores
        .iter()
        .for_each(|record| restores.see_settlement(record));
    restores.conclude(parties.roster.as_ref(), &parties.register, &mut verdict);

    let mut dates = verdict.dates.clone();
    dates.retain(|date| period.as_ref().is_none_or(|span| span.contains(date)));
    for date in dates {
        match books.day_among(date, &parties)? {
            Err(breach) => {
                verdict.dates.remove(&date);
                verdict.findings.push(breach_finding(&breach));
            }
            Ok(mut day) => {
                let void = day.void_trades.iter().map(breach_finding);
                verdict.findings.extend(void.clone());
                verdict.void_trades.extend(void);
                verdict.examine(&mut day, books.market.last_of(Some(date))?.is_some())?;
                visit(&day)?;
            }
        }
    }
    Ok(verdict)
}
