//! Bills the days that had no market, so that a community with no agents needs settlement alone.

use std::collections::BTreeSet;

use anyhow::Result;
use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_books::{Books, MeterUpload, UploadDates};
use wattcommons_feedback::Refused;
use wattcommons_treasury::CommunityFiles;

/// Adds to an upload's dates the terms of those days that the books lack. A day that is not over is
/// never added, because it may still get a market.
pub(super) fn described(
    (files, dates): (&MeterUpload, UploadDates),
    source: &dyn CommunityFiles,
    books: &Books,
    now: Timestamp,
) -> Result<UploadDates> {
    let refused = |cause: anyhow::Error| Refused(format!("{cause:#}"));
    let (today, closed) = (source.day_at(now).map_err(refused)?, books.closed_dates()?);
    let is_known = |date: &Date| closed.binary_search(date).is_ok();
    let dates = match dates {
        UploadDates::These(dates) => dates,
        UploadDates::Covered => {
            let mut dates = BTreeSet::new();
            for source in &files.sources {
                dates.extend(source.dates(&today)?);
            }
            dates.retain(|date| is_known(date) || *date < today.date());
            if dates.is_empty() {
                return Err(Refused(
                    "the readings are for no day that is over or has been negotiated".into(),
                )
                .into());
            }
            dates.into_iter().collect()
        }
        described @ UploadDates::Described(..) => return Ok(described),
    };
    let mut new = dates.clone();
    new.retain(|date| !is_known(date) && *date < today.date());
    let terms = source.terms(&new).map_err(refused)?;
    Ok(UploadDates::Described(dates, terms))
}
