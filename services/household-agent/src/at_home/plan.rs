//! The view of a home's day: each device's plan, the temperatures that it leads to, and any unmet
//! needs.

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_devices::{Device, Thermal, named};
use wattcommons_language::tr;
use wattcommons_model::schema::{DateText, TimeText};
use wattcommons_model::{Day, HouseholdId, Wh, kwh};
use wattcommons_planner::HomePlanner;
use wattcommons_web::{Identity, RequestError, slot_labels};

use super::AtHomeState;
use super::change::{device_names, fingerprint, unmet_needs};
use super::departure::DepartureView;
use crate::AgentStore;
use crate::needs::EditableNeed;
use crate::rooms::fit_in_words;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HomeQuery {
    /// Without it, the agent's first home.
    household: Option<HouseholdId>,
    /// Without it, the latest day.
    #[schemars(with = "Option<DateText>")]
    date: Option<Date>,
}

#[derive(Serialize, JsonSchema)]
pub struct AtHomeView {
    household: HouseholdId,
    /// How many homes the visitor may open.
    homes: usize,
    /// The day shown, or `None` until the home has declared for a day.
    day: Option<HomeDayView>,
    /// The needs that the next plan will use.
    needs: Vec<DeviceNeed>,
    /// What the member should know about the devices that this agent drives.
    warnings: Vec<HomeWarning>,
}

#[derive(Serialize, JsonSchema)]
struct HomeWarning {
    /// The device's id, such as `ev-1`, or `None` for the whole home.
    device: Option<String>,
    /// One of `not-ready`, `unplugged`, `not-obeying`, `write-budget`, `unreachable` and `wrong-clock`.
    kind: String,
    text: String,
}

#[derive(Serialize, JsonSchema)]
struct HomeDayView {
    #[schemars(with = "DateText")]
    date: Date,
    #[schemars(with = "Option<DateText>")]
    previous: Option<Date>,
    #[schemars(with = "Option<DateText>")]
    next: Option<Date>,
    status: PlanStatus,
    currency: String,
    time_zone: String,
    slot_minutes: u32,
    /// Each slot's start, with the local offset.
    #[schemars(with = "Vec<TimeText>")]
    slots: Vec<String>,
    price: Vec<f64>,
    baseline_kwh: Vec<f64>,
    plan_kwh: Vec<f64>,
    devices: Vec<DevicePlanView>,
    shortfalls: Vec<String>,
    /// The same for a person, without the cars' charges.
    unmet: Vec<String>,
    /// Each car's departures on this day and the next, by the needs that hold now.
    departures: Vec<DepartureView>,
    #[serde(skip_serializing_if = "Option::is_none")]
    one_shot: Option<OneShotView>,
}

