//! Takes a change to a home's comfort windows or to a car's charging needs. A change applies from
//! the next day's plan.

use std::num::NonZeroUsize;
use std::sync::PoisonError;

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_model::schema::DateText;
use wattcommons_model::{Dates, DayKind, HouseholdId};
use wattcommons_planner::HomePlanner;
use wattcommons_web::{FlashMessage, Form, Identity, RequestError};

use super::AtHomeState;
use crate::needs::{Change, ComfortBand, EditableNeed};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("required" = ["device", "need"]))]
pub struct NeedRequest {
    household: Option<HouseholdId>,
    /// The device's position in the home's file, counted from 1.
    device: NonZeroUsize,
    /// The new need. `null` restores the need in the home's file, so the field is required and
    /// cannot be left out by accident.
    #[serde(deserialize_with = "Option::deserialize")]
    need: Option<EditableNeed>,
}

#[derive(Serialize, JsonSchema)]
pub struct SavedNeed {
    /// The latest day that the home has declared for. The change applies after that day, whose plan
    /// stays as it is.
    #[schemars(with = "DateText")]
    after: Date,
    /// The needs that no plan could have met on that day, had the change applied to it.
    shortfalls: Vec<String>,
}

pub fn make(state: &AtHomeState, who: &Identity, request: NeedRequest) -> Result<SavedNeed> {
    if request.household.is_none() && state.homes_of(who).count() > 1 {
        return Err(RequestError::invalid(
            "this agent has several homes: name one as `household`",
        ));
    }
    let (id, memory) = (
        state.choose(who, request.household.as_ref())?,
        &state.memory,
    );
    let latest = memory.latest(&id)?.map(|it| memory.setup(&id, it.date));
    let mut setup = latest.transpose()?.flatten().ok_or_else(|| {
        RequestError::conflict("needs can be changed here once the home has its first plan")
    })?;
    let (at, day) = (request.device.get() - 1, &setup.terms.day);
    let filed = memory.filed(&setup.home, day.date())?.into_iter().nth(at);
    let was = filed.flatten().ok_or_else(|| {
        let device = request.device;
        RequestError::invalid(format_args!(
            "device {device} is neither a thermal device nor a car"
        ))
    })?;
    let now = request.need.unwrap_or(was.clone());
    setup.home.devices[at] = now
        .put(&setup.home.devices[at], Some(day))
        .map_err(RequestError::invalid)?;
    let trial = HomePlanner::new(&setup.terms, &setup.home, &setup.carry)?;
    let mut shortfalls = trial.shortfalls(&trial.baseline());
    shortfalls.retain(|it| it.device.is_none_or(|device| device == at));

    let _changing = state
        .changing
        .lock()
        .unwrap_or_else(PoisonError::into_inner);
    let mut changes = memory.changes(&id)?;
    changes.0.remove(&at);
    changes
        .0
        .extend((now != was).then_some((at, Change { was, now })));
    memory.keep_changes(&id, &changes)?;
    Ok(SavedNeed {
        after: day.date(),
        shortfalls: shortfalls.iter().map(ToString::to_string).collect(),
    })
}

pub fn form(state: &AtHomeState, who: &Identity, form: &Form) -> Result<FlashMessage> {
    let need = match form.text("kind") {
        _ if form.text("reset").is_some() => None,
        Some("charge") => Some(EditableNeed::Charge {
            energy_kwh: form.number("energy_kwh", "The energy")?,
            from: form.need("from", "Plugged in from")?,
            to: form.need("to", "Leaves at")?,
        }),
        _ => Some(EditableNeed::Comfort(bands(form)?)),
    };
    let request = NeedRequest {
        household: Some(form.need("household", "The home")?),
        device: form.need("device", "The device")?,
        need,
    };
    let SavedNeed { after, shortfalls } = make(state, who, request)?;
    let after = after.strftime("%A %-d %B");
    let warn = |shortfall| {
        format!("On a day like that one, no plan could meet this in full: {shortfall}.")
    };
    let stays = format!("The plan for {after} stays as it is.");
    Ok(FlashMessage {
        details: [stays]
            .into_iter()
            .chain(shortfalls.iter().map(warn))
            .collect(),
        ..FlashMessage::done("Saved. The next plan will go by it")
    })
}

/// Reads the comfort bands from the form, skipping rows that were left empty.
fn bands(form: &Form) -> Result<Vec<ComfortBand>> {
    let rows = form.need::<u16>("rows", "The number of windows")?;
    let names = ["from", "to", "min_c", "max_c", "dates"];
    let fields = |row| names.map(|name| format!("{name}.{row}"));
    let filled = |names: &[String; 5]| names[..4].iter().any(|name| form.text(name).is_some());
    let band = |([from, to, min_c, max_c, dates], number): ([String; 5], u16)| {
        let label = |name| format!("Window {number}, “{name}”");
        let Dates { days, months } =
            read_dates(form.text(&dates).unwrap_or_default()).map_err(|word| {
                RequestError::invalid(format_args!(
                    "{}: {word:?} is neither a day such as mon or holiday, nor a month's number",
                    label("Only on")
                ))
            })?;
        Ok(ComfortBand {
            from: form.need(&from, &label("From"))?,
            to: form.need(&to, &label("To"))?,
            days,
            months,
            min_c: form.number(&min_c, &label("Lowest"))?,
            max_c: form.number(&max_c, &label("Highest"))?,
        })
    };
    let rows = (1..=rows).map(fields).filter(filled);
    rows.zip(1..=u16::MAX).map(band).collect()
}

/// Reads days and months such as `sat sun 12 1`. The error is a word that is neither.
fn read_dates(text: &str) -> Result<Dates, &str> {
    let mut dates = Dates::default();
    for word in text.split([' ', ',']).filter(|word| !word.is_empty()) {
        match DayKind::NAMED
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(word))
        {
            Some((_, kind)) => dates.days.push(*kind),
            None => dates.months.push(word.parse().map_err(|_| word)?),
        }
    }
    Ok(dates)
}
