//! Heating, cooling and hot water: the physics and the comfort that both kinds of control share.

mod continuous;
mod on_off;

use wattcommons_model::{Day, Terms, Wh};

use super::{Mode, Thermal};
use crate::model::{DeviceModel, Plannable, Resumption, whole_wh};
use crate::shortfall::Misses;
use crate::solve::store::{EnergyStore, LevelCost};
use crate::{CarriedState, Control, UnmetNeed};

/// The allowance for floating-point error in a temperature near zero. `ThermalZone::misses` adds an
/// allowance that grows with the temperature.
const NOISE_C: f64 = 1e-6;

impl Plannable for Thermal {
    fn model(&self, terms: &Terms, handover: CarriedState) -> Box<dyn DeviceModel> {
        model_from(&terms.day, self, handover, 0)
    }

    fn is_continuous(&self) -> bool {
        self.control == Control::Continuous
    }

    fn resume(&self, day: &Day, at: &Resumption) -> Option<(f64, Box<dyn DeviceModel>)> {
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
        Some((temperature_c, model_from(day, self, now, at.slot)))
    }

    fn correct(&self, handover: &mut CarriedState, measured: f64) {
        if let CarriedState::Thermal { temperature_c, .. } = handover {
            *temperature_c = measured;
        }
    }
}

/// Returns a model of only the slots from `first` on. `handover` is the device's state at the start
/// of slot `first`.
fn model_from(
    day: &Day,
    thermal: &Thermal,
    handover: CarriedState,
    first: usize,
) -> Box<dyn DeviceModel> {
    let mut room = ThermalZone::new(day, thermal, handover);
    room.drift_c.drain(..first);
    room.comfort.drain(..first);
    room.discomfort.drain(..first.min(room.discomfort.len()));
    match thermal.control {
        Control::OnOff => Box::new(on_off::OnOff::new(day, thermal, room, handover)),
        Control::Continuous => Box::new(continuous::Continuous::new(room)),
    }
}

/// A heated or cooled room or tank, with its comfort bands. Its temperature follows `θ[t] = keep ·
/// θ[t-1] + drift[t] + per_wh · energy[t]`.
struct ThermalZone {
    keep: f64,
    drift_c: Vec<f64>,
    /// The change of temperature for each watt-hour that the device takes. It is negative for
    /// cooling.
    per_wh_c: f64,
    /// The energy of a slot at full power.
    on: Wh,
    initial_c: f64,
    /// The band that the home asked for at each slot's end.
    comfort: Vec<TemperatureRange>,
    setpoint_c: f64,
    /// Each slot's cost for a squared degree of distance from the setpoint. The list is empty when
    /// the device has no discomfort cost.
    discomfort: Vec<f64>,
}

/// The lowest and the highest temperature.
type TemperatureRange = (f64, f64);

impl ThermalZone {
    fn new(day: &Day, thermal: &Thermal, handover: CarriedState) -> Self {
        let hours = day.slot_hours();
        let rate = hours / thermal.capacity_kwh_per_c;
        let leak = rate / thermal.resistance_c_per_kw;
        let sign = if thermal.mode == Mode::Heat {
            1.0
        } else {
            -1.0
        };
        let on = Wh(whole_wh(thermal.power_kw * hours));
        let discomfort = thermal.discomfort.as_ref();
        Self {
            keep: 1.0 - leak,
            drift_c: thermal
                .ambient_c
                .iter()
                .zip(&thermal.draw_kw)
                .map(|(ambient, draw)| leak * ambient - rate * draw)
                .collect(),
            per_wh_c: sign * rate * thermal.cop * thermal.power_kw / on.0 as f64,
            on,
            initial_c: match handover {
                CarriedState::Thermal { temperature_c, .. } if temperature_c.abs() < 1e15 => {
                    temperature_c
                }
                _ => thermal.initial_c,
            },
            comfort: thermal.bands_on(day),
            setpoint_c: discomfort.map_or(0.0, |discomfort| discomfort.setpoint_c),
            discomfort: discomfort
                .iter()
                .flat_map(|discomfort| &discomfort.per_c2_hour)
                .map(|weight| weight * hours)
                .collect(),
        }
    }

    fn slots(&self) -> usize {
        self.drift_c.len()
    }

    fn temperatures<'a>(
        &'a self,
        plan: impl IntoIterator<Item = &'a Wh> + 'a,
    ) -> impl Iterator<Item = f64> + 'a {
        self.drift_c
            .iter()
            .zip(plan)
            .scan(self.initial_c, |degrees, (drift, energy)| {
                *degrees = self.keep * *degrees + drift + self.per_wh_c * energy.0 as f64;
                Some(*degrees)
            })
    }

    /// Expresses the room as a `EnergyStore` for the solvers. A level is the distance from the
    /// temperature that the room would have with the device off, in steps of what `unit` of energy
    /// changes it. Heating and cooling then look alike.
    fn store(&self, bands: &[TemperatureRange], unit: Wh, own_costs: bool) -> EnergyStore {
        let step_c = self.per_wh_c * unit.0 as f64;
        let idle = || self.temperatures(std::iter::repeat(&Wh(0)));
        let limits = bands.iter().zip(idle()).map(|((low, high), idle)| {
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
            .map(|(weight, idle)| LevelCost {
                weight: weight * step_c * step_c,
                target: (self.setpoint_c - idle) / step_c,
            });
        EnergyStore {
            keep: self.keep,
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
        Misses::over(slack_c + NOISE_C, self.misses(bands, plan)).map_or(Ok(()), |misses| {
            Err(format!("leaves its comfort band in slot {}", misses.first))
        })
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
