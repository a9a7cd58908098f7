//! A day's generation, from the irradiance on level ground and the panels' size and direction.

use std::f64::consts::TAU;

use wattcommons_model::{Day, Wh};

use crate::history::whole;

/// The sunshine above the atmosphere, in W/m².
const SOLAR_CONSTANT: f64 = 1361.0;
/// The share of the light that the ground reflects.
const ALBEDO: f64 = 0.2;
/// The share of the rated output that is left after heat, dirt, wires and the inverter.
const PERFORMANCE_RATIO: f64 = 0.85;
/// The share of the light above the atmosphere that reaches the ground on a middling day.
const MIDDLING_CLEARNESS: f64 = 0.45;
/// Below this sine of the sun's height, which is 4°, all light counts as diffuse.
const LOW_SUN: f64 = 0.07;
const STEP_MINUTES: u32 = 5;

/// A place, in degrees north and east.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Location {
    pub latitude: f64,
    pub longitude: f64,
}

/// Panels that all face one way.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Panels {
    pub kwp: f64,
    /// Degrees from level.
    pub tilt: f64,
    /// Degrees from south, with east at -90 and west at 90.
    pub azimuth: f64,
}

/// The generation in each slot, given each slot's mean global horizontal irradiance in W/m². Erbs's
/// correlation splits that into direct and diffuse light, and the diffuse light comes evenly from the sky.
pub fn from_irradiance(panels: &[Panels], at: Location, day: &Day, irradiance: &[f64]) -> Vec<Wh> {
    let slot = |(slot, global): (usize, &f64)| {
        let (suns, global) = (suns(at, day, slot), global.max(0.0));
        let height = mean(&suns, |sun| sun[2]);
        let direct = match height > LOW_SUN {
            true => global * (1.0 - diffuse_share(global / (SOLAR_CONSTANT * height))),
            false => 0.0,
        };
        let watts = panels.iter().map(|panels| {
            let (tilt, azimuth) = (panels.tilt.to_radians(), panels.azimuth.to_radians());
            let facing = mean(&suns, |[south, west, up]| {
                tilt.sin() * (azimuth.cos() * south + azimuth.sin() * west) + tilt.cos() * up
            });
            let beam = (direct / height.max(LOW_SUN)).min(SOLAR_CONSTANT) * facing;
            let sky = (global - direct) * (1.0 + tilt.cos()) / 2.0;
            let ground = global * ALBEDO * (1.0 - tilt.cos()) / 2.0;
            panels.kwp * (PERFORMANCE_RATIO * (beam + sky + ground)).min(1000.0)
        });
        whole(watts.sum::<f64>() * day.slot_hours())
    };
    irradiance.iter().enumerate().map(slot).collect()
}

/// The irradiance of a day that is neither clear nor dull, for when no forecast of it is known.
pub fn middling_irradiance(at: Location, day: &Day) -> Vec<f64> {
    let height = |slot| mean(&suns(at, day, slot), |sun| sun[2]);
    let global = |slot| MIDDLING_CLEARNESS * SOLAR_CONSTANT * height(slot);
    (0..day.slots()).map(global).collect()
}

/// The mean of `light` over a slot, with nothing from a sun that is down or behind the surface.
fn mean(suns: &[[f64; 3]], light: impl Fn([f64; 3]) -> f64) -> f64 {
    let risen = suns.iter().filter(|sun| sun[2] > 0.0);
    risen.map(|sun| light(*sun).max(0.0)).sum::<f64>() / suns.len() as f64
}

fn diffuse_share(clearness: f64) -> f64 {
    match clearness {
        ..0.22 => 1.0 - 0.09 * clearness,
        0.8.. => 0.165,
        k => 0.9511 - 0.1604 * k + 4.388 * k.powi(2) - 16.638 * k.powi(3) + 12.336 * k.powi(4),
    }
}

/// The sun's direction through a slot, as unit vectors to the south, the west and up.
fn suns(at: Location, day: &Day, slot: usize) -> Vec<[f64; 3]> {
    // These are Spencer's series for the declination and the equation of time, in radians.
    let year = TAU * f64::from(day.date().day_of_year() - 1) / 365.0;
    let wave =
        |times: f64, cos: f64, sin: f64| cos * (times * year).cos() + sin * (times * year).sin();
    let declination = 0.006918
        + wave(1.0, -0.399912, 0.070257)
        + wave(2.0, -0.006758, 0.000907)
        + wave(3.0, -0.002697, 0.00148);
    let early = wave(1.0, 0.001868, -0.032077) + wave(2.0, -0.014615, -0.040849);
    let (latitude, steps) = (
        at.latitude.to_radians(),
        day.slot_minutes().div_ceil(STEP_MINUTES),
    );
    let start = day.slot_start(slot).as_second().rem_euclid(86_400) as f64 / 3600.0;
    let sun = |step: u32| {
        let utc = start + (f64::from(step) + 0.5) / f64::from(steps) * day.slot_hours();
        let angle = TAU * (utc - 12.0) / 24.0 + at.longitude.to_radians() + early;
        let (noonward, north) = (declination.cos() * angle.cos(), declination.sin());
        [
            latitude.sin() * noonward - latitude.cos() * north,
            declination.cos() * angle.sin(),
            latitude.cos() * noonward + latitude.sin() * north,
        ]
    };
    (0..steps).map(sun).collect()
}
