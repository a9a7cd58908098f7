//! Heating, cooling and hot water: the physics and the comfort that both kinds of control share.

mod continuous;
mod goal;
mod on_off;

use wattcommons_model::{Day, Terms, Wh};

use super::{Mode, Thermal};
use crate::costs::SlotCosts;
use crate::model::{DeviceModel, Plannable, Resumption, whole_wh};
use crate::shortfall::Misses;
use crate::solve::store::{EnergyStore, LevelCost};
use crate::{CarriedState, Control, UnmetNeed};
use goal::Goal;

/// The allowance for floating-point error in a temperature near zero. `ThermalZone::misses` adds an
/// allowance that grows with the temperature.
const NOISE_C: f64 = 1e-6;

/// A day's replanning starts from measured temperatures, so a hygiene run counts as done if the plan
/// so far came this near to it.
const NEARLY_HYGIENIC_C: f64 = 1.0;

impl Thermal {
    /// Builds a model whose baseline stays off in the slots in which the compressor is `busy`. The
    /// comfort bands are eased if that leaves no way to keep them.
    pub fn model_beside(
        &self,
        terms: &Terms,
        handover: CarriedState,
        busy: &[bool],
    ) -> Box<dyn DeviceModel> {
        model_of(
            &terms.day,
            self,
            ThermalZone::new(terms, self, handover),
            handover,
            busy,
        )
    }
}

impl Plannable for Thermal {
    fn model(&self, terms: &Terms, handover: CarriedState) -> Box<dyn DeviceModel> {
        self.model_beside(terms, handover, &vec![false; terms.day.slots()])
    }

    fn is_continuous(&self) -> bool {
        self.control == Control::Continuous
    }

    fn resume(&self, terms: &Terms, at: &Resumption) -> Option<(f64, Box<dyn DeviceModel>)> {
        let (planned_c, running, held_minutes) = match at.planned {
            CarriedState::Thermal {
                temperature_c,
                running,
                held_minutes,
            } => (temperature_c, running, held_minutes),
            _ => (self.initial_c, false, 0),
        };
        let temperature_c = at.measured.unwrap_or(planned_c);
        let now = CarriedState::Thermal {
            temperature_c,
            running,
            held_minutes,
        };
        let mut room = ThermalZone::new(terms, self, now);
        room.drift_c.drain(..at.slot);
        room.per_wh_c.drain(..at.slot);
        room.comfort.drain(..at.slot);
        room.discomfort.drain(..at.slot.min(room.discomfort.len()));
        let peak_c = at
            .past_states
            .iter()
            .fold(temperature_c, |peak, it| it.max(peak));
        let open = room
            .goal
            .filter(|goal| peak_c < goal.asked_c - NEARLY_HYGIENIC_C);
        room.goal = open.map(|goal| Goal::new(terms, goal.asked_c, at.slot));
        let busy = vec![false; room.slots()];
        Some((temperature_c, model_of(&terms.day, self, room, now, &busy)))
    }

    fn correct(&self, handover: &mut CarriedState, measured: f64) {
        if let CarriedState::Thermal { temperature_c, .. } = handover {
            *temperature_c = measured;
        }
    }
}

fn model_of(
    day: &Day,
    thermal: &Thermal,
    room: ThermalZone,
    handover: CarriedState,
    busy: &[bool],
) -> Box<dyn DeviceModel> {
    match thermal.control {
        Control::OnOff => Box::new(on_off::OnOff::new(day, thermal, room, handover, busy)),
        Control::Continuous => Box::new(continuous::Continuous::new(room, busy)),
    }
}

/// A heated or cooled room or tank, with its comfort bands. Its temperature follows `θ[t] = keep ·
/// θ[t-1] + drift[t] + per_wh[t] · energy[t]`.
struct ThermalZone {
    keep: f64,
    drift_c: Vec<f64>,
    /// The change of temperature for each watt-hour that the device takes. It is negative for
    /// cooling.
    per_wh_c: Vec<f64>,
    /// The energy of a slot at full power.
    on: Wh,
    initial_c: f64,
    /// The band that the home asked for at each slot's end.
    comfort: Vec<TemperatureRange>,
    /// A narrower band that plans aim for at the day's end.
    closing: Option<TemperatureRange>,
    setpoint_c: f64,
    /// Each slot's cost for a squared degree of distance from the setpoint. The list is empty when
    /// the device has no discomfort cost.
    discomfort: Vec<f64>,
    goal: Option<Goal>,
}

