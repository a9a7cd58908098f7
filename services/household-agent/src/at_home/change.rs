//! Takes a change to a home's comfort windows or to a car's charging needs. A change applies from
//! the next day's plan.

use std::num::NonZeroUsize;
use std::sync::PoisonError;

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_devices::{Device, Home, Shortfall, UnmetNeed, named};
use wattcommons_language::{tr, translate};
use wattcommons_model::HouseholdId;
use wattcommons_model::schema::DateText;
use wattcommons_planner::HomePlanner;
use wattcommons_protocol::Hash;
use wattcommons_web::{Identity, RequestError};

use super::AtHomeState;
use super::departure::DepartureView;
use crate::AgentStore;
use crate::memory::DeclaredDay;
use crate::needs::{Change, EditableNeed, NeedFault};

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
    pub after: Date,
    /// The needs that no plan could have met on that day, had the change applied to it.
    shortfalls: Vec<String>,
    /// The same for a person, with each departure at which a car will be short.
    pub warnings: Vec<String>,
}

/// A new need for one device, or with `None` the one in the home's file.
pub struct NeedChange {
    pub device: String,
    pub need: Option<EditableNeed>,
    /// The fingerprint of the need that this one is meant to replace.
    pub expected: Option<String>,
}

pub struct NeedRefusal {
    /// The position of the change at fault.
    pub change: usize,
    pub fault: NeedFault,
}

pub fn make(state: &AtHomeState, who: &Identity, request: NeedRequest) -> Result<SavedNeed> {
    if request.household.is_none() && state.homes_of(who).count() > 1 {
        return Err(RequestError::invalid(
            "this agent has several homes: name one as `household`",
        ));
    }
    let id = state.choose(who, request.household.as_ref())?;
    let (home, position) = (latest_day(&state.memory, &id)?.home, request.device);
    let device = named(&home.devices, &home.labels)
        .nth(position.get() - 1)
        .filter(|it| matches!(it.1, Device::Thermal(_) | Device::Ev(_)));
    let (device, _) = device.ok_or_else(|| {
        RequestError::invalid(format_args!(
            "device {position} is neither a thermal device nor a car"
        ))
    })?;
    save(
        state,
        &id,
        &[NeedChange {
            device,
            need: request.need,
            expected: None,
        }],
    )?
    .map_err(|it| RequestError::invalid(it.fault))
}

/// Saves all of the changes or none.
pub fn save(
    state: &AtHomeState,
    id: &HouseholdId,
    asked: &[NeedChange],
) -> Result<Result<SavedNeed, NeedRefusal>> {
    let (memory, _changing) = (
        &state.memory,
        state
            .changing
            .lock()
            .unwrap_or_else(PoisonError::into_inner),
    );
    let (mut setup, mut changes) = (latest_day(memory, id)?, memory.changes(id)?);
    let (day, ids) = (
        &setup.terms.day,
        Vec::from_iter(named(&setup.home.devices, &setup.home.labels).map(|it| it.0)),
    );
    let (filed, mut changed) = (memory.filed(&setup.home, day.date())?, Vec::new());
    for (
        change,
        NeedChange {
            device,
            need,
            expected,
        },
    ) in asked.iter().enumerate()
    {
        let found = ids
            .iter()
            .position(|it| it == device)
            .and_then(|at| Some((at, filed.get(at)?.clone()?)));
        let (at, was) = found.ok_or_else(|| {
            RequestError::conflict(tr!(
                "Your devices have changed since this page was shown. Look at it again."
            ))
        })?;
        let (now, standing) = (
            need.clone().unwrap_or(was.clone()),
            changes.over(device, &was).unwrap_or(&was),
        );
        let is_stale = *standing != now
            && expected
                .as_ref()
                .is_some_and(|it| *it != fingerprint(standing));
        let stale = || NeedFault {
            band: None,
            field: "from",
            problem: tr!(
                "This device was changed in another tab, and that change stands. Save again to replace it with what you see here"
            ),
        };
        match now
            .put(&setup.home.devices[at], &was, Some(day))
            .and_then(|it| if is_stale { Err(stale()) } else { Ok(it) })
        {
            Ok(device) => setup.home.devices[at] = device,
            Err(fault) => return Ok(Err(NeedRefusal { change, fault })),
        }
        changes.0.remove(device);
        changes
            .0
            .extend((now != was).then(|| (device.clone(), Change { was, now })));
        changed.push(at);
    }
    let trial = HomePlanner::new(&setup.terms, &setup.home, &setup.carry)?;
    let mut shortfalls = trial.shortfalls(&trial.baseline());
    shortfalls.retain(|it| it.device.is_none_or(|device| changed.contains(&device)));
    let (names, mut departures) = (device_names(&setup.home), Vec::new());
    for at in changed {
        if let Device::Ev(car) = &setup.home.devices[at] {
            departures.extend(DepartureView::all(
                memory,
                (id, &ids[at], &names[at]),
                car,
                day,
                day.date(),
            )?);
        }
    }
    memory.keep_changes(id, &changes)?;
    let unmet = unmet_needs(&shortfalls, &names).into_iter().map(|it| {
        tr!(
            "On a day like that one, no plan could meet this in full: {need}.",
            need = it
        )
    });
    Ok(Ok(SavedNeed {
        after: day.date(),
        shortfalls: shortfalls.iter().map(ToString::to_string).collect(),
        warnings: departures
            .into_iter()
            .filter(|it| it.is_short)
            .map(|it| it.text)
            .chain(unmet)
            .collect(),
    }))
}

pub fn fingerprint(need: &EditableNeed) -> String {
    Hash::of(format!("{need:?}").as_bytes()).to_string()[..16].to_owned()
}

/// Returns what the member calls each device. Those that would have the same name are numbered.
pub fn device_names(home: &Home) -> Vec<String> {
    let name = |(at, device): (usize, &Device)| {
        home.labels
            .get(at)
            .and_then(|it| it.name.clone())
            .unwrap_or_else(|| translate(device.title(), &[]))
    };
    let names: Vec<String> = home.devices.iter().enumerate().map(name).collect();
    let numbered = names.iter().enumerate().map(|(at, name)| {
        match names.iter().filter(|it| *it == name).count() {
            1 => name.clone(),
            _ => format!(
                "{name} {}",
                names[..=at].iter().filter(|it| *it == name).count()
            ),
        }
    });
    numbered.collect()
}

/// Words the shortfalls under their devices' names. A car's charge is told by its departures.
pub fn unmet_needs(shortfalls: &[Shortfall], names: &[String]) -> Vec<String> {
    let others = shortfalls
        .iter()
        .filter(|it| !matches!(it.need, UnmetNeed::Charge { .. }));
    others
        .map(|it| {
            it.device.map_or_else(
                || it.need.to_string(),
                |at| format!("{}: {}", names[at], it.need),
            )
        })
        .collect()
}

fn latest_day(memory: &AgentStore, id: &HouseholdId) -> Result<DeclaredDay> {
    let latest = memory.latest(id)?.map(|it| memory.setup(id, it.date));
    latest.transpose()?.flatten().ok_or_else(|| {
        RequestError::conflict("needs can be changed here once the home has its first plan")
    })
}
