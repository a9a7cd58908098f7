//! What a car will have at each departure. A stay may span two days' plans, which were made for different needs.

use anyhow::Result;
use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_devices::{Device, Ev, Home, Stay, named};
use wattcommons_model::{Day, HouseholdId, Wh};
use wattcommons_planner::{Carry, Plan};

use crate::{AgentStore, PlannedDay};

pub struct Departure {
    pub stay: Stay,
    /// What the plans hold for the stay, and what plans that are still to be made can add.
    pub planned_kwh: f64,
    /// What the charger can deliver in the whole stay.
    pub most_kwh: f64,
}

impl AgentStore {
    /// Lists a car's departures on `day` and the day after. `latest` is the last day with a plan.
    pub(crate) fn departures(
        &self,
        (id, name): (&HouseholdId, &str),
        car: &Ev,
        day: &Day,
        latest: Date,
    ) -> Result<Vec<Departure>> {
        let on = |date: Date| Day::new(date, day.time_zone(), day.slot_minutes()).ok();
        let dates = [day.date().yesterday()?, day.date(), day.date().tomorrow()?];
        let days: Vec<Day> = dates.into_iter().filter_map(on).collect();
        let span = day.slot_start(0)
            ..days
                .last()
                .map_or(Timestamp::MAX, |it| it.slot_start(it.slots()));
        let mut departures = Vec::new();
        for stay in days
            .iter()
            .filter_map(|it| car.stay(it))
            .filter(|it| span.start < it.until && it.until <= span.end)
        {
            let (mut planned_kwh, mut open_kwh, mut is_known) = (0.0, 0.0, true);
            for part in days.iter().filter(|it| stay.hours_on(it) > 0.0) {
                match self.shown_plan(id, part.date())? {
                    Some((home, plan)) => {
                        planned_kwh +=
                            energy_of(&home, &plan, name).map_or(0.0, |it| stay.kwh_of(part, it))
                    }
                    None if part.date() > latest => open_kwh += car.power_kw * stay.hours_on(part),
                    None => is_known = false,
                }
            }
            // A stay that began before the home's first plan is left out.
            departures.extend(is_known.then(|| Departure {
                planned_kwh: planned_kwh + open_kwh.min(stay.needs_kwh - planned_kwh).max(0.0),
                most_kwh: car.power_kw * days.iter().map(|it| stay.hours_on(it)).sum::<f64>(),
                stay,
            }));
        }
        Ok(departures)
    }

    /// Returns the plan that a home follows on a date, or its baseline while it has none.
    fn shown_plan(&self, id: &HouseholdId, date: Date) -> Result<Option<(Home, Plan)>> {
        if let Some(day) = self.planned_day(id, date)? {
            return Ok(Some((
                day.home,
                self.followed_plan(id, date)?.unwrap_or(day.plan),
            )));
        }
        self.setup(id, date)?
            .map(|it| Ok((it.home.clone(), it.planner()?.baseline())))
            .transpose()
    }
}

/// Returns what yesterday's plan hands to today's devices. They are matched by their ids, and a car whose needs have
/// changed is owed all that its present stay still lacks.
pub(crate) fn carry_into(home: &Home, before: &PlannedDay) -> Carry {
    let earlier: Vec<_> = named(&before.home.devices, &before.home.labels).collect();
    let present: Vec<_> = named(&home.devices, &home.labels).collect();
    let positions: Vec<_> = present
        .iter()
        .map(|(name, _)| earlier.iter().position(|it| it.0 == *name))
        .collect();
    let (mut carry, eve) = (
        before.household.carry(&before.plan).rearranged(&positions),
        &before.terms.day,
    );
    for (at, ((_, device), was)) in present.iter().zip(positions).enumerate() {
        if let (Device::Ev(car), Some((was, Device::Ev(then)))) =
            (device, was.map(|it| (it, earlier[it].1)))
            && let Some(stay) = car
                .stay(eve)
                .filter(|it| Some(it) != then.stay(eve).as_ref())
        {
            carry.owe(
                at,
                (stay.needs_kwh - stay.kwh_of(eve, &before.plan.devices[was])).max(0.0),
            );
        }
    }
    carry
}

fn energy_of<'a>(home: &Home, plan: &'a Plan, name: &str) -> Option<&'a [Wh]> {
    let position = named(&home.devices, &home.labels).position(|it| it.0 == name)?;
    plan.devices.get(position).map(Vec::as_slice)
}
