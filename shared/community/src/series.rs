//! A value that may change through the day: a number, a list of windows, files, a feed, or a sum
//! of these.

use std::collections::HashMap;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use jiff::Timestamp;
use jiff::tz::TimeZone;
use toml::de::DeValue;
use wattcommons_devices::{DeviceTable, NO_HOLIDAYS};
use wattcommons_feeds::FeedUse;
use wattcommons_formats as formats;
use wattcommons_formats::{FormatError, Quantity};
use wattcommons_model::{Dates, Day, Holidays, Window, limits};

use crate::document::KeyPosition;
use crate::doubts;
use crate::error::InputError;
use crate::feeds::{FetchedDays, read_feed};
use crate::files::{DataFile, DataFiles};
use crate::table::TomlValue;

#[derive(Debug)]
pub(crate) struct WrittenSeries {
    key: KeyPosition,
    form: SeriesForm,
}

/// What series are read against: the holidays, and the files that have been asked for. Each file is
/// read once, however many devices name it.
#[derive(Debug)]
pub(crate) struct SeriesFiles {
    zone: TimeZone,
    currency: Option<String>,
    pub holidays: Holidays,
    pub fetched: FetchedDays,
    opened: Mutex<HashMap<PathBuf, Vec<Opened>>>,
}

#[derive(Debug)]
enum SeriesForm {
    Constant(f64),
    Windows(Vec<(DatedWindow, f64)>),
    Files(Box<DataFiles>, Quantity),
    /// A feed, with its fallback if that is a series.
    Feed(Box<(FeedUse, Option<WrittenSeries>)>),
    /// The sum of the parts, times a factor.
    Formula(Vec<WrittenSeries>, f64),
}

type DatedWindow = (Window, Dates);

/// The files of one named path, as read with one set of options and one quantity.
#[derive(Debug)]
struct Opened {
    named: DataFile,
    quantity: Quantity,
    files: Arc<[LazyFile]>,
}

#[derive(Debug)]
struct LazyFile {
    file: DataFile,
    series: OnceLock<Result<formats::FileSeries, FormatError>>,
}

const WANTED: &str = "a number, a list of { from, to, value } windows, the path of a file, { feed = … }, or { sum = [...], times = 1.2 }";
const MOST_PARTS: usize = 32;

impl WrittenSeries {
    pub fn read(value: TomlValue<'_>, quantity: Quantity) -> Result<Self, InputError> {
        Self::read_part(value, quantity, value.key().name)
    }

    /// Reads the series of the key `whole`, or a part of it.
    fn read_part(
        value: TomlValue<'_>,
        quantity: Quantity,
        whole: &'static str,
    ) -> Result<Self, InputError> {
        let is_window = |item: &DeValue<'_>| item.is_table() && item.get("file").is_none();
        let form = match value.raw() {
            DeValue::Integer(_) | DeValue::Float(_) => SeriesForm::Constant(value.number()?),
            DeValue::String(text) if text.replace(',', ".").parse::<f64>().is_ok() => {
                SeriesForm::Constant(value.number()?)
            }
            table @ DeValue::Table(_) if table.get("sum").or(table.get("times")).is_some() => {
                read_formula(value, quantity, whole)?
            }
            table @ DeValue::Table(_) if table.get("feed").is_some() => {
                let fallback = |value: TomlValue<'_>| Self::read(value, quantity);
                SeriesForm::Feed(Box::new(read_feed(value, whole, quantity, fallback)?))
            }
            DeValue::Array(items) if items.iter().any(|it| it.get_ref().get("feed").is_some()) => {
                return Err(value.fault(
                    "has a feed in a list: give it with no [ and ], or as a part of { sum = [...] }",
                ));
            }
            DeValue::Array(items) if items.iter().all(|item| is_window(item.get_ref())) => {
                SeriesForm::Windows(read_windows(value)?)
            }
            DeValue::Array(items)
                if items[0].get_ref().is_str() || items[0].get_ref().is_table() =>
            {
                SeriesForm::Files(Box::new(DataFiles::read(value)?), quantity)
            }
            table @ DeValue::Table(_)
                if table
                    .get("from")
                    .or(table.get("days"))
                    .or(table.get("months"))
                    .is_some() =>
            {
                return Err(value.fault("is a single window: put [ and ] round it"));
            }
            DeValue::String(_) | DeValue::Table(_) => {
                SeriesForm::Files(Box::new(DataFiles::read(value)?), quantity)
            }
            _ => return Err(value.expected(WANTED)),
        };
        Ok(Self {
            key: value.key(),
            form,
        })
    }

