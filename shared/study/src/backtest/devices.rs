//! Simulated devices. Each obeys its command as far as it physically can, and reports what a real one
//! would. Powers are in kW, and energies in kWh.

use std::ops::Range;

use wattcommons_devices::control::{BatteryMode, DeviceCommand};
use wattcommons_devices::{Battery, CarHours, Device, DeviceModel};
use wattcommons_model::{Day, Wh};

pub(super) struct SimulatedDevice {
    pub name: String,
    body: Body,
    pub kw: f64,
    /// The net energy that it has taken in the present slot.
    slot_kwh: f64,
}

enum Body {
    /// The charge is that at the start of the present slot.
    Battery {
        unit: Battery,
        stored_kwh: f64,
    },
    Room {
        /// The temperature at the slot's start and at its end with the unit off, and what a kWh adds.
        course_c: [f64; 3],
    },
    Car {
        hours: CarHours,
        /// The slots of the stays that reach outside the back-test, in which the car needs nothing.
        skipped: [Range<usize>; 2],
    },
    /// An appliance stops by itself when its programme has had its energy.
    Programme {
        run_kwh: f64,
        left_kwh: f64,
    },
    Panels,
    Plain,
}

/// One step of a slot.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub day: &'a Day,
    pub slot: usize,
    /// The share of the slot that is over when the step ends.
    pub passed: f64,
    pub hours: f64,
}

impl SimulatedDevice {
    /// `before` is the same device at the end of the day before. `is_last` says that no day follows.
    pub fn new(
        (name, device): (String, &Device),
        day: &Day,
        before: Option<&Self>,
        is_last: bool,
    ) -> Self {
        let body = match (device, before.map(|it| &it.body)) {
            (Device::Battery(unit), before) => Body::Battery {
                stored_kwh: match before {
                    Some(Body::Battery { stored_kwh, .. }) => *stored_kwh,
                    _ => unit.initial_kwh,
                },
                unit: unit.clone(),
            },
            (Device::Thermal(_), _) => Body::Room { course_c: [0.0; 3] },
            (Device::Ev(car), _) => {
                let hours = car.hours(day);
                let only_if =
                    |is: bool, slots: &Range<usize>| if is { slots.clone() } else { 0..0 };
                Body::Car {
                    skipped: [
                        only_if(before.is_none(), &hours.from_yesterday),
                        only_if(is_last, &hours.until_tomorrow),
                    ],
                    hours,
                }
            }
            (Device::Appliance(_), Some(&Body::Programme { run_kwh, left_kwh })) => {
                Body::Programme { run_kwh, left_kwh }
            }
            (Device::Appliance(unit), _) => {
                let run_kwh = unit.power_kw * unit.minutes / 60.0;
                Body::Programme {
                    run_kwh,
                    left_kwh: run_kwh,
                }
            }
            (Device::Pv(_), _) => Body::Panels,
            (Device::Choice(_) | Device::Surplus(_), _) => Body::Plain,
        };
        Self {
            name,
            body,
            kw: 0.0,
            slot_kwh: 0.0,
        }
    }

    pub fn battery(&self) -> Option<(&Battery, f64)> {
        match &self.body {
            Body::Battery { unit, stored_kwh } => Some((unit, *stored_kwh)),
            _ => None,
        }
    }

    /// Whether the back-test leaves this slot of the device out, with planning and without.
    pub fn skips(&self, slot: usize) -> bool {
        matches!(&self.body, Body::Car { skipped, .. } if skipped.iter().any(|it| it.contains(&slot)))
    }

    /// `past` is what the device has taken in the day's earlier slots.
    pub fn begin_slot(&mut self, model: &dyn DeviceModel, past: &[Wh]) {
        if let Body::Room { course_c } = &mut self.body {
            let [idle, heated] = [Wh(0), Wh(1_000)]
                .map(|it| model.states(&[past, &[it]].concat()).unwrap_or_default());
            let (slot, at) = (past.len(), |list: &[f64], at: usize| list.get(at).copied());
            let end = at(&idle, slot).unwrap_or(0.0);
            let start = slot.checked_sub(1).and_then(|it| at(&idle, it));
            *course_c = [
                start.unwrap_or(end),
                end,
                at(&heated, slot).unwrap_or(end) - end,
            ];
        }
    }

