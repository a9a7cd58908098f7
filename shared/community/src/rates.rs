//! Prices and other rates, as the model takes them.

use wattcommons_model::{Day, Rate, limits};

use crate::error::InputError;
use crate::series::{SeriesFiles, WrittenSeries};
use crate::table::TomlValue;

/// Returns a series' rate in each slot.
pub(crate) fn rates(
    series: &WrittenSeries,
    day: &Day,
    files: &SeriesFiles,
) -> Result<Vec<Rate>, InputError> {
    series.converted(day, files, Rate::from_f64, || rate_range(-limits::RATE))
}

/// Reads one rate of zero or more.
pub(crate) fn read_rate(value: TomlValue<'_>) -> Result<Rate, InputError> {
    Rate::from_f64(value.number()?)
        .filter(|rate| rate.0 >= 0)
        .ok_or_else(|| value.expected(rate_range(0.0)))
}

pub(crate) fn rate_range(least: f64) -> String {
    format!("from {least} to {}", limits::RATE)
}
