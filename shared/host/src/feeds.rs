//! Fetches a community's feeds: a span of days on request, and each due day for a live operator.

mod http;

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::Result;
use jiff::SignedDuration;
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_community::{Community, UsedFallback};
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_feeds::{FeedCache, FeedUse, Fetcher, Patience};
use wattcommons_model::Day;
use wattcommons_protocol::Fallback;

pub(crate) use http::HttpTransport;

/// A command waits out ENTSO-E's ban of ten minutes, but not aWATTar's limit for a day.
const PATIENCE: Patience = Patience {
    tries: 3,
    longest_wait: SignedDuration::from_mins(11),
};

/// What a request for some days got from one feed.
#[derive(Serialize)]
pub struct FetchedFeed {
    pub feed: String,
    /// The keys of the series that use the feed.
    pub series: BTreeSet<&'static str>,
    pub fetched: Vec<Date>,
    /// The days that were in the cache already, and were left as they are.
    pub cached: Vec<Date>,
    pub missing: Vec<MissingDay>,
    /// The terms of use of the days that the cache holds.
    pub terms: BTreeSet<String>,
}

#[derive(Serialize)]
pub struct MissingDay {
    pub date: Date,
    pub cause: String,
    /// Whether the day can be run all the same, on its fallback.
    pub fallback: bool,
}

/// Fetches whatever the cache lacks of `dates`. With `falls_back`, a day that cannot be had is put on
/// its fallback, unless it has one already.
pub fn fetch_days(
    community: &Community,
    dates: &[Date],
    falls_back: bool,
    progress: &Arc<Progress>,
) -> Result<Vec<FetchedFeed>> {
    fetch_into(
        community,
        (community.feed_cache(), PATIENCE),
        dates,
        falls_back,
        progress,
    )
}

/// Asks each feed once for a day, and leaves the community's cache as it is.
pub fn try_feeds(
    community: &Community,
    date: Date,
    progress: &Arc<Progress>,
) -> Result<Vec<FetchedFeed>> {
    let folder = tempfile::tempdir()?;
    let once = Patience {
        tries: 1,
        longest_wait: SignedDuration::from_secs(20),
    };
    fetch_into(
        community,
        (&FeedCache::new(folder.path().to_owned()), once),
        &[date],
        false,
        progress,
    )
}

fn fetch_into(
    community: &Community,
    (cache, patience): (&FeedCache, Patience),
    dates: &[Date],
    falls_back: bool,
    progress: &Arc<Progress>,
) -> Result<Vec<FetchedFeed>> {
    let (uses, days) = (community.feeds(), days_of(community, dates)?);
    for named in &uses {
        named.feed.check_key().map_err(|cause| {
            bad_input(format_args!("{}: `{}`: {cause}", named.place, named.series))
        })?;
    }
    let mut fetcher = Fetcher::new(HttpTransport::for_command(progress.clone()), patience);
    let mut fetch = |uses: Vec<&FeedUse>| {
        let feed = &uses[0].feed;
        progress.say(format!("Fetching {}", feed.id()));
        let lacking = cache.lacking(feed, &days).map_err(bad_input)?;
        let gaps = fetcher.fetch(feed, &lacking, cache).map_err(bad_input)?;
        let repeats = uses.iter().any(|it| it.repeats_last_day);
        let has_fallback = |day: &Day| {
            let shortage = cache.day(feed, day)?.and_then(|it| it.shortage);
            anyhow::Ok(shortage.is_some_and(|it| !repeats || it.last_day.is_some()))
        };
        let mut missing = Vec::new();
        for gap in &gaps {
            if falls_back && !has_fallback(&gap.day)? {
                fetcher.fall_back(feed, gap, repeats, cache)?;
            }
            missing.push(MissingDay {
                date: gap.day.date(),
                cause: gap.cause.to_string(),
                fallback: has_fallback(&gap.day)?,
            });
        }
        let mut terms = BTreeSet::new();
        for day in &days {
            terms.extend(cache.day(feed, day)?.map(|it| it.terms));
        }
        let is_gap = |day: &Day| gaps.iter().any(|gap| gap.day == *day);
        let fetched = lacking.iter().filter(|day| !is_gap(day));
        let cached = days.iter().filter(|day| !lacking.contains(day));
        Ok(FetchedFeed {
            feed: feed.id(),
            series: uses.iter().map(|it| it.series).collect(),
            fetched: fetched.map(Day::date).collect(),
            cached: cached.map(Day::date).collect(),
            missing,
            terms,
        })
    };
    FeedUse::by_feed(&uses)
        .into_iter()
        .map(&mut fetch)
        .collect()
}

pub(crate) fn days_of(community: &Community, dates: &[Date]) -> Result<Vec<Day>> {
    let days = dates.iter().map(|date| Ok(community.day(*date)?));
    days.collect()
}

/// Returns the fallbacks that a day uses, as the journal records them.
pub(crate) fn fallbacks(community: &Community, date: Date) -> Result<Vec<Fallback>> {
    let recorded = |used: UsedFallback| Fallback {
        series: used.series.into(),
        feed: used.feed,
        slots: used.slots,
        cause: used.cause,
        repeats: used.repeats,
        routine: used.is_routine,
    };
    Ok(community
        .fallbacks(date)?
        .into_iter()
        .map(recorded)
        .collect())
}

/// Returns a sentence on each fallback that stands in for a feed on these dates.
pub(crate) fn fallback_notes(community: &Community, dates: &[Date]) -> Result<Vec<String>> {
    let mut notes = Vec::new();
    for date in dates {
        let used = fallbacks(community, *date)?;
        notes.extend(used.iter().map(|it| format!("{date}: {}", it.sentence())));
    }
    Ok(notes)
}