    pub fn key(&self) -> &KeyPosition {
        &self.key
    }

    /// Whether any of the series comes from a feed.
    pub fn has_feed(&self) -> bool {
        match &self.form {
            SeriesForm::Formula(parts, _) => parts.iter().any(Self::has_feed),
            form => matches!(form, SeriesForm::Feed(_)),
        }
    }

    /// The value in each slot.
    pub fn on(&self, day: &Day, read: &SeriesFiles) -> Result<Vec<f64>, InputError> {
        match &self.form {
            SeriesForm::Constant(value) => Ok(vec![*value; day.slots()]),
            SeriesForm::Windows(windows) => {
                let list = windows.iter().map(|((_, dates), _)| dates);
                if read.holidays.is_empty() && list.clone().any(Dates::names_holiday) {
                    return Err(self.key.fault(NO_HOLIDAYS));
                }
                let openings = read.holidays.openings(day.date(), list);
                let value = |slot| {
                    let clock = day.clock(slot);
                    let holding = windows
                        .iter()
                        .filter(|((window, dates), _)| openings.holds(*window, dates, clock));
                    holding.fold(0.0, |sum, (_, value)| sum + value)
                };
                Ok((0..day.slots()).map(value).collect())
            }
            SeriesForm::Files(files, quantity) => read.on(files, *quantity, day),
            SeriesForm::Feed(feed) => {
                let (named, fallback) = &**feed;
                let stated = || fallback.as_ref().map(|it| it.on(day, read)).transpose();
                read.fetched.on(named, day, stated)
            }
            SeriesForm::Formula(parts, times) => {
                let mut sum = vec![0.0; day.slots()];
                for part in parts {
                    let slots = sum.iter_mut().zip(part.on(day, read)?);
                    slots.for_each(|(sum, value)| *sum += value);
                }
                Ok(sum.into_iter().map(|sum| sum * times).collect())
            }
        }
    }

    /// Returns the warnings for a price that is written in the community file. `must_cover` says that
    /// its windows are meant for the whole day.
    pub fn price_doubts(
        &self,
        day: &Day,
        currency: Option<&str>,
        must_cover: bool,
    ) -> Vec<InputError> {
        let (windows, prices): (Vec<_>, Vec<_>) = match &self.form {
            SeriesForm::Constant(price) => {
                return Vec::from_iter(doubts::of_price(&self.key, &[*price], currency));
            }
            SeriesForm::Windows(windows) => windows.iter().cloned().unzip(),
            SeriesForm::Files(..) => return Vec::new(),
            SeriesForm::Feed(feed) => {
                let doubts = |it: &Self| it.price_doubts(day, currency, true);
                return feed.1.iter().flat_map(doubts).collect();
            }
            // A part is a surcharge, so it need not cover the day.
            SeriesForm::Formula(parts, _) => {
                let numbers = parts.iter().flat_map(|part| match &part.form {
                    SeriesForm::Windows(windows) => {
                        let prices: Vec<f64> = windows.iter().map(|it| it.1).collect();
                        Vec::from_iter(doubts::of_price(&part.key, &prices, currency))
                    }
                    _ => part.price_doubts(day, currency, false),
                });
                return numbers.collect();
            }
        };
        let gaps = doubts::of_gaps(&self.key, &windows, day, must_cover);
        gaps.into_iter()
            .chain(doubts::of_price(&self.key, &prices, currency))
            .collect()
    }