/// The lowest and the highest temperature.
type TemperatureRange = (f64, f64);

impl ThermalZone {
    fn new(terms: &Terms, thermal: &Thermal, handover: CarriedState) -> Self {
        let day = &terms.day;
        let hours = day.slot_hours();
        let rate = hours / thermal.capacity_kwh_per_c;
        let leak = rate / thermal.resistance_c_per_kw;
        let sign = if thermal.mode == Mode::Heat {
            1.0
        } else {
            -1.0
        };
        let on = Wh(whole_wh(thermal.power_kw * hours));
        let cop = |slot: usize| {
            thermal
                .varying_cop
                .as_ref()
                .map_or(thermal.cop, |it| it.by_slot[slot])
        };
        let hygiene = thermal.hygiene.as_ref().filter(|it| it.is_due(day.date()));
        let comfort = thermal.bands_on(day);
        let discomfort = thermal.discomfort.as_ref();
        Self {
            keep: 1.0 - leak,
            drift_c: thermal
                .ambient_c
                .iter()
                .zip(&thermal.draw_kw)
                .map(|(ambient, draw)| leak * ambient - rate * draw)
                .collect(),
            per_wh_c: (0..day.slots())
                .map(|slot| sign * rate * cop(slot) * thermal.power_kw / on.0 as f64)
                .collect(),
            on,
            initial_c: match handover {
                CarriedState::Thermal { temperature_c, .. } if temperature_c.abs() < 1e15 => {
                    temperature_c
                }
                _ => thermal.initial_c,
            },
            closing: comfort
                .last()
                .filter(|_| thermal.shares_compressor)
                .map(|band| closing_band(thermal, *band)),
            comfort,
            setpoint_c: discomfort.map_or(0.0, |discomfort| discomfort.setpoint_c),
            discomfort: discomfort
                .iter()
                .flat_map(|discomfort| &discomfort.per_c2_hour)
                .map(|weight| weight * hours)
                .collect(),
            goal: hygiene.map(|it| Goal::new(terms, it.min_c, 0)),
        }
    }

    fn slots(&self) -> usize {
        self.drift_c.len()
    }

    /// Returns the bands that a plan is to keep.
    fn bands(&self) -> Vec<TemperatureRange> {
        let mut bands = self.comfort.clone();
        if let Some((last, closing)) = bands.last_mut().zip(self.closing) {
            *last = closing;
        }
        bands
    }

    /// Returns costs of `per_wh` that keep the device off in the slots that are `busy`.
    fn costs_beside(&self, per_wh: f64, busy: &[bool]) -> SlotCosts {
        let costs = SlotCosts::linear(vec![per_wh; self.slots()]);
        costs.within(|slot| (0, if busy[slot] { 0 } else { self.on.0 }))
    }

