//! Prices, temperatures and other values over time.

mod areas;
mod awattar;
mod entsoe;
mod epw;
mod hold;
mod nord_pool;
mod omie;
mod rows;

use std::ops::Range;
use std::path::Path;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use wattcommons_model::Day;

use crate::error::{FileFault, Result};
use crate::notes::Notes;
use crate::source::{self, DecodedFile};
use crate::timeline::{self, FileSample};
use crate::{FormatError, Mapping};

/// Temperatures are not interpolated across a gap of more than this many seconds.
const LONGEST_GAP: i64 = 86_400;
/// The first temperature also applies for this many seconds before its stamp.
const LEAD: i64 = 3_600;

/// Every layout of series file, in the order in which they are tried. `rows` takes any table, so
/// it comes last.
const LAYOUTS: &[SeriesLayout] = &[
    entsoe::try_read,
    nord_pool::try_read,
    awattar::try_read,
    epw::try_read,
    omie::try_read,
    rows::try_read,
];

/// Reads a file, and says which quantity it holds. It returns `None` for a file of another layout.
type SeriesLayout = fn(
    &DecodedFile<'_>,
    &SeriesRequest<'_>,
    &mut Notes,
) -> Result<Option<(SeriesContent, Quantity)>>;

/// What the caller wants from a file, and how the file is to be read.
struct SeriesRequest<'a> {
    quantity: Quantity,
    zone: &'a TimeZone,
    /// The currency of prices whose file names none.
    currency: Option<&'a str>,
    mapping: &'a Mapping,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Quantity {
    /// A price, in currency for each kWh.
    Price,
    /// A temperature, in degrees Celsius.
    Temperature,
    /// The global horizontal irradiance, in W/m².
    Irradiance,
    /// Any other value, which holds until the next one as a price does. Power is converted to kW,
    /// and anything else is taken as written.
    Other,
}

#[derive(Clone, Debug)]
pub struct FileSeries {
    name: String,
    quantity: Quantity,
    zone: TimeZone,
    content: SeriesContent,
    notes: Vec<String>,
    cautions: Vec<String>,
}

/// What a format's reader gives.
#[derive(Clone, Debug, Default)]
struct SeriesContent {
    /// The samples in order and without overlaps, each with the time for which it holds.
    samples: Vec<FileSample>,
    currency: Option<String>,
    /// The typical year of a weather file whose samples belong to no particular year.
    typical: Option<epw::TypicalYear>,
}

/// Reads a series file. Times without an offset are taken to be in `zone`, unless the file or the
/// mapping gives another. `currency` decides which prices are plausible, if the file names none.
pub fn read_series(
    path: &Path,
    quantity: Quantity,
    zone: &TimeZone,
    currency: Option<&str>,
    mapping: &Mapping,
) -> Result<FileSeries, FormatError> {
    let name = path.display().to_string();
    let bytes = source::load(path).map_err(|fault| fault.in_file(&name))?;
    parse_series(&name, &bytes, quantity, zone, currency, mapping)
}

/// Parses a series file's bytes. `name` appears in errors.
pub fn parse_series(
    name: &str,
    bytes: &[u8],
    quantity: Quantity,
    zone: &TimeZone,
    currency: Option<&str>,
    mapping: &Mapping,
) -> Result<FileSeries, FormatError> {
    let (request, mut notes) = (
        SeriesRequest {
            quantity,
            zone,
            currency,
            mapping,
        },
        Notes::default(),
    );
    let content = parse(bytes, &request, &mut notes).map_err(|fault| fault.in_file(name))?;
    Ok(FileSeries {
        name: name.to_owned(),
        quantity,
        zone: zone.clone(),
        content,
        cautions: notes.cautions(),
        notes: notes.into_lines(),
    })
}

