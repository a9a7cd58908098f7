//! Curves over the hours of a day, and times as a community file writes them.

use wattcommons_model::Day;

pub(super) const QUARTERS: usize = 96;

/// The local hour at the middle of a slot.
pub(super) fn hour(day: &Day, slot: usize) -> f64 {
    f64::from(day.clock(slot).minutes()) / 60.0 + day.slot_hours() / 2.0
}

/// A smooth bump that is 1 at the hour `centre`, and falls to zero `reach` hours to either side. It
/// wraps across midnight.
pub(super) fn bump(hour: f64, centre: f64, reach: f64) -> f64 {
    let apart = (hour - centre).abs();
    let share = (apart.min(24.0 - apart) / reach).min(1.0);
    (1.0 - share * share) * (1.0 - share * share)
}

/// Formats the time `quarter` quarter-hours after midnight as a quoted TOML string.
pub(super) fn time(quarter: usize) -> String {
    format!("\"{:02}:{:02}\"", quarter / 4, quarter % 4 * 15)
}

/// Rounds a value as the file will show it, so that anything derived from the value also holds for
/// the file.
pub(super) fn rounded(value: f64, per_unit: f64) -> f64 {
    (value * per_unit).round() / per_unit
}
