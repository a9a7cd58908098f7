//! The `[discharge]` table: the contract, and the real-time figures that the operator follows.

use std::ops::Range;

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};
use wattcommons_discharge::backtest::RecordedDay;
use wattcommons_formats::Quantity;
use wattcommons_model::discharge::{
    DischargeContract, Payoff, Selection, Signal, SignalReading, Trigger,
};
use wattcommons_model::{Day, Money, Rate, TimeOfDay, Wh, Window, limits};

use crate::calendar::Calendar;
use crate::document::{KeyPosition, TablePosition};
use crate::error::InputError;
use crate::series::{SeriesFiles, WrittenSeries};
use crate::table::TomlValue;

/// The `[discharge]` table, together with the files that it names.
pub struct DischargeConfig<'a> {
    written: &'a WrittenDischarge,
    files: &'a SeriesFiles,
    calendar: &'a Calendar,
}

#[derive(Debug)]
pub(crate) struct WrittenDischarge {
    trigger: Trigger,
    selection: Selection,
    window: Window,
    price: WrittenSeries,
    load_kw: WrittenSeries,
    forecast_kw: Option<WrittenSeries>,
    theta: Option<WrittenSeries>,
    threshold: Option<WrittenSeries>,
    scale: Money,
    /// The expected number of permissions in 1,000 hours.
    expected: Option<u32>,
    stale: SignedDuration,
    place: TablePosition,
}

const KEYS: &[&str] = &[
    "trigger",
    "selection",
    "from",
    "to",
    "price",
    "load_kw",
    "forecast_kw",
    "theta",
    "threshold",
    "scale",
    "permissions_per_hour",
    "stale_minutes",
];
/// The default discharge window, in minutes after midnight: 07:00 to 23:00, as in the paper that
/// the discharge market follows.
const DEFAULT_WINDOW: [u16; 2] = [7 * 60, 23 * 60];
const DEFAULT_STALE_MINUTES: u32 = 15;
/// The largest load that is accepted. It is more than any grid carries, and small enough to add up
/// in watt-hours.
const MOST_KW: f64 = 1e9;