impl FileSeries {
    /// Makes a series of samples that are in order and do not overlap, each with the time for which
    /// it holds.
    pub fn of_samples(
        quantity: Quantity,
        samples: impl Iterator<Item = (Range<Timestamp>, Option<f64>)>,
    ) -> Self {
        let samples = samples.map(|(holds, value)| {
            let [at, end] = [holds.start, holds.end].map(Timestamp::as_second);
            FileSample::new(at, (end - at) as u32, value, 0)
        });
        Self {
            name: String::new(),
            quantity,
            zone: TimeZone::UTC,
            content: SeriesContent {
                samples: samples.collect(),
                ..SeriesContent::default()
            },
            notes: Vec::new(),
            cautions: Vec::new(),
        }
    }

    /// Returns the samples in order, each with the time for which it holds.
    pub fn samples(&self) -> impl Iterator<Item = (Range<Timestamp>, Option<f64>)> {
        self.content.samples.iter().map(|sample| {
            let [from, to] = [sample.at, sample.end()].map(timeline::timestamp);
            (from..to, sample.value)
        })
    }

    /// Joins files on their instants, so that a local day may take its hours from two of them. Where
    /// they overlap, the later one wins. Returns `None` if there are none.
    pub fn join<'a>(
        files: impl IntoIterator<Item = &'a Self>,
    ) -> Result<Option<Self>, FormatError> {
        let mut files = files.into_iter();
        let Some(mut joined) = files.next().cloned() else {
            return Ok(None);
        };
        let (first_name, mut count) = (joined.name.clone(), 0);
        for file in files {
            let (ours, theirs) = (&mut joined.content, &file.content);
            let problem = match ours.currency.as_ref().zip(theirs.currency.as_ref()) {
                Some((ours, theirs)) if ours != theirs => {
                    Some(format!("it is in {theirs}, and an earlier file in {ours}"))
                }
                _ => ours
                    .typical
                    .or(theirs.typical)
                    .map(|_| "a typical year cannot be joined with another file".to_owned()),
            };
            if let Some(problem) = problem {
                return Err(FileFault::new(problem, "Give it on its own").in_file(&file.name));
            }
            ours.currency = ours.currency.take().or(theirs.currency.clone());
            ours.samples = hold::overlay(&ours.samples, &theirs.samples);
            joined.notes.extend(
                file.notes
                    .iter()
                    .map(|note| format!("{}: {note}", file.name)),
            );
            count += 1;
            joined.name = format!("{first_name} and {count} more");
        }
        Ok(Some(joined))
    }

    /// Whether the file has a value within a day of `day`.
    pub fn is_near(&self, day: &Day) -> bool {
        let [from, to] = [0, day.slots()].map(|slot| day.slot_start(slot).as_second());
        let samples = &self.content.samples;
        let next = samples.get(samples.partition_point(|it| it.end() <= from - LONGEST_GAP));
        self.content.typical.is_none() && next.is_some_and(|it| it.at < to + LONGEST_GAP)
    }

    /// A value for each slot: the temperature at its start, or the mean price over it.
    pub fn on(&self, day: &Day) -> Result<Vec<f64>, FormatError> {
        let values = self.values_on(day);
        match values.iter().position(Option::is_none) {
            None => Ok(values.into_iter().flatten().collect()),
            Some(first) => Err(self.missing(day, first, &values).in_file(&self.name)),
        }
    }

    /// Works like [`Self::on`], but gives `None` for each slot that has no value.
    pub fn values_on(&self, day: &Day) -> Vec<Option<f64>> {
        let at = |slot| day.slot_start(slot).as_second();
        let value = |slot| match (self.quantity, self.content.typical) {
            (Quantity::Temperature, Some(year)) => self.interpolated(year.place(at(slot))),
            (Quantity::Temperature, None) => self.interpolated(at(slot)),
            _ => self.mean(at(slot), at(slot + 1)),
        };
        (0..day.slots()).map(value).collect()
    }

    /// The last value that is stamped at or before an instant, with the time for which it holds.
    pub fn latest(&self, instant: Timestamp) -> Option<(Range<Timestamp>, f64)> {
        let samples = &self.content.samples;
        let count = samples.partition_point(|sample| sample.at <= instant.as_second());
        let sample = samples[..count].last()?;
        let [from, to] = [sample.at, sample.end()].map(timeline::timestamp);
        Some((from..to, sample.value?))
    }

    /// The stamps of the first and the last value.
    pub fn span(&self) -> Option<[Timestamp; 2]> {
        let samples = &self.content.samples;
        Some([samples.first()?, samples.last()?].map(|sample| timeline::timestamp(sample.at)))
    }

    /// The ISO code of the prices' currency, if the file gives it.
    pub fn currency(&self) -> Option<&str> {
        self.content.currency.as_deref()
    }

    /// Returns notes for a person on what was skipped or repaired.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Returns those of the notes that a person should act on.
    pub fn cautions(&self) -> &[String] {
        &self.cautions
    }

    fn mean(&self, from: i64, to: i64) -> Option<f64> {
        let samples = &self.content.samples;
        let later = &samples[samples.partition_point(|sample| sample.end() <= from)..];
        // Summing differences from the first keeps a price that does not change exact.
        let base = later.first()?.value?;
        let (mut covered, mut above) = (0, 0.0);
        for sample in later.iter().take_while(|sample| sample.at < to) {
            let seconds = sample.end().min(to) - sample.at.max(from);
            covered += seconds;
            above += (sample.value? - base) * seconds as f64;
        }
        (covered == to - from).then(|| base + above / covered as f64)
    }

    fn interpolated(&self, at: i64) -> Option<f64> {
        let samples = &self.content.samples;
        let (earlier, later) = samples.split_at(samples.partition_point(|sample| sample.at <= at));
        match (earlier.last(), later.first()) {
            (Some(before), Some(after)) if after.at - before.at <= LONGEST_GAP => {
                let share = (at - before.at) as f64 / (after.at - before.at) as f64;
                Some(before.value? + (after.value? - before.value?) * share)
            }
            (Some(before), _) => before.value.filter(|_| at < before.end()),
            (None, after) => after.filter(|after| after.at - at <= LEAD)?.value,
        }
    }

    fn missing(&self, day: &Day, first: usize, values: &[Option<f64>]) -> FileFault {
        let mut problem = format!(
            "there is no {} for the slot at {}",
            self.quantity.noun(),
            day.stamp(first)
        );
        match values.iter().filter(|value| value.is_none()).count() {
            1 => {}
            count => problem += &format!(", nor for {} more that day", count - 1),
        }
        let samples = &self.content.samples;
        if let (None, Some(first), Some(last)) =
            (self.content.typical, samples.first(), samples.last())
        {
            let [from, to] = [first.at, last.end()].map(|at| timeline::local_text(at, &self.zone));
            problem += &format!("; the file runs from {from} to {to}");
        }
        FileFault::new(problem, "Add the missing rows, or choose another day")
    }
}

