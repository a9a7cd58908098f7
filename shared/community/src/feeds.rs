//! A series that comes from a feed: its table in the file, and its values from the cache. Nothing
//! here uses the network.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::sync::{Arc, Mutex, PoisonError};

use jiff::civil::Date;
use wattcommons_feeds::{
    CachedDay, Feed, FeedCache, FeedOptions, FeedUse, KINDS, OptionValue, Shortage,
};
use wattcommons_formats::Quantity;
use wattcommons_model::Day;

use crate::error::InputError;
use crate::table::{TomlTable, TomlValue};

const LAST_DAY: &str = "last-day";
const SHARED_KEYS: &[&str] = &["feed", "fallback", "wait_until", "url", "key_file"];
const USUAL_CACHE: &str = "feeds";

/// A series whose feed lacked some of a day's values, so that its fallback stands in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UsedFallback {
    /// The name of the series' key, such as `price`.
    pub series: &'static str,
    pub feed: String,
    /// How many of the day's slots have the fallback.
    pub slots: usize,
    pub cause: String,
    /// The earlier day whose values are repeated, or `None` for the series in `fallback`.
    pub repeats: Option<Date>,
    /// Whether the missing slots belong to an auction that was not due yet.
    pub is_routine: bool,
}

/// The days that have been read from the cache. Each is read once, so that a day's terms and the
/// record of its fallbacks agree.
#[derive(Debug)]
pub(crate) struct FetchedDays {
    pub cache: FeedCache,
    read: Mutex<HashMap<(String, Date), Arc<CachedDay>>>,
}