impl DischargeConfig<'_> {
    pub fn window(&self) -> Window {
        self.written.window
    }

    pub fn scale(&self) -> Money {
        self.written.scale
    }

    /// Checks that the table has the keys that a live market needs, which are more than a back-test
    /// needs.
    pub fn check_live(&self) -> Result<(), InputError> {
        let written = self.written;
        let has_threshold = written.threshold.is_some() || written.trigger != Trigger::Price;
        let needs = [
            (written.theta.is_some(), "theta", "0.2"),
            (written.expected.is_some(), "permissions_per_hour", "0.8"),
            (has_threshold, "threshold", "0.35"),
        ];
        if let Some((_, name, example)) = needs.iter().find(|(is_given, ..)| !is_given) {
            return Err(written.place.missing(name, example));
        }
        // The contract is checked on an ordinary day, so that an operator does not start with a
        // window or a rate that every day would refuse.
        let day = self.calendar.ordinary_day();
        let zeros = vec![Rate(0); day.slots()];
        self.checked(day, zeros.clone(), zeros).map(drop)
    }

    pub fn contract(&self, day: &Day) -> Result<DischargeContract, InputError> {
        self.check_live()?;
        let written = self.written;
        let threshold = written.threshold.as_ref();
        let threshold = threshold.filter(|_| written.trigger == Trigger::Price);
        let theta = self.rates(written.theta.as_ref(), day, 0.0)?;
        let threshold = self.rates(threshold, day, -limits::RATE)?;
        self.checked(
            day,
            theta.unwrap_or_default(),
            threshold.unwrap_or_default(),
        )
    }

    fn checked(
        &self,
        day: &Day,
        theta: Vec<Rate>,
        threshold: Vec<Rate>,
    ) -> Result<DischargeContract, InputError> {
        let written = self.written;
        let contract = DischargeContract {
            trigger: written.trigger,
            selection: written.selection,
            window: written.window,
            theta,
            threshold,
            scale: written.scale,
            expected: written.expected.unwrap_or_default(),
        };
        (contract.check(day)).map_err(|invalid| written.place.invalid(invalid))?;
        Ok(contract)
    }

    /// Returns the latest price and unforecast load that are not stale at the slot's start. The
    /// load is compared with the forecast for its own time. Without `forecast_kw`, that forecast is
    /// `planned`: the community's energy in each slot.
    pub fn sighting(
        &self,
        day: &Day,
        slot: usize,
        planned: &[Wh],
    ) -> Result<SignalReading, InputError> {
        let (written, start) = (self.written, day.slot_start(slot));
        let is_fresh = |holds: Range<Timestamp>| start.duration_since(holds.start) <= written.stale;
        let latest = |series: &WrittenSeries| series.latest((day, start), self.files, &is_fresh);
        let in_range = |key: &KeyPosition, (at, value): (Timestamp, f64), most: f64| {
            (value.abs() <= most).then_some(value).ok_or_else(|| {
                key.fault(format_args!(
                    "is {value} at {at}, but must be from -{most} to {most}: check its unit"
                ))
            })
        };
        let price = latest(&written.price)?;
        let price = price.map(|it| in_range(written.price.key(), it, limits::RATE));
        let price = price.transpose()?.and_then(Rate::from_f64);
        let mut lacking = Vec::from_iter(price.is_none().then_some("price"));

        let mut unforecast = None;
        if let Some(load @ (at, _)) = latest(&written.load_kw)? {
            let load_kw = in_range(written.load_kw.key(), load, MOST_KW)?;
            let forecast_kw = match &written.forecast_kw {
                Some(series) => series
                    .latest((day, at), self.files, &|holds| holds.contains(&at))?
                    .map(|it| in_range(series.key(), it, MOST_KW))
                    .transpose()?,
                None => (day.slot_at(at).and_then(|slot| planned.get(slot)))
                    .map(|energy| energy.kwh() / day.slot_hours()),
            };
            unforecast = forecast_kw.and_then(|kw| Wh::from_kwh((load_kw - kw) * day.slot_hours()));
            lacking.extend(forecast_kw.is_none().then_some("forecast_kw"));
        } else {
            lacking.push("load_kw");
        }
        Ok(SignalReading {
            signal: Signal { price, unforecast },
            lacking,
        })
    }

    /// The first and the last date that the files of price, load and forecast all reach.
    pub fn recorded(&self) -> Result<(Date, Date), InputError> {
        let written = self.written;
        let forecast = written.forecast_kw.as_ref();
        let forecast =
            forecast.ok_or_else(|| written.place.missing("forecast_kw", "\"forecast.csv\""))?;
        let mut shared: Option<(Date, Date)> = None;
        for series in [&written.price, &written.load_kw, forecast] {
            let Some(span) = series.span(self.files)? else {
                continue;
            };
            let [first, last] = span.map(|stamp| self.calendar.date_at(stamp.as_second()));
            let (from, to) = shared.unwrap_or((first, last));
            if last < from || to < first {
                return Err(series.key().fault(format_args!(
                    "runs from {first} to {last}, but the series before it from {from} to {to}: name files of one period"
                )));
            }
            shared = Some((from.max(first), to.min(last)));
        }
        let key = written.price.key();
        shared.ok_or_else(|| key.fault("must name a file: a back-test needs recorded figures"))
    }

    /// A recorded day, for a back-test.
    pub fn observed(&self, day: Day) -> Result<RecordedDay, InputError> {
        let signal = |slot| Ok(self.sighting(&day, slot, &[])?.signal);
        Ok(RecordedDay {
            signals: (0..day.slots()).map(signal).collect::<Result<_, _>>()?,
            theta: self.rates(self.written.theta.as_ref(), &day, 0.0)?,
            threshold: self.rates(self.written.threshold.as_ref(), &day, -limits::RATE)?,
            day,
        })
    }

    /// Returns a series as a rate for each slot. A price below `least` is raised to it and not
    /// refused, since a file of market prices may well have some.
    fn rates(
        &self,
        series: Option<&WrittenSeries>,
        day: &Day,
        least: f64,
    ) -> Result<Option<Vec<Rate>>, InputError> {
        let range = || format!("from {least} to {}", limits::RATE);
        let convert = |value: f64| Rate::from_f64(value.max(least));
        let rates = series.map(|it| it.converted(day, self.files, convert, range));
        rates.transpose()
    }
}