/// The home's answer to a one-shot market's prices.
#[derive(Serialize, JsonSchema)]
struct OneShotView {
    flat_price: f64,
    prices: Vec<f64>,
    /// The load that the home declared, or `None` if it opted out.
    declared_kwh: Option<Vec<f64>>,
    /// The start of the slot in which the home last replanned.
    #[schemars(with = "Option<TimeText>")]
    replanned: Option<String>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum PlanStatus {
    Negotiating,
    Final,
    /// The market closed without this home's plan, so its baseline is shown.
    Missed,
}

#[derive(Serialize, JsonSchema)]
struct DevicePlanView {
    /// The device's place in the home's file, from 1.
    device: usize,
    id: String,
    kind: &'static str,
    name: String,
    kwh: Vec<f64>,
    baseline_kwh: Vec<f64>,
    /// The periods in which the device draws power, such as "01:00–03:15".
    runs: Vec<String>,
    temperature: Option<Temperature>,
    stored_kwh: Option<Vec<f64>>,
}

/// A thermal device's predicted temperature and comfort limits at the end of each slot.
#[derive(Serialize, JsonSchema)]
struct Temperature {
    predicted_c: Vec<f64>,
    min_c: Vec<Option<f64>>,
    max_c: Vec<Option<f64>>,
}

#[derive(Serialize, JsonSchema)]
struct DeviceNeed {
    /// The device's place in the home's file, from 1.
    device: usize,
    id: String,
    name: String,
    need: EditableNeed,
    /// Changes whenever `need` does.
    fingerprint: String,
    /// For a room that learns: how well its model fits.
    model: Option<String>,
    /// Whether the need was set on the at-home page, and overrides the home's file.
    changed: bool,
    /// Whether the latest plan was made with a different need.
    pending: bool,
    /// Whether a change made on the at-home page no longer applies, because the home's file has
    /// changed since.
    set_aside: bool,
}

pub fn view(state: &AtHomeState, who: &Identity, which: HomeQuery) -> Result<AtHomeView> {
    let (id, memory) = (state.choose(who, which.household.as_ref())?, &state.memory);
    let latest = memory.latest(&id)?.map(|standing| standing.date);
    let day = which.date.or(latest).map(|date| day(memory, &id, date));
    let needs = latest.map(|date| needs(memory, &id, date));
    let warnings = memory.kept(&id)?.warnings.into_iter();
    let setup = latest
        .map(|date| memory.setup(&id, date))
        .transpose()?
        .flatten();
    let zone = Day::zone_named(setup.as_ref().map_or("UTC", |it| it.terms.day.time_zone()))?;
    let name_of = |device: &String| {
        let home = &setup.as_ref()?.home;
        Some(
            device_names(home)
                .swap_remove(named(&home.devices, &home.labels).position(|it| it.0 == *device)?),
        )
    };
    let warnings = warnings.map(|it| HomeWarning {
        text: it.cause.map_or(it.text, |cause| {
            cause.words(
                it.device
                    .as_ref()
                    .and_then(name_of)
                    .or(it.device.clone())
                    .as_deref(),
                &zone,
            )
        }),
        device: it.device,
        kind: it.kind,
    });
    Ok(AtHomeView {
        warnings: warnings.collect(),
        homes: state.homes_of(who).count(),
        day: day.transpose()?,
        needs: needs.transpose()?.unwrap_or_default(),
        household: id,
    })
}

fn day(memory: &AgentStore, id: &HouseholdId, date: Date) -> Result<HomeDayView> {
    let (Some(setup), Some(standing)) = (memory.setup(id, date)?, memory.standing(id, date)?)
    else {
        return Err(RequestError::absent(tr!(
            "this home has no plan for {date}",
            date = date
        )));
    };
    let household = HomePlanner::new(&setup.terms, &setup.home, &setup.carry)?;
    let (day, baseline) = (&setup.terms.day, household.baseline());
    let stored = standing.plan.map(|digest| memory.plan(id, date, digest));
    let plan = stored.transpose()?.flatten().unwrap_or(baseline.clone());
    let shortfalls = household.shortfalls(&plan);
    let followed = standing.plan.map(|it| memory.followed(id, date, it));
    let followed = followed.transpose()?.flatten();
    let one_shot = memory.promise(id, date)?.map(|promise| OneShotView {
        flat_price: promise.flat.to_f64(),
        prices: promise.prices.iter().map(|it| it.to_f64()).collect(),
        declared_kwh: promise.declared.as_deref().map(kwh),
        replanned: followed.as_ref().map(|it| day.stamp(it.slot)),
    });
    let (states, plan) = match followed {
        Some(followed) => (followed.course.states, followed.course.plan),
        None => (household.states(&plan), plan),
    };
    let (names, ids) = (
        device_names(&setup.home),
        Vec::from_iter(named(&setup.home.devices, &setup.home.labels).map(|it| it.0)),
    );
    let latest = memory.latest(id)?.map_or(date, |it| it.date);
    // A day that may not be over goes by the member's present needs.
    let present = if date.tomorrow()? >= latest {
        needs(memory, id, latest)?
    } else {
        Vec::new()
    };
    let mut departures = Vec::new();
    for (at, device) in setup.home.devices.iter().enumerate() {
        let need = present
            .iter()
            .find(|it| it.id == ids[at])
            .map(|it| &it.need);
        if let Device::Ev(car) = need
            .and_then(|it| it.put(device, it, None).ok())
            .as_ref()
            .unwrap_or(device)
        {
            departures.extend(DepartureView::all(
                memory,
                (id, &ids[at], &names[at]),
                car,
                day,
                latest,
            )?);
        }
    }
    let states = setup.home.devices.iter().zip(states);
    let devices = states.enumerate().map(|(at, (device, states))| {
        let rounded = |state: f64| (state * 1e3).round() / 1e3;
        let states: Option<Vec<f64>> = states.map(|all| all.into_iter().map(rounded).collect());
        let (temperature, stored_kwh) = match device {
            Device::Thermal(unit) => (states.map(|it| Temperature::of(unit, day, it)), None),
            _ => (None, states),
        };
        DevicePlanView {
            device: at + 1,
            id: ids[at].clone(),
            kind: device.kind(),
            name: names[at].clone(),
            kwh: kwh(&plan.devices[at]),
            baseline_kwh: kwh(&baseline.devices[at]),
            runs: runs(day, &plan.devices[at]),
            temperature,
            stored_kwh,
        }
    });
    let planned = |date: Option<Date>| match date {
        Some(date) => memory.standing(id, date).map(|it| it.map(|it| it.date)),
        None => Ok(None),
    };
    Ok(HomeDayView {
        date,
        previous: planned(date.yesterday().ok())?,
        next: planned(date.tomorrow().ok())?,
        status: match (standing.closed, standing.plan) {
            (false, _) => PlanStatus::Negotiating,
            (true, Some(_)) => PlanStatus::Final,
            (true, None) => PlanStatus::Missed,
        },
        currency: setup.terms.currency.clone(),
        time_zone: day.time_zone().to_owned(),
        slot_minutes: day.slot_minutes(),
        slots: day.stamps(),
        price: (setup.terms.sharing())
            .map_or(&setup.terms.tariff.price[..], |it| {
                it.contract(&setup.home.id).price
            })
            .iter()
            .map(|it| it.to_f64())
            .collect(),
        baseline_kwh: kwh(&household.load(&baseline)),
        plan_kwh: kwh(&household.load(&plan)),
        devices: devices.collect(),
        shortfalls: shortfalls.iter().map(ToString::to_string).collect(),
        unmet: unmet_needs(&shortfalls, &names),
        departures,
        one_shot,
    })
}

fn needs(memory: &AgentStore, id: &HouseholdId, date: Date) -> Result<Vec<DeviceNeed>> {
    let Some(setup) = memory.setup(id, date)? else {
        return Ok(Vec::new());
    };
    let (changes, planned) = (memory.changes(id)?, EditableNeed::all(&setup.home.devices));
    let filed = memory.filed(&setup.home, date)?;
    let each = filed
        .iter()
        .zip(planned)
        .zip(named(&setup.home.devices, &setup.home.labels).zip(device_names(&setup.home)))
        .enumerate();
    let needs = each.filter_map(|(at, ((filed, planned), ((device, _), name)))| {
        let filed = filed.as_ref()?;
        let changed = changes.over(&device, filed);
        let need = changed.unwrap_or(filed).clone();
        Some(DeviceNeed {
            device: at + 1,
            name,
            fingerprint: fingerprint(&need),
            model: setup
                .home
                .labels
                .get(at)
                .filter(|it| it.learns)
                .map(|_| fit_in_words(memory.room_fit(id, &device).ok().flatten().as_ref())),
            changed: changed.is_some(),
            pending: planned.as_ref() != Some(&need),
            set_aside: changed.is_none() && changes.0.contains_key(&device),
            id: device,
            need,
        })
    });
    Ok(needs.collect())
}

impl Temperature {
    fn of(unit: &Thermal, day: &Day, predicted_c: Vec<f64>) -> Self {
        let bands = unit.bands_on(day);
        let finite = |degrees: f64| Some(degrees).filter(|it| it.is_finite());
        Self {
            predicted_c,
            min_c: bands.iter().map(|band| finite(band.0)).collect(),
            max_c: bands.iter().map(|band| finite(band.1)).collect(),
        }
    }
}

fn runs(day: &Day, energy: &[Wh]) -> Vec<String> {
    let running: Vec<_> = (0..energy.len())
        .filter(|slot| energy[*slot] > Wh(0))
        .collect();
    let times = slot_labels(&day.stamps());
    let run = |slots: &[usize]| {
        let end = times.get(slots[slots.len() - 1] + 1);
        format!(
            "{}–{}",
            times[slots[0]],
            end.map_or("24:00", String::as_str)
        )
    };
    running.chunk_by(|a, b| a + 1 == *b).map(run).collect()
}
