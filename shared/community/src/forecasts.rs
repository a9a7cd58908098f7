//! Each home's inflexible load and generation, from `loads` or `history`, and `generation`.

use std::collections::BTreeSet;

use wattcommons_forecast::HistoryGap;
use wattcommons_formats::{Interval, Purpose};
use wattcommons_model::{Day, Wh, add_load, limits};

use crate::calendar::Calendar;
use crate::error::InputError;
use crate::history;
use crate::household::ListedMember;
use crate::known::PastPlans;
use crate::meters::{LazyMeterFiles, dates, energy_on};
use crate::table::{TomlTable, TomlValue};

const INCLUDES_DEVICES: &str = "history_includes_devices";

#[derive(Debug)]
pub(crate) struct Forecasts {
    /// The files of `loads`, or of `history`.
    pub loads: Option<LazyMeterFiles>,
    pub generation: Option<LazyMeterFiles>,
    from_history: bool,
    includes_devices: bool,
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
        Ok(Self {
            includes_devices: top.optional(INCLUDES_DEVICES, TomlValue::flag)? == Some(true),
            from_history: history.is_some(),
            loads: files("loads", Purpose::Load)?.or(history),
            generation: files("generation", Purpose::Generation)?,
        })
    }

    /// Returns a home's inflexible load in each slot, or `None` if the files hold none of the
    /// home's meters.
    pub fn load(
        &self,
        member: &ListedMember,
        day: &Day,
        calendar: &Calendar,
        past_plans: Option<PastPlans<'_>>,
    ) -> Result<Option<Vec<Wh>>, InputError> {
        let Some(files) = &self.loads else {
            return Ok(None);
        };
        // The home's meters are summed, so the devices' past plans are subtracted from only the
        // first of them.
        let mut past_plans = past_plans.filter(|_| self.includes_devices);
        sum(files, member, day, calendar, |intervals| {
            if self.from_history {
                from_history(intervals, member, day, calendar, past_plans.take())
            } else {
                from_rows(intervals, day, calendar)
            }
        })
    }

    /// Returns a home's generation in each slot, or `None` if the files hold none of the home's
    /// meters.
    pub fn generation(
        &self,
        member: &ListedMember,
        day: &Day,
        calendar: &Calendar,
    ) -> Result<Option<Vec<Wh>>, InputError> {
        let Some(files) = &self.generation else {
            return Ok(None);
        };
        sum(files, member, day, calendar, |intervals| {
            let energy = from_rows(intervals, day, calendar)?;
            // Subtracting a negative generation would add to the load.
            match energy.iter().map(|energy| energy.kwh()).sum() {
                ..LEAST_DAILY_GENERATION_KWH => Err(format!(
                    "is negative over {}: give what the panels produce as positive values",
                    day.date()
                )),
                _ => Ok(energy),
            }
        })
    }
}

/// The lowest daily generation that is accepted. It is below zero because an idle inverter draws a
/// little on a dark day.
const LEAST_DAILY_GENERATION_KWH: f64 = -0.5;

/// Adds up a home's meters. An error from `energy` continues a sentence that starts with the
/// meter's name.
fn sum(
    files: &LazyMeterFiles,
    member: &ListedMember,
    day: &Day,
    calendar: &Calendar,
    mut energy: impl FnMut(&[Interval]) -> Result<Vec<Wh>, String>,
) -> Result<Option<Vec<Wh>>, InputError> {
    let (meters, id) = (files.meters(calendar)?, member.id.as_str());
    let fault = |meter: &str, problem: &str| {
        let through = if meter == id {
            String::new()
        } else {
            format!(", meter {meter:?},")
        };
        let key = files.key();
        key.fault(format_args!("for household {id:?}{through} {problem}"))
    };
    let listed = member.meters.iter();
    let mut found: Vec<_> = listed.filter_map(|id| meters.get_key_value(id)).collect();
    if let Some(own) = meters.get_key_value(id)
        && !member.meters.contains(own.0)
    {
        if !found.is_empty() {
            return Err(fault(
                id,
                "has rows under both its id and its `meters`: add the id to `meters` to sum them, or remove one",
            ));
        }
        found.push(own);
    }
    let mut total = None;
    for (meter, intervals) in found {
        let energy = energy(intervals).map_err(|problem| fault(meter, &problem))?;
        if let Some(slot) = energy.iter().position(|energy| !energy.within_limit()) {
            let problem = format!(
                "is {} kWh at {}, but must be at most {} kWh either way: check the unit",
                energy[slot].kwh(),
                day.stamp(slot),
                limits::SLOT_ENERGY.kwh()
            );
            return Err(fault(meter, &problem));
        }
        add_load(
            total.get_or_insert_with(|| vec![Wh(0); day.slots()]),
            &energy,
        );
    }
    Ok(total)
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

fn from_history(
    intervals: &[Interval],
    member: &ListedMember,
    day: &Day,
    calendar: &Calendar,
    past_plans: Option<PastPlans<'_>>,
) -> Result<Vec<Wh>, String> {
    match history::mean(intervals, day, calendar, past_plans) {
        Ok(energy) => Ok(energy),
        // A new member may have no history yet, so its forecast is zero and it does not hold up the
        // others.
        Err(_) if member.joins.is_some_and(|joins| is_new(joins, day)) => {
            Ok(vec![Wh(0); day.slots()])
        }
        Err(HistoryGap::NoEarlierReadings) => Err(format!(
            "has no readings before {}: add earlier ones, choose a later date, or set the home's `joins`",
            day.date()
        )),
        Err(HistoryGap::Time(clock)) => Err(format!(
            "has no reading at {clock} on its latest days before {}: add a whole day",
            day.date()
        )),
    }
}

fn is_new(joins: jiff::civil::Date, day: &Day) -> bool {
    day.date().duration_since(joins).as_hours() < 24 * wattcommons_forecast::DAYS as i64
}