impl Quantity {
    fn noun(self) -> &'static str {
        match self {
            Self::Price => "price",
            Self::Temperature => "temperature",
            Self::Irradiance => "irradiance",
            Self::Other => "value",
        }
    }
}

fn parse(bytes: &[u8], request: &SeriesRequest<'_>, notes: &mut Notes) -> Result<SeriesContent> {
    let (source, quantity) = (
        source::open(bytes, request.mapping, notes)?,
        request.quantity,
    );
    let read = |layout: &SeriesLayout| layout(&source, request, notes).transpose();
    let (mut content, holds) = LAYOUTS.iter().find_map(read).unwrap_or_else(|| {
        let problem = format!("it is {} of an unknown layout", source.syntax());
        Err(FileFault::new(problem, "Export it as CSV"))
    })?;
    if holds != quantity {
        let problem = format!("it holds {}s", holds.noun());
        return Err(FileFault::new(
            problem,
            format!("Name a file of {}s", quantity.noun()),
        ));
    }
    content.samples.retain(|sample| sample.value.is_some());
    if content.samples.is_empty() {
        let problem = format!("it holds no {}s", quantity.noun());
        return Err(FileFault::new(problem, "Export a period that has some"));
    }
    Ok(content)
}

/// Sorts the samples and refuses overlaps. Their lengths must already be known.
fn put_in_order(samples: &mut Vec<FileSample>, zone: &TimeZone, notes: &mut Notes) -> Result<()> {
    timeline::put_in_order(samples, "the series", zone, notes)?;
    timeline::check_overlaps(samples, "the series", zone)
}
