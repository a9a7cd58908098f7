//! Whether the next markets will have their prices: from the community's files, or from its feeds.

use std::sync::Arc;

use anyhow::Result;
use jiff::{Timestamp, ToSpan};
use wattcommons_community::Community;
use wattcommons_feedback::Progress;
use wattcommons_host::try_feeds;
use wattcommons_model::Day;

use super::{Diagnosis, Installation};

/// A price file that ends within this many days is warned of.
const NOTICE_DAYS: i64 = 7;

pub fn examine(installation: &Installation, progress: &Arc<Progress>) -> Vec<Diagnosis> {
    let Some(file) = &installation.community else {
        return vec![Diagnosis::skipped(
            "Name the community file, to check it and its feeds.",
        )];
    };
    let found = Community::load(file)
        .map_err(Into::into)
        .and_then(|it| sources(&it, progress));
    found.unwrap_or_else(|cause| {
        vec![Diagnosis::failed(
            format!("{cause:#}."),
            "Mend the community file. No market opens until then.",
        )]
    })
}

fn sources(community: &Community, progress: &Arc<Progress>) -> Result<Vec<Diagnosis>> {
    let today = Day::zone_named(community.time_zone())?
        .to_datetime(Timestamp::now())
        .date();
    if community.feeds().is_empty() {
        let mut days = (0..=NOTICE_DAYS).map(|it| today.saturating_add(it.days()));
        let fix = "Add the later prices to the file, or name a feed.";
        return Ok(vec![
            match days.find_map(|date| Some((date, community.terms(date).err()?))) {
                None => Diagnosis::ok(format!(
                    "The community file has the terms of the next {NOTICE_DAYS} days."
                )),
                Some((date, cause)) if date == today => {
                    Diagnosis::failed(format!("Today has no terms: {cause}."), fix)
                }
                Some((date, cause)) => {
                    Diagnosis::warning(format!("{date} has no terms yet: {cause}."), fix)
                }
            },
        ]);
    }
    let tried = try_feeds(community, today, progress)?.into_iter();
    Ok(Vec::from_iter(tried.map(|it| match it.missing.first() {
        None => Diagnosis::ok(format!("The feed {} gave today's values.", it.feed)),
        Some(day) => Diagnosis::failed(
            format!("The feed {} gave nothing for today: {}.", it.feed, day.cause),
            "See \"FeedLate\" in docs/monitoring.md. Until it is mended, days are billed on the fallback.",
        ),
    })))
}
