//! What a simulated home's load turns out to be.

use jiff::civil::Date;
use wattcommons_model::{HouseholdId, Wh, limits};

use super::draw::Draw;
use super::shapes::QUARTERS;

/// Returns the forecast with an honest home's random error added. The error is zero on average,
/// about 10% over a day, and about half of the load in a quarter-hour.
pub fn actual_load(forecast: &[Wh], id: &HouseholdId, date: Date, seed: u64) -> Vec<Wh> {
    let mut draw = Draw::new(seed, &["actual", id.as_str(), &date.to_string()]);
    let level = draw.triangular(0.82, 1.0, 1.18);
    // A longer slot averages the errors of its quarter-hours.
    let quarters = (QUARTERS as f64 / forecast.len() as f64).round().max(1.0);
    let most = limits::SLOT_ENERGY.0;
    forecast
        .iter()
        .map(|energy| {
            let factors = (0..quarters as usize).map(|_| match draw.unit() {
                // A surplus varies with the clouds, and use comes in bursts. Both factors have a
                // mean of 1.
                unit if energy.0 < 0 => 0.7 + 0.6 * unit,
                unit => 0.45 + 2.2 * unit * unit * unit,
            });
            let expected = energy.0 as f64 * level * factors.sum::<f64>() / quarters;
            // Rounding at random keeps loads of a few watt-hours unbiased.
            Wh(((expected + draw.unit()).floor() as i64).clamp(-most, most))
        })
        .collect()
}