    /// Returns the last value stamped at or before an instant, with its stamp, provided that
    /// `counts` accepts the period for which it holds. A number or a list of windows is always up
    /// to date.
    pub fn latest(
        &self,
        (day, instant): (&Day, Timestamp),
        read: &SeriesFiles,
        counts: &dyn Fn(Range<Timestamp>) -> bool,
    ) -> Result<Option<(Timestamp, f64)>, InputError> {
        if let SeriesForm::Formula(parts, times) = &self.form {
            let (mut oldest, mut sum) = (instant, 0.0);
            for part in parts {
                let Some((stamp, value)) = part.latest((day, instant), read, counts)? else {
                    return Ok(None);
                };
                (oldest, sum) = (oldest.min(stamp), sum + value);
            }
            return Ok(Some((oldest, sum * times)));
        }
        let SeriesForm::Files(files, quantity) = &self.form else {
            let slot = day.slot_at(instant).unwrap_or(0);
            return Ok(Some((instant, self.on(day, read)?[slot])));
        };
        read.find(files, *quantity, |series| {
            let (holds, value) = series.latest(instant)?;
            counts(holds.clone()).then_some((holds.start, value))
        })
    }

    /// Returns the first and the last stamp in the series' files, or `None` if it names no file.
    pub fn span(&self, read: &SeriesFiles) -> Result<Option<[Timestamp; 2]>, InputError> {
        let mut spans = Vec::new();
        if let SeriesForm::Formula(parts, _) = &self.form {
            for part in parts {
                spans.extend(part.span(read)?);
            }
            let spans = spans.into_iter();
            return Ok(spans.reduce(|a, b| [a[0].max(b[0]), a[1].min(b[1])]));
        }
        if let SeriesForm::Files(files, quantity) = &self.form {
            read.find(files, *quantity, |series| {
                spans.extend(series.span());
                None::<()>
            })?;
        }
        let spans = spans.into_iter();
        Ok(spans.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]))
    }

    /// Converts each slot's value to another type. `range` describes the values that `convert`
    /// accepts, for the error message.
    pub fn converted<T>(
        &self,
        day: &Day,
        read: &SeriesFiles,
        convert: impl Fn(f64) -> Option<T>,
        range: impl Fn() -> String,
    ) -> Result<Vec<T>, InputError> {
        let values = self.on(day, read)?.into_iter().enumerate();
        values
            .map(|(slot, value)| {
                convert(value).ok_or_else(|| {
                    self.key.fault(format_args!(
                        "is {value} at {}, but must be {}",
                        day.stamp(slot),
                        range()
                    ))
                })
            })
            .collect()
    }
}

impl SeriesFiles {
    pub fn new(
        zone: TimeZone,
        currency: Option<String>,
        holidays: Holidays,
        fetched: FetchedDays,
    ) -> Self {
        Self {
            zone,
            currency,
            holidays,
            fetched,
            opened: Mutex::default(),
        }
    }

    /// Returns the day's values from the last file that covers it, and older files are then not read
    /// at all. If no one file does, as when each runs between UTC midnights, they are joined.
    fn on(&self, files: &DataFiles, quantity: Quantity, day: &Day) -> Result<Vec<f64>, InputError> {
        let (mut gaps, mut near) = (Vec::new(), Vec::new());
        let covering = |series: &formats::FileSeries| {
            let values = series
                .on(day)
                .map_err(|gap| gaps.push(gap.to_string()))
                .ok();
            if values.is_none() && series.is_near(day) {
                near.push(series.clone());
            }
            values
        };
        if let Some(values) = self.find(files, quantity, covering)? {
            return Ok(values);
        }
        let joined = formats::FileSeries::join(near.iter().rev())
            .and_then(|it| it.map(|it| it.on(day)).transpose());
        let gap = match joined {
            Ok(Some(values)) => return Ok(values),
            Ok(None) => gaps.first().cloned().unwrap_or_default(),
            Err(gap) => gap.to_string(),
        };
        let among = match gaps.len() {
            1 => String::new(),
            files => format!(" in any of its {files} files"),
        };
        Err(files
            .key
            .fault(format_args!("does not cover {}{among}: {gap}", day.date())))
    }