/// Reads a feed's table within the key `series`, and lists the feed with its document. `read_series`
/// reads a `fallback` that is a series.
pub(crate) fn read_feed<S>(
    value: TomlValue<'_>,
    series: &'static str,
    quantity: Quantity,
    read_series: impl FnOnce(TomlValue<'_>) -> Result<S, InputError>,
) -> Result<(FeedUse, Option<S>), InputError> {
    let table = value.table("a table")?;
    let kinds: Vec<_> = KINDS.iter().map(|kind| (kind.name, *kind)).collect();
    let kind = table.need("feed", "\"awattar\"")?.one_of(&kinds)?;
    let table = table
        .called(format_args!("`{series}`"))
        .with_keys(&[SHARED_KEYS, kind.keys].concat())?;
    let mut values = BTreeMap::new();
    for key in kind.keys {
        values.extend(table.optional(key, read_option)?.map(|it| (*key, it)));
    }
    let options = FeedOptions {
        series,
        quantity,
        values,
        url: table.optional("url", TomlValue::text)?.map(str::to_owned),
        key_file: table.optional("key_file", TomlValue::path)?,
    };
    let feed = Feed::new(kind, options).map_err(|invalid| table.place.invalid(invalid))?;
    // Bills rest on a price's fallback, so the manager has to choose it.
    if quantity == Quantity::Price {
        table.need("fallback", &format!("{LAST_DAY:?}"))?;
    }
    let stated = table.get("fallback");
    let stated = stated.filter(|it| it.raw().as_str() != Some(LAST_DAY));
    if let Some(stated) = stated
        && (stated.raw().as_str()).is_some_and(|text| !text.contains(['.', '/']))
    {
        return Err(stated.expected(format_args!(
            "{LAST_DAY:?}, a number, windows, or a path such as \"./usual\""
        )));
    }
    let document = &table.place.document;
    let listed = document.feeds().len();
    let fallback = stated.map(read_series).transpose()?;
    if document.feeds().len() > listed {
        let problem = "cannot be another feed: use a number, windows or a file";
        table.refuse("fallback", problem)?;
    }
    let named = FeedUse {
        series,
        place: table.place.location(),
        feed,
        wait_until: table.optional("wait_until", TomlValue::clock)?,
        repeats_last_day: fallback.is_none(),
    };
    match document.list_feed(named.clone()) {
        true => Ok((named, fallback)),
        false => Err(value.fault(
            "names a feed, which only the community file itself may do: move it there, or use a data file",
        )),
    }
}

/// Refuses a feed in another currency than the community's, and one that is named with two
/// addresses or keys, since both would fill the same folder of the cache.
pub(crate) fn check_feeds(uses: &[FeedUse], currency: Option<&str>) -> Result<(), InputError> {
    for uses in FeedUse::by_feed(uses) {
        let (first, id) = (uses[0], uses[0].feed.id());
        if let Some((theirs, ours)) = first.feed.currency().zip(currency)
            && !theirs.eq_ignore_ascii_case(ours)
        {
            return Err(fault(
                first,
                format!(
                    "names {id}, which is in {theirs}, but `currency` is {ours:?}: choose another feed, or change `currency`"
                ),
            ));
        }
        if let Some(other) = uses.iter().find(|it| !it.feed.is_reached_like(&first.feed)) {
            return Err(fault(
                other,
                format!(
                    "names {id} with another `url` or `key_file` than `{}`: give both the same",
                    first.series
                ),
            ));
        }
    }
    Ok(())
}

impl FetchedDays {
    pub fn read(top: &TomlTable<'_>) -> Result<Self, InputError> {
        let folder = top.optional("feed_cache", TomlValue::path)?;
        let folder = folder.unwrap_or_else(|| top.place.document.resolve(USUAL_CACHE));
        Ok(Self {
            cache: FeedCache::new(folder),
            read: Mutex::default(),
        })
    }

    /// Returns the feed's value in each slot. `stated` gives the series in `fallback`, if there is
    /// one, and is called only on a day that needs it.
    pub fn on(
        &self,
        named: &FeedUse,
        day: &Day,
        stated: impl FnOnce() -> Result<Option<Vec<f64>>, InputError>,
    ) -> Result<Vec<f64>, InputError> {
        let (id, date) = (named.feed.id(), day.date());
        let cached = self.day(named, day)?.ok_or_else(|| {
            fault(named, format_args!(
                "has nothing from {id} for {date} in {}: get it with `wattcommons fetch FILE --date {date}`",
                self.cache.folder().display()
            ))
        })?;
        let Some(Shortage {
            cause, last_day, ..
        }) = &cached.shortage
        else {
            return Ok(cached.values.iter().flatten().copied().collect());
        };
        let repeated = || last_day.as_ref().map(|(_, values)| values.clone());
        let fallback = stated()?.or_else(repeated).ok_or_else(|| {
            fault(named, format_args!(
                "lacks values from {id} for {date} ({cause}), and the week before has no whole day to repeat: fetch one, or set `fallback` to a number"
            ))
        })?;
        let slots = cached.values.iter().zip(fallback);
        Ok(slots.map(|(own, other)| own.unwrap_or(other)).collect())
    }

    /// Returns the fallback that a series uses on a day, if it uses one.
    pub fn fallback(&self, named: &FeedUse, day: &Day) -> Result<Option<UsedFallback>, InputError> {
        Ok(self.day(named, day)?.and_then(|cached| {
            let shortage = cached.shortage.as_ref()?;
            Some(UsedFallback {
                series: named.series,
                feed: named.feed.id(),
                slots: cached.values.iter().filter(|it| it.is_none()).count(),
                cause: shortage.cause.clone(),
                repeats: match named.repeats_last_day {
                    true => Some(shortage.last_day.as_ref()?.0),
                    false => None,
                },
                is_routine: shortage.is_routine,
            })
        }))
    }

    fn day(&self, named: &FeedUse, day: &Day) -> Result<Option<Arc<CachedDay>>, InputError> {
        let mut read = self.read.lock().unwrap_or_else(PoisonError::into_inner);
        let entry = (named.feed.id(), day.date());
        // A supplier reads its series for a tender's day, whose slots may differ from the file's.
        if let Some(cached) = read.get(&entry).filter(|it| it.values.len() == day.slots()) {
            return Ok(Some(cached.clone()));
        }
        let cached = self
            .cache
            .day(&named.feed, day)
            .map_err(|cause| fault(named, format_args!("cannot be read: {cause}")))?;
        let Some(cached) = cached.map(Arc::new) else {
            return Ok(None);
        };
        if let Some(Shortage { cause, .. }) = &cached.shortage {
            let (id, date) = &entry;
            tracing::warn!("{}: {date} uses the fallback of {id}: {cause}", named.place);
        }
        read.insert(entry, cached.clone());
        Ok(Some(cached))
    }
}

/// Makes an error about a feed's series. `problem` continues a sentence that starts with its key.
fn fault(named: &FeedUse, problem: impl Display) -> InputError {
    InputError::new(format_args!(
        "{}: `{}` {problem}",
        named.place, named.series
    ))
}

fn read_option(value: TomlValue<'_>) -> Result<OptionValue, InputError> {
    match value.raw().as_str() {
        Some(text) => Ok(OptionValue::Text(text.to_owned())),
        None => (value.number().map(OptionValue::Number))
            .map_err(|_| value.expected("a number, or text in quotes")),
    }
}
