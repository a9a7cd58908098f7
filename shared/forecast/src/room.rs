//! Learns a room's model from its temperatures: `θ' = θ + δ/(R·C) · (outdoor + free + R·cop·power − θ)`.
//!
//! A thermometer's noise would bias a fit of one step to the next. So the model runs free over stretches of three
//! days, and its whole course is fitted. For a given `R·C` that is a linear problem, which leaves one number to search.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

const STRETCH_HOURS: f64 = 72.0;
const LEAST_HOURS: f64 = 48.0;
/// The range of `R·C` that is searched, in hours, and the number of steps.
const SEARCHED: (f64, f64, usize) = (2.0, 1_000.0, 500);
/// How many degrees the sun, people and appliances are expected to add.
const USUAL_FREE_C: f64 = 3.0;
/// No thermometer is taken to be better than this.
const LEAST_NOISE_C: f64 = 0.03;
/// A value counts as told if its range of two standard errors spans at most this factor.
const TOLD_WITHIN: f64 = 1.5;

/// The temperatures at an interval's start, and the device's energy in it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RoomSample {
    pub at: Timestamp,
    pub indoor_c: f64,
    pub outdoor_c: f64,
    pub kwh: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct RoomFit {
    /// `R·C` in hours, if the readings tell it.
    pub time_constant_h: Option<f64>,
    /// `R·cop`, if the readings tell it: how many degrees a steady kW adds. It is negative for cooling.
    pub lift_c_per_kw: Option<f64>,
    /// The degrees that the sun, people and appliances add.
    pub free_c: f64,
    /// The root of the mean squared gap between the model's course and the thermometer.
    pub error_c: f64,
    pub hours: f64,
}

/// The best fit for one time constant.
struct Trial {
    time_constant_h: f64,
    lift: f64,
    free_c: f64,
    /// The lift's variance for residuals of variance one.
    lift_variance: f64,
    residuals: Vec<f64>,
    squares: f64,
}

/// Fits samples that are in order of time. Returns `None` if they cover less than two days.
pub fn fit_room(samples: &[RoomSample]) -> Option<RoomFit> {
    let hours = |a: &RoomSample, b: &RoomSample| b.at.duration_since(a.at).as_secs_f64() / 3600.0;
    let mut steps: Vec<f64> = samples.windows(2).map(|it| hours(&it[0], &it[1])).collect();
    steps.sort_by(f64::total_cmp);
    let step = *steps.get(steps.len() / 2).filter(|it| **it > 0.0)?;
    let unbroken = samples.chunk_by(|a, b| (hours(a, b) / step - 1.0).abs() < 0.25);
    let stretches = unbroken.flat_map(|it| it.chunks((STRETCH_HOURS / step).ceil() as usize));
    let stretches: Vec<&[RoomSample]> = stretches.filter(|it| it.len() >= 4).collect();
    let count = stretches.iter().map(|it| it.len()).sum::<usize>() as f64;
    if count * step < LEAST_HOURS {
        return None;
    }
    let (low, high) = (SEARCHED.0.max(step / 0.9), SEARCHED.1);
    let constants =
        (0..=SEARCHED.2).map(|at| low * (high / low).powf(at as f64 / SEARCHED.2 as f64));
    let mut trials: Vec<Trial> = constants
        .map(|it| Trial {
            residuals: Vec::new(),
            ..trial(&stretches, step, it)
        })
        .collect();
    let best = trial(
        &stretches,
        step,
        trials
            .iter()
            .min_by(|a, b| a.squares.total_cmp(&b.squares))?
            .time_constant_h,
    );
    // Errors that last, as the sun's do, count as fewer independent ones.
    let echo = best
        .residuals
        .windows(2)
        .map(|it| it[0] * it[1])
        .sum::<f64>()
        / best.squares.max(f64::MIN_POSITIVE);
    let noise = (best.squares / count).max(LEAST_NOISE_C.powi(2));
    let variance = noise * ((1.0 + echo) / (1.0 - echo)).clamp(1.0, count / 4.0);
    trials.retain(|it| it.squares <= best.squares + 4.0 * variance);
    let spans = |ends: &dyn Fn(&Trial) -> [f64; 2]| {
        let all = || trials.iter().flat_map(ends);
        let (least, most) = (
            all().fold(f64::INFINITY, f64::min),
            all().fold(0.0, f64::max),
        );
        least > 0.0 && most <= TOLD_WITHIN * least
    };
    let has_lift = spans(&|it| {
        [-2.0, 2.0]
            .map(|side| it.lift * best.lift.signum() + side * (variance * it.lift_variance).sqrt())
    });
    let mean = samples.iter().map(|it| it.indoor_c).sum::<f64>() / samples.len() as f64;
    let swing = samples
        .iter()
        .map(|it| (it.indoor_c - mean).powi(2))
        .sum::<f64>()
        / samples.len() as f64;
    // How fast a room cools shows only if its temperature moves by more than the noise.
    let is_inside = trials
        .iter()
        .all(|it| it.time_constant_h > low * 1.01 && it.time_constant_h < high / 1.01);
    let has_constant = swing > 1.5 * noise && is_inside && spans(&|it| [it.time_constant_h; 2]);
    Some(RoomFit {
        time_constant_h: has_constant.then_some(best.time_constant_h),
        lift_c_per_kw: has_lift.then_some(best.lift),
        free_c: best.free_c,
        error_c: (best.squares / count).sqrt(),
        hours: count * step,
    })
}

fn trial(stretches: &[&[RoomSample]], step: f64, time_constant_h: f64) -> Trial {
    let leak = step / time_constant_h;
    // Each row holds the answer to the power, the answer to one free degree, and what is left to explain.
    let mut rows: Vec<[f64; 3]> = Vec::new();
    for stretch in stretches {
        let (first, mut answers) = (rows.len(), [0.0; 3]);
        for it in *stretch {
            rows.push([answers[0], answers[1], it.indoor_c - answers[2]]);
            let drivers = [it.kwh / step, 1.0, it.outdoor_c];
            answers = [0, 1, 2].map(|at| answers[at] + leak * (drivers[at] - answers[at]));
        }
        // The stretch's starting temperature is unknown too, so its fading trace is taken out of every column.
        let traces: Vec<f64> = std::iter::successors(Some(1.0), |it| Some(it * (1.0 - leak)))
            .take(stretch.len())
            .collect();
        let size: f64 = traces.iter().map(|it| it * it).sum();
        for column in 0..3 {
            let share = rows[first..]
                .iter()
                .zip(&traces)
                .map(|(row, it)| row[column] * it)
                .sum::<f64>()
                / size;
            rows[first..]
                .iter_mut()
                .zip(&traces)
                .for_each(|(row, it)| row[column] -= share * it);
        }
    }
    let product = |a: usize, b: usize| rows.iter().map(|row| row[a] * row[b]).sum::<f64>();
    let (power, both) = (product(0, 0) + 1e-9, product(0, 1));
    let free = product(1, 1) + (0.3 / USUAL_FREE_C).powi(2);
    let determinant = power * free - both * both;
    let lift = (free * product(0, 2) - both * product(1, 2)) / determinant;
    let free_c = (power * product(1, 2) - both * product(0, 2)) / determinant;
    let residuals: Vec<f64> = rows
        .iter()
        .map(|row| row[2] - lift * row[0] - free_c * row[1])
        .collect();
    Trial {
        squares: residuals.iter().map(|it| it * it).sum(),
        lift_variance: free / determinant,
        time_constant_h,
        lift,
        free_c,
        residuals,
    }
}
