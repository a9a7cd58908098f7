//! The view of a home's day: each device's plan, the temperatures that it leads to, and any unmet
//! needs.

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_devices::{Device, Thermal};
use wattcommons_model::schema::{DateText, TimeText};
use wattcommons_model::{Day, HouseholdId, Wh, kwh};
use wattcommons_planner::HomePlanner;
use wattcommons_web::{Identity, RequestError};

use super::AtHomeState;
use crate::AgentStore;
use crate::needs::EditableNeed;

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
    /// The device's name, such as `ev-1`, or `None` for the whole home.
    device: Option<String>,
    /// One of `not-ready`, `unplugged`, `not-obeying`, `write-budget` and `wrong-clock`.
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
    kind: &'static str,
    name: &'static str,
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
    name: &'static str,
    need: EditableNeed,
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
    let warnings = warnings.map(|it| HomeWarning {
        device: it.device,
        kind: it.kind,
        text: it.text,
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
        return Err(RequestError::absent(format_args!(
            "this home has no plan for {date}"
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
            kind: device.kind(),
            name: device.title(),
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
        .zip(&setup.home.devices)
        .enumerate();
    let needs = each.filter_map(|(at, ((filed, planned), device))| {
        let filed = filed.as_ref()?;
        let changed = changes.over(at, filed);
        let need = changed.unwrap_or(filed).clone();
        Some(DeviceNeed {
            device: at + 1,
            name: device.title(),
            changed: changed.is_some(),
            pending: planned.as_ref() != Some(&need),
            set_aside: changed.is_none() && changes.0.contains_key(&at),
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
    let run = |slots: &[usize]| {
        let (from, end) = (day.clock(slots[0]), slots[slots.len() - 1] + 1);
        if end == day.slots() {
            format!("{from}–24:00")
        } else {
            format!("{from}–{}", day.clock(end))
        }
    };
    running.chunk_by(|a, b| a + 1 == *b).map(run).collect()
}
