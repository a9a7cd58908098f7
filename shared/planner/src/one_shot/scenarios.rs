//! Scenarios of a home's base load for one day, stored as errors of its forecast in kWh.
//!
//! A slot's load is its forecast times a log-normal factor with a mean of one. So the load is
//! sometimes far above the forecast, and never changes sign. The factor's logarithm is
//! autoregressive.

use std::f64::consts::TAU;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sha2::{Digest, Sha256};
use wattcommons_devices::Home;
use wattcommons_model::Day;

pub struct Scenarios {
    forecast: Vec<f64>,
    /// The standard deviation of a factor's logarithm.
    deviation: f64,
    /// How much of an error is left after one slot.
    memory: f64,
    /// The random generator's seed, which depends only on the home's id, the date and the home's
    /// `seed`.
    key: [u8; 32],
    /// The forecast's errors, indexed by slot and then by scenario. Each slot's errors have a mean
    /// of zero.
    errors: Vec<Vec<f64>>,
    /// Each slot's errors in rising order.
    sorted: Vec<Vec<f64>>,
}

impl Scenarios {
    pub fn new(home: &Home, day: &Day) -> Self {
        let uncertainty = home.uncertainty;
        let topic = format!("{} {} {}", uncertainty.seed, day.date(), home.id);
        let mut all = Self {
            forecast: home.base.iter().map(|energy| energy.kwh()).collect(),
            deviation: uncertainty.spread.powi(2).ln_1p().sqrt(),
            memory: (-day.slot_hours() / uncertainty.hours.abs()).exp(),
            key: Sha256::digest(topic).into(),
            errors: Vec::new(),
            sorted: Vec::new(),
        };
        let count = match uncertainty.spread {
            0.0 => 1,
            _ => uncertainty.scenarios,
        };
        let mut random = ChaCha8Rng::from_seed(all.key);
        let days: Vec<Vec<f64>> = (0..count).map(|_| all.factors(&mut random)).collect();
        // Each slot's factors are scaled to a mean of exactly one, so that sampling error does not
        // bias a declaration.
        let errors = |(slot, forecast): (usize, &f64)| {
            let factors = days.iter().map(|day| day[slot]);
            let mean = mean(factors.clone());
            factors.map(|it| forecast * (it / mean - 1.0)).collect()
        };
        all.errors = all.forecast.iter().enumerate().map(errors).collect();
        all.sorted = all.errors.iter().cloned().map(sorted).collect();
        all
    }

    /// Returns one slot's error in each scenario, in the order of the scenarios.
    pub fn errors(&self, slot: usize) -> &[f64] {
        &self.errors[slot]
    }

    pub fn sorted(&self, slot: usize) -> &[f64] {
        &self.sorted[slot]
    }

    /// Returns a later slot's errors in rising order, given that slot `seen` really had this
    /// `error`. Each scenario is corrected by its own miss in slot `seen`, to the extent that
    /// errors persist.
    pub fn sorted_given(&self, slot: usize, seen: usize, error: f64) -> Vec<f64> {
        // A carried error is scaled down when the later forecast is smaller. It is never scaled up,
        // because the forecast for the slot that was seen may be close to zero.
        let scale = (self.forecast[slot] / self.forecast[seen]).abs().min(1.0);
        let carried = scale * self.memory.powi((slot - seen) as i32);
        let pairs = self.errors[slot].iter().zip(&self.errors[seen]);
        sorted(
            pairs
                .map(|(own, then)| own + carried * (error - then))
                .collect(),
        )
    }

    /// Draws the errors of one more day, slot by slot, independently of the scenarios.
    pub fn draw(&self, seed: u64) -> Vec<f64> {
        let key = Sha256::new_with_prefix(self.key).chain_update(seed.to_le_bytes());
        let factors = self.factors(&mut ChaCha8Rng::from_seed(key.finalize().into()));
        let errors = self.forecast.iter().zip(factors);
        errors.map(|(forecast, it)| forecast * (it - 1.0)).collect()
    }

    fn factors(&self, random: &mut ChaCha8Rng) -> Vec<f64> {
        let mut normal = || {
            let radius = (-2.0 * (1.0 - random.random::<f64>()).ln()).sqrt();
            radius * (TAU * random.random::<f64>()).cos()
        };
        let (mut level, fresh) = (normal(), (1.0 - self.memory.powi(2)).sqrt());
        let factor = |_| {
            level = self.memory * level + fresh * normal();
            (self.deviation * (level - self.deviation / 2.0)).exp()
        };
        self.forecast.iter().map(factor).collect()
    }
}

pub fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

/// Returns the value below which this share of the `sorted` values lies, interpolating between
/// neighbours.
pub fn quantile(sorted: &[f64], share: f64) -> f64 {
    let place = share * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[place as usize], sorted[place.ceil() as usize]);
    below + (above - below) * place.fract()
}

fn sorted(mut values: Vec<f64>) -> Vec<f64> {
    values.sort_unstable_by(f64::total_cmp);
    values
}
