//! Corrects the rest of a forecast by its error so far today. It works on the load less the generation,
//! which is all that a home's meter shows. Treating the two apart realised less on measured homes.

use wattcommons_model::{Day, Wh};

use crate::history::whole;

/// The share of the relative error that lasts. Each span below is the time in which an effect falls to 1/e.
const LEVEL: f64 = 0.4;
const MEMORY_HOURS: f64 = 2.0;
const LEVEL_FADE_HOURS: f64 = 24.0;
/// The share of the last hour's error in Wh that runs on.
const RUN_ON: f64 = 0.6;
const RUN_ON_FADE_HOURS: f64 = 2.0;

/// Returns `forecast` with the slots that are over as they were `measured`, and the others corrected.
/// Both start at the first slot of `day`, and may run past its midnight. `forecast` must be the one that
/// was never corrected.
pub fn corrected(day: &Day, forecast: &[Wh], measured: &[Wh]) -> Vec<Wh> {
    let measured = &measured[..measured.len().min(forecast.len())];
    if measured.is_empty() {
        return forecast.to_vec();
    }
    let slot_hours = day.slot_hours();
    let size = |energy: &Wh| (energy.0 as f64).abs();
    let errors = (measured.iter().zip(forecast)).map(|(real, it)| real.0 as f64 - it.0 as f64);
    let keep = (-slot_hours / MEMORY_HOURS).exp();
    let remembered = |sum: f64, value: f64| keep * sum + value;
    // An average hour joins the divisor, so that a few Wh at dawn do not scale the whole day.
    let today = &forecast[..forecast.len().min(day.slots())];
    let hour = today.iter().map(size).sum::<f64>() / (today.len() as f64 * slot_hours);
    let expected = forecast[..measured.len()].iter().map(size);
    let divisor = (expected.fold(0.0, remembered) + hour).max(1.0);
    let relative = (errors.clone().fold(0.0, remembered) / divisor).clamp(-1.0, 1.0);
    let last_hour = ((1.0 / slot_hours) as usize).clamp(1, measured.len());
    let last_wh = errors.rev().take(last_hour).sum::<f64>() / last_hour as f64;
    let floor = (forecast.iter().chain(measured).copied()).fold(Wh(0), Wh::min);
    let rest = forecast[measured.len()..].iter().enumerate();
    let rest = rest.map(|(ahead, energy)| {
        let left = |fade_hours: f64| (-(ahead as f64 + 0.5) * slot_hours / fade_hours).exp();
        let lasting = LEVEL * relative * size(energy) * left(LEVEL_FADE_HOURS);
        let running = RUN_ON * last_wh * left(RUN_ON_FADE_HOURS);
        whole(energy.0 as f64 + lasting + running).max(floor)
    });
    measured.iter().copied().chain(rest).collect()
}
