//! Takes a change to a home's comfort windows or to a car's charging needs. A change applies from
//! the next day's plan.

use std::num::NonZeroUsize;
use std::sync::PoisonError;

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_model::HouseholdId;
use wattcommons_model::schema::DateText;
use wattcommons_planner::Household;
use wattcommons_web::{Form, Identity, Notice, Problem};

use super::Hearth;
use crate::needs::{Band, Change, Need};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Wish {
    household: Option<HouseholdId>,
    /// The device's position in the home's file, counted from 1.
    device: NonZeroUsize,
    /// The new need. `null` restores the need in the home's file, so the field is required and
    /// cannot be left out by accident.
    #[serde(deserialize_with = "Option::deserialize")]
    need: Option<Need>,
}

#[derive(Serialize, JsonSchema)]
pub struct Kept {
    /// The latest day that the home has declared for. The change applies after that day, whose plan
    /// stays as it is.
    #[schemars(with = "DateText")]
    after: Date,
    /// The needs that no plan could have met on that day, had the change applied to it.
    shortfalls: Vec<String>,
}

pub fn make(hearth: &Hearth, who: &Identity, wish: Wish) -> Result<Kept> {
    if wish.household.is_none() && hearth.homes_of(who).count() > 1 {
        return Err(Problem::invalid(
            "this agent has several homes: name one as `household`",
        ));
    }
    let (id, memory) = (hearth.choose(who, wish.household.as_ref())?, &hearth.memory);
    let latest = memory.latest(&id)?.map(|it| memory.setup(&id, it.date));
    let mut setup = latest.transpose()?.flatten().ok_or_else(|| {
        Problem::conflict("needs can be changed here once the home has its first plan")
    })?;
    let (at, day) = (wish.device.get() - 1, &setup.terms.day);
    let filed = memory.filed(&setup.home, day.date())?.into_iter().nth(at);
    let was = filed.flatten().ok_or_else(|| {
        let device = wish.device;
        Problem::invalid(format_args!(
            "device {device} is neither a thermal device nor a car"
        ))
    })?;
    let now = wish.need.unwrap_or(was.clone());
    setup.home.devices[at] = now
        .put(&setup.home.devices[at], Some(day))
        .map_err(Problem::invalid)?;
    let trial = Household::new(&setup.terms, &setup.home, &setup.carry)?;
    let mut shortfalls = trial.shortfalls(&trial.baseline());
    shortfalls.retain(|it| it.device.is_none_or(|device| device == at));

    let _changing = hearth
        .changing
        .lock()
        .unwrap_or_else(PoisonError::into_inner);
    let mut changes = memory.changes(&id)?;
    changes.0.remove(&at);
    changes
        .0
        .extend((now != was).then_some((at, Change { was, now })));
    memory.keep_changes(&id, &changes)?;
    Ok(Kept {
        after: day.date(),
        shortfalls: shortfalls.iter().map(ToString::to_string).collect(),
    })
}

pub fn form(hearth: &Hearth, who: &Identity, form: &Form) -> Result<Notice> {
    let need = match form.text("kind") {
        _ if form.text("reset").is_some() => None,
        Some("charge") => Some(Need::Charge {
            energy_kwh: form.number("energy_kwh", "The energy")?,
            from: form.need("from", "Plugged in from")?,
            to: form.need("to", "Leaves at")?,
        }),
        _ => Some(Need::Comfort(bands(form)?)),
    };
    let wish = Wish {
        household: Some(form.need("household", "The home")?),
        device: form.need("device", "The device")?,
        need,
    };
    let Kept { after, shortfalls } = make(hearth, who, wish)?;
    let after = after.strftime("%A %-d %B");
    let warn = |shortfall| {
        format!("On a day like that one, no plan could meet this in full: {shortfall}.")
    };
    let stays = format!("The plan for {after} stays as it is.");
    Ok(Notice {
        details: [stays]
            .into_iter()
            .chain(shortfalls.iter().map(warn))
            .collect(),
        ..Notice::done("Saved. The next plan will go by it")
    })
}

/// Reads the comfort bands from the form, skipping rows that were left empty.
fn bands(form: &Form) -> Result<Vec<Band>> {
    let rows = form.need::<u16>("rows", "The number of windows")?;
    let fields = |row| ["from", "to", "min_c", "max_c"].map(|name| format!("{name}.{row}"));
    let filled = |names: &[String; 4]| names.iter().any(|name| form.text(name).is_some());
    let band = |([from, to, min_c, max_c], number): ([String; 4], u16)| {
        let label = |name| format!("Window {number}, “{name}”");
        Ok(Band {
            from: form.need(&from, &label("From"))?,
            to: form.need(&to, &label("To"))?,
            min_c: form.number(&min_c, &label("Lowest"))?,
            max_c: form.number(&max_c, &label("Highest"))?,
        })
    };
    let rows = (1..=rows).map(fields).filter(filled);
    rows.zip(1..=u16::MAX).map(band).collect()
}
