//! A day's generation, learnt from the home's own past, which holds its roof, its shade and the season.

use wattcommons_model::Day;

use crate::history::{Forecast, History, HistoryGap, PastDay};

/// A day weighs this much of the day after it.
const AGEING: f64 = 0.6;
/// The share of the latest day's relative error that is left after each day.
const PERSISTENCE: f64 = 0.4;

/// Forecasts the generation on `day`, which may lie several days after the history. Generation is
/// positive, in the history and in the forecast.
pub fn solar(past: &[PastDay], day: &Day) -> Result<Forecast, HistoryGap> {
    let history = History::before(day, past)?;
    if history.is_short() {
        return Ok(history.forecast(history.mean(|_, _| 1.0)));
    }
    let usual = history.mean(|age, _| AGEING.powi(age as i32));
    let latest = history.rows[0].wh.iter().zip(&usual);
    let error = latest
        .filter(|(wh, _)| !wh.is_nan())
        .map(|(wh, usual)| wh - usual);
    // The whole day is the divisor, so that a day known only until dawn says little.
    let whole_day: f64 = usual.iter().map(|wh| wh.max(0.0)).sum();
    let relative = (error.sum::<f64>() / whole_day.max(1.0)).clamp(-1.0, 1.0);
    let factor = 1.0 + relative * PERSISTENCE.powf(history.lead_days() as f64);
    Ok(history.forecast(usual.iter().map(|wh| wh * factor).collect()))
}