impl WrittenDischarge {
    pub fn read(value: TomlValue<'_>) -> Result<Self, InputError> {
        let table = value.table("a table, headed [discharge]")?;
        let table = table.called("[discharge]").with_keys(KEYS)?;
        let series = |name, quantity| table.optional(name, |it| WrittenSeries::read(it, quantity));
        let needed =
            |name, example, quantity| WrittenSeries::read(table.need(name, example)?, quantity);
        let clock = |name, default| -> Result<_, InputError> {
            let clock = table.optional(name, TomlValue::clock)?;
            Ok(clock
                .or(TimeOfDay::from_minutes(default))
                .expect("a time of day"))
        };
        let (triggers, selections) = (
            Trigger::ALL.map(|it| (it.name(), it)),
            Selection::ALL.map(|it| (it.name(), it)),
        );
        let stale_minutes = table.optional("stale_minutes", TomlValue::whole)?;
        Ok(Self {
            trigger: (table.optional("trigger", |it| it.one_of(&triggers))?)
                .unwrap_or(Trigger::LoadAndPrice),
            selection: (table.optional("selection", |it| it.one_of(&selections))?)
                .unwrap_or(Selection::SaveTogether),
            window: Window {
                from: clock("from", DEFAULT_WINDOW[0])?,
                to: clock("to", DEFAULT_WINDOW[1])?,
            },
            price: needed("price", "\"realtime-prices.csv\"", Quantity::Price)?,
            load_kw: needed("load_kw", "\"realtime-load.csv\"", Quantity::Other)?,
            forecast_kw: series("forecast_kw", Quantity::Other)?,
            theta: table.optional("theta", read_theta)?,
            threshold: series("threshold", Quantity::Price)?,
            scale: (table.optional("scale", read_scale)?).unwrap_or(Payoff::DEFAULT_SCALE),
            expected: table.optional("permissions_per_hour", read_expected)?,
            stale: SignedDuration::from_mins(stale_minutes.unwrap_or(DEFAULT_STALE_MINUTES).into()),
            place: table.place.clone(),
        })
    }

    pub fn with<'a>(
        &'a self,
        files: &'a SeriesFiles,
        calendar: &'a Calendar,
    ) -> DischargeConfig<'a> {
        DischargeConfig {
            written: self,
            files,
            calendar,
        }
    }
}

fn read_theta(value: TomlValue<'_>) -> Result<WrittenSeries, InputError> {
    if value.number().is_ok_and(|theta| theta < 0.0) {
        return Err(value.expected("zero or more"));
    }
    WrittenSeries::read(value, Quantity::Price)
}

fn read_scale(value: TomlValue<'_>) -> Result<Money, InputError> {
    let scale = Money::from_f64(value.number()?).unwrap_or_default();
    Payoff::check_scale(scale).map_err(|invalid| value.fault(invalid.problem))?;
    Ok(scale)
}

fn read_expected(value: TomlValue<'_>) -> Result<u32, InputError> {
    let per_hour = value.number()?;
    (per_hour >= 0.0)
        .then_some((per_hour * 1e3).round() as u32)
        .ok_or_else(|| value.expected("zero or more"))
}
