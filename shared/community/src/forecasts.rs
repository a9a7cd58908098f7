//! The keys and files from which homes' loads and generation are forecast.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, PoisonError};

use wattcommons_forecast::Location;
use wattcommons_formats::{Interval, Purpose, Quantity};
use wattcommons_model::{Day, Wh, add_load, limits};

use crate::calendar::Calendar;
use crate::error::InputError;
use crate::household::ListedMember;
use crate::known::{ForecastLack, LiveInputs};
use crate::meters::{LazyMeterFiles, dates, energy_on};
use crate::panels::read_location;
use crate::series::WrittenSeries;
use crate::table::{TomlTable, TomlValue};

const INCLUDES_DEVICES: &str = "history_includes_devices";
/// The most homes that warnings of one cause name.
const NAMED_HOMES: usize = 5;

#[derive(Debug)]
pub(crate) struct Forecasts {
    /// The files of `loads`, or of `history`.
    pub loads: Option<LazyMeterFiles>,
    pub loads_are_history: bool,
    pub includes_devices: bool,
    /// The files of `generation`, or of `generation_history`.
    pub generation: Option<LazyMeterFiles>,
    pub generation_is_history: bool,
    pub irradiance: Option<WrittenSeries>,
    pub location: Option<Location>,
    /// The homes that have been warned of, for each cause.
    warned: Mutex<BTreeMap<&'static str, BTreeSet<String>>>,
}

/// The meters of one home that have rows in the files of one key.
pub(crate) struct HomeMeters<'a> {
    pub files: &'a LazyMeterFiles,
    id: &'a str,
    names: Vec<&'a str>,
    pub intervals: Vec<&'a [Interval]>,
}

impl Forecasts {
    /// `listed` holds the ids and meters that the community file itself lists.
    pub fn read(top: &TomlTable<'_>, listed: &BTreeSet<String>) -> Result<Self, InputError> {
        let files =
            |key, purpose| top.optional(key, |value| LazyMeterFiles::read(value, purpose, listed));
        let history = files("history", Purpose::Load)?;
        if history.is_some() {
            top.refuse("loads", "cannot stand beside `history`: keep one of them")?;
        } else {
            top.refuse(
                INCLUDES_DEVICES,
                "needs `history`: add it, or remove this key",
            )?;
        }
        let generated = files("generation_history", Purpose::Generation)?;
        if generated.is_some() {
            top.refuse(
                "generation",
                "cannot stand beside `generation_history`: keep one of them",
            )?;
        }
        Ok(Self {
            includes_devices: top.optional(INCLUDES_DEVICES, TomlValue::flag)? == Some(true),
            loads_are_history: history.is_some(),
            loads: files("loads", Purpose::Load)?.or(history),
            generation_is_history: generated.is_some(),
            generation: files("generation", Purpose::Generation)?.or(generated),
            irradiance: top.optional("irradiance", |it| {
                WrittenSeries::read(it, Quantity::Irradiance)
            })?,
            location: top.optional("location", read_location)?,
            warned: Mutex::default(),
        })
    }

    /// Tells the home's agent what a forecast lacked, and logs it once for each home.
    pub fn warn(
        &self,
        member: &ListedMember,
        lack: ForecastLack,
        warning: InputError,
        known: LiveInputs<'_>,
    ) {
        if known.is_check {
            return;
        }
        known.agent.inspect(|agent| agent.note(lack));
        let mut warned = self.warned.lock().unwrap_or_else(PoisonError::into_inner);
        let homes = warned.entry(lack.cause()).or_default();
        if homes.len() <= NAMED_HOMES && homes.insert(member.id.to_string()) {
            match homes.len() {
                ..=NAMED_HOMES => tracing::warn!("{warning}"),
                _ => tracing::warn!(
                    "more homes' forecasts have the same cause, {}, and are not named",
                    lack.cause()
                ),
            }
        }
    }
}

impl<'a> HomeMeters<'a> {
    /// Returns `None` if there are no files, or they hold none of the home's meters.
    pub fn find(
        files: Option<&'a LazyMeterFiles>,
        member: &'a ListedMember,
        calendar: &Calendar,
    ) -> Result<Option<Self>, InputError> {
        let Some(files) = files else {
            return Ok(None);
        };
        let (meters, id) = (files.meters(calendar)?, member.id.as_str());
        let listed = member.meters.iter();
        let mut found: Vec<_> = listed.filter_map(|id| meters.get_key_value(id)).collect();
        if let Some(own) = meters.get_key_value(id)
            && !member.meters.contains(own.0)
        {
            if !found.is_empty() {
                return Err(files.key().fault(format_args!(
                    "for household {id:?} has rows under both its id and its `meters`: add the id to `meters` to sum them, or remove one"
                )));
            }
            found.push(own);
        }
        Ok((!found.is_empty()).then(|| Self {
            files,
            id,
            names: found.iter().map(|it| it.0.as_str()).collect(),
            intervals: found.iter().map(|it| it.1.as_slice()).collect(),
        }))
    }

    /// Adds up the meters' rows on a day, which must be whole. `check` may refuse one meter's day.
    pub fn rows(
        &self,
        day: &Day,
        calendar: &Calendar,
        check: impl Fn(&[Wh]) -> Result<(), String>,
    ) -> Result<Vec<Wh>, InputError> {
        let mut total = vec![Wh(0); day.slots()];
        for (meter, intervals) in self.names.iter().zip(&self.intervals) {
            let energy = from_rows(intervals, day, calendar).and_then(|energy| {
                check(&energy).and(check_size(energy.iter().copied().map(Some), day))?;
                Ok(energy)
            });
            let through = match *meter == self.id {
                true => String::new(),
                false => format!(", meter {meter:?},"),
            };
            let (key, id) = (self.files.key(), self.id);
            let fault =
                |problem| key.fault(format_args!("for household {id:?}{through} {problem}"));
            add_load(&mut total, &energy.map_err(fault)?);
        }
        Ok(total)
    }

    /// `problem` continues a sentence that starts with the home.
    pub fn fault(&self, problem: impl std::fmt::Display) -> InputError {
        let key = self.files.key();
        key.fault(format_args!("for household {:?} {problem}", self.id))
    }
}

pub(crate) fn check_size(
    energy: impl Iterator<Item = Option<Wh>>,
    day: &Day,
) -> Result<(), String> {
    let mut slots = energy
        .enumerate()
        .filter_map(|(slot, it)| Some((slot, it?)));
    match slots.find(|(_, energy)| !energy.within_limit()) {
        None => Ok(()),
        Some((slot, energy)) => Err(format!(
            "is {} kWh at {}, but must be at most {} kWh either way: check the unit",
            energy.kwh(),
            day.stamp(slot),
            limits::SLOT_ENERGY.kwh()
        )),
    }
}

fn from_rows(intervals: &[Interval], day: &Day, calendar: &Calendar) -> Result<Vec<Wh>, String> {
    energy_on(intervals, day).map_err(|slot| {
        match dates(intervals, calendar) {
            Some((first, last)) if !(first..=last).contains(&day.date()) => format!(
                "has no values on {}, only from {first} to {last}: choose one of those dates, add rows, or set the home's `joins` or `leaves`",
                day.date()
            ),
            _ => format!(
                "has no value for the slot at {}: add its row",
                day.stamp(slot)
            ),
        }
    })
}
