//! A live operator's patience with its feeds: when it asks again, and when it takes the fallback.

use std::collections::HashMap;

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp, ToSpan};
use wattcommons_model::{Day, TimeOfDay};

use crate::cache::{CacheError, FeedCache};
use crate::client::{Patience, Transport};
use crate::feed::{Feed, FeedUse};
use crate::fetch::{Fetcher, Gap};

/// The shortest time between two tries of a late feed.
const RETRY: SignedDuration = SignedDuration::from_mins(5);
/// An operator has other work, so it tries again later and does not wait for a busy feed.
const PATIENCE: Patience = Patience {
    tries: 1,
    longest_wait: SignedDuration::from_mins(1),
};

pub struct FeedWatch<T> {
    fetcher: Fetcher<T>,
    /// The time of each feed's latest try and the gaps that it left, by the feed's id.
    tries: HashMap<String, (Timestamp, Vec<Gap>)>,
}

/// A feed that a day is still waiting for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LateFeed {
    pub date: Date,
    pub feed: String,
    pub cause: String,
    /// The local time, on the day before `date`, at which the fallback is taken.
    pub until: TimeOfDay,
}

impl<T: Transport> FeedWatch<T> {
    pub fn new(transport: T) -> Self {
        Self {
            fetcher: Fetcher::new(transport, PATIENCE),
            tries: HashMap::new(),
        }
    }

    /// Fetches what the days that are due still lack, and puts those whose time is up on their
    /// fallback. It returns the feeds that are still awaited. `usual_until` is the time for a feed
    /// with no `wait_until`.
    pub fn poll(
        &mut self,
        uses: &[FeedUse],
        due: &[Day],
        usual_until: TimeOfDay,
        cache: &FeedCache,
    ) -> Result<Vec<LateFeed>, CacheError> {
        let mut late = Vec::new();
        for uses in FeedUse::by_feed(uses) {
            let (feed, id) = (&uses[0].feed, uses[0].feed.id());
            let until = uses.iter().filter_map(|it| it.wait_until).min();
            let until = until.unwrap_or(usual_until);
            let (lacking, now) = (cache.lacking(feed, due)?, self.fetcher.transport.now());
            let is_awaited = |gap: &Gap| !gap.is_routine && now < deadline(&gap.day, until);
            // A day is never given up without one more try at its deadline.
            let needs_try = |day: &Day| {
                self.tries.get(&id).is_none_or(|(at, gaps)| {
                    let deadline = deadline(day, until);
                    now >= *at + retry(feed)
                        || (*at < deadline && deadline <= now)
                        || gaps.iter().all(|gap| gap.day != *day)
                })
            };
            if lacking.iter().any(needs_try) {
                let gaps = self.fetcher.fetch(feed, &lacking, cache)?;
                let repeats = uses.iter().any(|it| it.repeats_last_day);
                for gap in gaps.iter().filter(|gap| !is_awaited(gap)) {
                    self.fetcher.fall_back(feed, gap, repeats, cache)?;
                }
                self.tries.insert(id.clone(), (now, gaps));
            }
            let gaps = self.tries.get(&id).into_iter().flat_map(|(_, gaps)| gaps);
            let awaited = gaps.filter(|gap| lacking.contains(&gap.day) && is_awaited(gap));
            late.extend(awaited.map(|gap| LateFeed {
                date: gap.day.date(),
                feed: id.clone(),
                cause: gap.cause.to_string(),
                until,
            }));
        }
        Ok(late)
    }
}

/// Returns the time between two tries, which is longer for a feed that allows few requests.
fn retry(feed: &Feed) -> SignedDuration {
    let limit = feed.kind.limit;
    RETRY.max(limit.per / limit.requests as i32)
}

/// Returns the instant of a clock time on the day before `day`.
fn deadline(day: &Day, until: TimeOfDay) -> Timestamp {
    let midnight = day.date().saturating_sub(1.day()).at(0, 0, 0, 0);
    let local = midnight.saturating_add(SignedDuration::from_mins(until.minutes().into()));
    let zone = Day::zone_named(day.time_zone()).ok();
    zone.and_then(|zone| zone.to_timestamp(local).ok())
        .unwrap_or(day.slot_start(0))
}