    /// Calls `pick` on each file from the last one back, and returns the first result that it
    /// gives.
    fn find<T>(
        &self,
        files: &DataFiles,
        quantity: Quantity,
        mut pick: impl FnMut(&formats::FileSeries) -> Option<T>,
    ) -> Result<Option<T>, InputError> {
        for named in files.named().iter().rev() {
            for lazy in self.open(files, named, quantity)?.iter().rev() {
                if let Some(found) = pick(self.series(lazy, quantity, &files.key)?) {
                    return Ok(Some(found));
                }
            }
        }
        Ok(None)
    }

    fn open(
        &self,
        files: &DataFiles,
        named: &DataFile,
        quantity: Quantity,
    ) -> Result<Arc<[LazyFile]>, InputError> {
        let mut opened = self.opened.lock().unwrap_or_else(PoisonError::into_inner);
        let ways = opened.entry(named.path.clone()).or_default();
        let same = |way: &&Opened| way.named == *named && way.quantity == quantity;
        if let Some(way) = ways.iter().find(same) {
            return Ok(way.files.clone());
        }
        let lazy = |file| LazyFile {
            file,
            series: OnceLock::new(),
        };
        let files: Arc<[_]> = files.list(named)?.into_iter().map(lazy).collect();
        ways.push(Opened {
            named: named.clone(),
            quantity,
            files: files.clone(),
        });
        Ok(files)
    }

    fn series<'f>(
        &self,
        lazy: &'f LazyFile,
        quantity: Quantity,
        key: &KeyPosition,
    ) -> Result<&'f formats::FileSeries, InputError> {
        let DataFile { path, mapping } = &lazy.file;
        let series = lazy
            .series
            .get_or_init(|| {
                let read = formats::read_series(
                    path,
                    quantity,
                    &self.zone,
                    self.currency.as_deref(),
                    mapping,
                );
                read.inspect(|it| {
                    it.cautions()
                        .iter()
                        .for_each(|note| tracing::warn!("{}: {note}", path.display()))
                })
            })
            .as_ref()
            .map_err(|error| key.fault(format_args!("cannot be read: {error}")))?;
        match series.currency().zip(self.currency.as_deref()) {
            Some((theirs, ours)) if !theirs.eq_ignore_ascii_case(ours) => {
                Err(key.fault(format_args!(
                    "names {}, which is in {theirs}, but `currency` is {ours:?}: convert the prices, or change `currency`",
                    path.display()
                )))
            }
            _ => Ok(series),
        }
    }
}

fn read_formula(
    value: TomlValue<'_>,
    quantity: Quantity,
    whole: &'static str,
) -> Result<SeriesForm, InputError> {
    let table = value.table(WANTED)?.with_keys(&["sum", "times"])?;
    let sum = table.need("sum", "[\"spot.csv\", 0.15]")?;
    let wanted = format!("a list of 1 to {MOST_PARTS} series, such as [\"spot.csv\", 0.15]");
    let parts = sum.items(&wanted)?;
    if !(1..=MOST_PARTS).contains(&parts.len()) {
        return Err(sum.expected(wanted));
    }
    let parts = parts.map(|part| WrittenSeries::read_part(part, quantity, whole));
    let times = table.optional("times", TomlValue::number)?;
    Ok(SeriesForm::Formula(
        parts.collect::<Result<_, _>>()?,
        times.unwrap_or(1.0),
    ))
}

fn read_windows(value: TomlValue<'_>) -> Result<Vec<(DatedWindow, f64)>, InputError> {
    let windows = value.items(WANTED)?;
    if windows.len() > limits::SLOTS {
        return Err(value.fault(format_args!(
            "may list at most {} windows: use a file instead",
            limits::SLOTS
        )));
    }
    windows
        .map(|window| {
            let table = window
                .table(WANTED)?
                .with_keys(&["from", "to", "days", "months", "value"])?;
            Ok((table.dated_window()?, table.need("value", "0.2")?.number()?))
        })
        .collect()
}
