//! Curves over the hours of a day, and times as a community file writes them.

use wattcommons_model::Day;

pub(super) const QUARTERS: usize = 96;

/// The local hour at the middle of a slot.
pub(super) fn hour(day: &Day, slot: usize) -> f64 {
    f64::from(day.clock(slot).minutes()) / 60.0 + day.slot_hours() / 2.0
}

/// One at `centre`, falling smoothly to zero `reach` hours either side, across midnight too.
pub(super) fn bump(hour: f64, centre: f64, reach: f64) -> f64 {
    let apart = (hour - centre).abs();
    let share = (apart.min(24.0 - apart) / reach).min(1.0);
    (1.0 - share * share) * (1.0 - share * share)
}

/// The time that many quarter-hours after midnight, in quotes.
pub(super) fn time(quarter: usize) -> String {
    format!("\"{:02}:{:02}\"", quarter / 4, quarter % 4 * 15)
}

/// Rounds to what the file will show, so that what follows from a value holds for the file too.
pub(super) fn rounded(value: f64, per_unit: f64) -> f64 {
    (value * per_unit).round() / per_unit
}
