//! Fetches days into the cache, and puts a day that cannot be had on its fallback.

use std::collections::HashMap;
use std::ops::Range;

use jiff::{SignedDuration, Timestamp, ToSpan};
use wattcommons_model::Day;

use crate::cache::{CacheError, DayFile, EarlierDay, FeedCache, StoredShortage, on_date};
use crate::client::{Client, Patience, RequestLog, Transport};
use crate::error::FeedError;
use crate::feed::{Feed, Published};
use crate::samples::{Sample, auction_date, span};

/// The oldest day that a fallback repeats lies this many days back.
const LAST_DAY_REACH: i64 = 7;
/// A day that starts further ahead is not requested. It has no prices yet, and its weather forecast
/// would go stale in the cache.
const HORIZON: SignedDuration = SignedDuration::from_hours(25);

pub struct Fetcher<T> {
    pub(crate) transport: T,
    patience: Patience,
    /// The latest requests to each provider, by its name.
    logs: HashMap<&'static str, RequestLog>,
}

/// A day for which a feed did not give every value.
#[derive(Clone, Debug)]
pub struct Gap {
    pub day: Day,
    pub cause: FeedError,
    /// Whether the missing slots belong to an auction that is not due yet. West of Central Europe,
    /// that is so for the last hour of every day.
    pub is_routine: bool,
    /// The sound values that the feed did give.
    samples: Vec<Sample>,
    terms: Option<String>,
}

impl<T: Transport> Fetcher<T> {
    pub fn new(transport: T, patience: Patience) -> Self {
        Self {
            transport,
            patience,
            logs: HashMap::new(),
        }
    }

    /// Requests `days`, which are in order, and keeps each whole day in the cache. It returns the
    /// others.
    pub fn fetch(
        &mut self,
        feed: &Feed,
        days: &[Day],
        cache: &FeedCache,
    ) -> Result<Vec<Gap>, CacheError> {
        cache.prepare(feed)?;
        let horizon = self.transport.now() + HORIZON;
        let (mut rest, ahead) =
            days.split_at(days.partition_point(|it| it.slot_start(0) <= horizon));
        let (mut gaps, mut outage) = (Vec::new(), None);
        while let Some(first) = rest.first() {
            let end = (first.date()).saturating_add((feed.kind.most_days as i64).days());
            let batch;
            (batch, rest) = rest.split_at(rest.partition_point(|day| day.date() < end));
            let reply = match outage.take() {
                Some(outage) => Err(outage),
                None => self.request(feed, span(first, &batch[batch.len() - 1])),
            };
            let now = self.transport.now();
            for day in batch {
                match whole_day(feed, &reply, day, now) {
                    Ok(file) => cache.write(feed, day.date(), &file)?,
                    Err(gap) => gaps.push(*gap),
                }
            }
            outage = reply.err();
            outage = outage.filter(|it| matches!(it, FeedError::Unavailable(_)));
        }
        let too_early = FeedError::Unpublished("the day is later than tomorrow".into());
        gaps.extend(ahead.iter().map(|day| Gap::of(day, too_early.clone())));
        Ok(gaps)
    }

    /// Notes in the cache that a day's missing slots take the fallback. With `repeats_last_day`, the
    /// day to repeat is kept with it.
    pub fn fall_back(
        &mut self,
        feed: &Feed,
        gap: &Gap,
        repeats_last_day: bool,
        cache: &FeedCache,
    ) -> Result<(), CacheError> {
        let now = self.transport.now();
        let mut file = DayFile::new(feed, gap.samples.clone(), gap.terms.clone(), now);
        file.fallback = Some(StoredShortage {
            cause: gap.cause.to_string(),
            routine: gap.is_routine,
            last_day: match repeats_last_day {
                true => self.last_day(feed, gap, cache)?,
                false => None,
            },
        });
        cache.write(feed, gap.day.date(), &file)
    }

    /// Finds the feed's latest whole day before a gap. The day just before is requested if the cache
    /// lacks it, but is not stored, because its market may have used a fallback.
    fn last_day(
        &mut self,
        feed: &Feed,
        gap: &Gap,
        cache: &FeedCache,
    ) -> Result<Option<EarlierDay>, CacheError> {
        let back = |days: i64| gap.day.date().saturating_sub(days.days());
        let mut known = Vec::new();
        for date in (0..=LAST_DAY_REACH).map(back) {
            if let Some(DayFile {
                samples, fallback, ..
            }) = cache.read(feed, date)?
            {
                known.push(EarlierDay { date, samples });
                known.extend(fallback.and_then(|it| it.last_day));
            }
        }
        known.retain(|it| {
            (back(LAST_DAY_REACH)..=back(1)).contains(&it.date)
                && it.repeated_on(feed, &gap.day).is_some()
        });
        let is_up = !matches!(gap.cause, FeedError::Unavailable(_));
        if is_up
            && known.iter().all(|it| it.date != back(1))
            && let Some(before) = on_date(&gap.day, back(1))
        {
            let reply = self.request(feed, span(&before, &before));
            let fetched = whole_day(feed, &reply, &before, self.transport.now());
            known.extend(fetched.ok().map(|file| EarlierDay {
                date: before.date(),
                samples: file.samples,
            }));
        }
        Ok(known.into_iter().max_by_key(|it| it.date))
    }

    fn request(&mut self, feed: &Feed, span: Range<Timestamp>) -> Result<Published, FeedError> {
        let mut client = Client {
            transport: &mut self.transport,
            log: self.logs.entry(feed.kind.name).or_default(),
            limit: feed.kind.limit,
            patience: self.patience,
            url: feed.url.as_deref(),
            key: feed.key()?,
        };
        feed.source.fetch(span, &mut client)
    }
}

impl Gap {
    fn of(day: &Day, cause: FeedError) -> Self {
        Self {
            day: day.clone(),
            cause,
            is_routine: false,
            samples: Vec::new(),
            terms: None,
        }
    }
}

/// Cuts one day out of a reply.
fn whole_day(
    feed: &Feed,
    reply: &Result<Published, FeedError>,
    day: &Day,
    now: Timestamp,
) -> Result<DayFile, Box<Gap>> {
    let (measure, gap) = (feed.source.measure(), |cause| Gap::of(day, cause));
    let published = reply.as_ref().map_err(|cause| gap(cause.clone()))?;
    let samples = measure.of_day(&published.samples, day).map_err(gap)?;
    let values = measure.on(&samples, day);
    let Some(first) = values.iter().position(Option::is_none) else {
        return Ok(DayFile::new(feed, samples, published.terms.clone(), now));
    };
    let missing = values.iter().filter(|it| it.is_none()).count();
    if missing == day.slots() {
        return Err(gap(FeedError::empty()).into());
    }
    let is_routine = feed.currency().is_some()
        && auction_date(day.slot_start(first)) > day.date()
        && now < span(day, day).end;
    let cause = FeedError::Unpublished(match is_routine {
        true => format!(
            "its prices from {} belong to the next day's auction",
            day.clock(first)
        ),
        false => format!(
            "it has no value for {missing} of {} slots, first at {}",
            day.slots(),
            day.stamp(first)
        ),
    });
    Err(Box::new(Gap {
        is_routine,
        samples,
        terms: published.terms.clone(),
        ..gap(cause)
    }))
}