    fn temperatures<'a>(
        &'a self,
        plan: impl IntoIterator<Item = &'a Wh> + 'a,
    ) -> impl Iterator<Item = f64> + 'a {
        self.drift_c.iter().zip(&self.per_wh_c).zip(plan).scan(
            self.initial_c,
            |degrees, ((drift, per_wh_c), energy)| {
                *degrees = self.keep * *degrees + drift + per_wh_c * energy.0 as f64;
                Some(*degrees)
            },
        )
    }

    /// Expresses the room as a `EnergyStore` for the solvers. A level is the distance from the
    /// temperature that the room would have with the device off, in steps of what `unit` of energy
    /// changes it in that slot. Heating and cooling then look alike, and a COP that varies only changes
    /// how much of the level each slot keeps.
    fn store(&self, bands: &[TemperatureRange], unit: Wh, own_costs: bool) -> EnergyStore {
        let steps_c = || self.per_wh_c.iter().map(|it| it * unit.0 as f64);
        let idle = || self.temperatures(std::iter::repeat(&Wh(0))).zip(steps_c());
        let limits = bands
            .iter()
            .zip(idle())
            .map(|((low, high), (idle, step_c))| {
                let (a, b) = ((low - idle) / step_c, (high - idle) / step_c);
                // The limits are widened by the floating-point error in `a` and `b`, which is large for
                // a weak device.
                let noise = (1e-13 * idle / step_c).abs();
                (a.min(b) - noise, a.max(b) + noise)
            });
        let pulls = self
            .discomfort
            .iter()
            .zip(idle())
            .filter(|_| own_costs)
            .map(|(weight, (idle, step_c))| LevelCost {
                weight: weight * step_c * step_c,
                target: (self.setpoint_c - idle) / step_c,
            });
        let keep =
            |slot: usize| self.keep * (self.per_wh_c[slot.saturating_sub(1)] / self.per_wh_c[slot]);
        EnergyStore {
            keep: (0..self.slots()).map(keep).collect(),
            limits: limits.collect(),
            level_costs: pulls.collect(),
        }
    }

    /// Widens the bands just enough to contain a plan's temperatures.
    fn widen(&self, bands: &mut [TemperatureRange], plan: &[Wh]) {
        for (band, degrees) in bands.iter_mut().zip(self.temperatures(plan)) {
            *band = (band.0.min(degrees), band.1.max(degrees));
        }
    }

    /// Returns how far outside its band each slot ends, less an allowance for floating-point error.
    fn misses<'a>(
        &'a self,
        bands: &'a [TemperatureRange],
        plan: &'a [Wh],
    ) -> impl Iterator<Item = f64> + 'a {
        let miss = |((low, high), degrees): (&TemperatureRange, f64)| {
            (low - degrees).max(degrees - high) - 1e-11 * degrees.abs()
        };
        bands.iter().zip(self.temperatures(plan)).map(miss)
    }

    fn check(&self, bands: &[TemperatureRange], slack_c: f64, plan: &[Wh]) -> Result<(), String> {
        if !self.reaches_goal(slack_c, plan) {
            return Err("does not reach its hygiene temperature".into());
        }
        Misses::over(slack_c + NOISE_C, self.misses(bands, plan)).map_or(Ok(()), |misses| {
            Err(format!("leaves its comfort band in slot {}", misses.first))
        })
    }

    fn own_cost(&self, plan: &[Wh]) -> f64 {
        self.discomfort(plan) + self.heat_spent(plan)
    }

    fn discomfort(&self, plan: &[Wh]) -> f64 {
        let cost = |(weight, degrees): (&f64, f64)| weight * (degrees - self.setpoint_c).powi(2);
        self.discomfort
            .iter()
            .zip(self.temperatures(plan))
            .map(cost)
            .sum()
    }

    fn shortfall(&self, day: &Day, slack_c: f64, plan: &[Wh]) -> Option<UnmetNeed> {
        let missing_c = self
            .goal
            .as_ref()
            .map(|goal| goal.asked_c - self.temperatures(plan).fold(f64::NEG_INFINITY, f64::max));
        // A missed hygiene run comes first, because nobody would notice it.
        if let Some(missing_c) = missing_c.filter(|it| *it > slack_c + NOISE_C) {
            return Some(UnmetNeed::Hygiene { missing_c });
        }
        let misses = Misses::over(slack_c + NOISE_C, self.misses(&self.comfort, plan))?;
        Some(UnmetNeed::Comfort {
            from: day.clock(misses.first),
            minutes: misses.slots * day.slot_minutes(),
            worst_c: misses.worst,
        })
    }

    fn closing_c(&self, plan: &[Wh]) -> f64 {
        self.temperatures(plan).last().unwrap_or(self.initial_c)
    }
}

/// Narrows the last `band` of a device on a shared compressor, so that it can wait for an hour after
/// midnight, or for its minimum on time if that is longer. Otherwise each plan would end at its band's
/// edge, and all of the devices would need the compressor at once.
fn closing_band(thermal: &Thermal, (low, high): TemperatureRange) -> TemperatureRange {
    let hours = f64::from(thermal.min_on_minutes.max(60)) / 60.0;
    let [ambient_c, draw_kw] = [&thermal.ambient_c, &thermal.draw_kw].map(|it| it[it.len() - 1]);
    let fall_c = |degrees: f64| {
        let loss_kw = (degrees - ambient_c) / thermal.resistance_c_per_kw + draw_kw;
        hours * loss_kw / thermal.capacity_kwh_per_c
    };
    let most_c = (high - low) / 2.0;
    match thermal.mode {
        Mode::Heat => (low + fall_c(low).clamp(0.0, most_c), high),
        Mode::Cool => (low, high - (-fall_c(high)).clamp(0.0, most_c)),
    }
}
