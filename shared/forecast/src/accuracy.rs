//! How far forecasts were from the readings.

use wattcommons_model::Wh;

/// The absolute errors of some slots, and the absolute energy that was read in them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ForecastError {
    pub error_kwh: f64,
    pub read_kwh: f64,
}

impl ForecastError {
    /// Takes each slot's forecast and its reading.
    pub fn of(slots: impl IntoIterator<Item = (Wh, Wh)>) -> Self {
        let one = |(forecast, read): (Wh, Wh)| Self {
            error_kwh: (forecast - read).abs().kwh(),
            read_kwh: read.abs().kwh(),
        };
        slots.into_iter().map(one).fold(Self::default(), Self::plus)
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            error_kwh: self.error_kwh + other.error_kwh,
            read_kwh: self.read_kwh + other.read_kwh,
        }
    }

    /// The error as a share of the energy, or `None` if no energy was read.
    pub fn share(self) -> Option<f64> {
        (self.read_kwh > 0.0).then(|| self.error_kwh / self.read_kwh)
    }
}