    /// Runs for one step. `range` is the device's least and most Wh in the slot, `own_kw` its power on its
    /// own controls, and `others_kw` the rest of the home's load.
    pub fn run(
        &mut self,
        command: DeviceCommand,
        (range, own_kw): ((i64, i64), f64),
        others_kw: f64,
        step: Step<'_>,
    ) {
        let [least_kw, most_kw] = [range.0, range.1].map(|it| step.day.kw(Wh(it)));
        let told_kw = match command.on {
            Some(_) => command.power_kw.unwrap_or(own_kw),
            None => own_kw.min(command.power_kw.unwrap_or(f64::INFINITY)),
        };
        let is_skipped = self.skips(step.slot);
        self.kw = match &mut self.body {
            Body::Battery { unit, stored_kwh } => {
                let wanted_kw = match command.mode {
                    Some(BatteryMode::Follow) | None => -others_kw,
                    Some(_) => told_kw,
                };
                let spare_kwh = (*stored_kwh - unit.min_kwh).max(0.0) * unit.efficiency;
                let room_kwh = (unit.capacity_kwh - *stored_kwh).max(0.0) / unit.efficiency;
                let [low, high] =
                    [-spare_kwh, room_kwh].map(|it| (it - self.slot_kwh) / step.hours);
                wanted_kw.min(high).max(low).clamp(least_kw, most_kw)
            }
            Body::Car { hours, .. } => {
                let left = (hours.open[step.slot] - step.passed) * step.day.slot_hours();
                let present = (1.0 + left / step.hours).clamp(0.0, 1.0);
                told_kw * present * f64::from(!is_skipped)
            }
            Body::Programme { run_kwh, left_kwh } => {
                let kw = told_kw.min(*left_kwh / step.hours);
                *left_kwh = if told_kw > 0.0 {
                    (*left_kwh - kw * step.hours).max(0.0)
                } else {
                    *run_kwh
                };
                kw
            }
            Body::Panels => command.power_kw.unwrap_or(least_kw).clamp(least_kw, 0.0),
            Body::Room { .. } | Body::Plain => told_kw,
        };
        self.slot_kwh += self.kw * step.hours;
    }

    /// Returns what the device's sensors show at the end of a step, beside its power.
    pub fn sensors(&self, step: Step<'_>) -> Vec<(&'static str, String)> {
        match &self.body {
            Body::Battery { unit, stored_kwh } => {
                let share = (stored_kwh + unit.gain(self.slot_kwh)) / unit.capacity_kwh;
                let percent = (100.0 * share).clamp(0.0, 100.0);
                vec![("charge", format!("{percent:.2}"))]
            }
            Body::Room { course_c } => {
                let [start, idle, per_kwh] = course_c;
                let degrees = start + (idle - start) * step.passed + per_kwh * self.slot_kwh;
                vec![("temperature", format!("{degrees:.2}"))]
            }
            Body::Car { hours, .. } => {
                let next = (step.slot + usize::from(step.passed >= 1.0)).min(hours.open.len() - 1);
                let is_there = hours.open[next] > step.passed.fract();
                // A car that says it is full gets no more, and one that does not say is counted.
                let full = (self.skips(next) && is_there).then(|| ("charge", "100".to_owned()));
                let plugged = ("plugged", is_there.to_string());
                full.into_iter().chain([plugged]).collect()
            }
            Body::Programme { .. } | Body::Panels | Body::Plain => Vec::new(),
        }
    }

    /// Returns the energy of the slot that ends.
    pub fn end_slot(&mut self, day: &Day, slot: usize) -> Wh {
        let energy = Wh((std::mem::take(&mut self.slot_kwh) * 1e3).round() as i64);
        if let Body::Battery { unit, stored_kwh } = &mut self.body {
            *stored_kwh = unit.stored_after(day, slot, *stored_kwh, energy);
        }
        energy
    }
}
