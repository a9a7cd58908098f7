//! The two sources of a device's time series: its files, and zeros.

use wattcommons_devices::DayInputs;
use wattcommons_model::{Holidays, Wh, limits};

use super::{DeviceInputs, WrittenDevice};
use crate::document::TablePosition;
use crate::error::InputError;
use crate::series::WrittenSeries;

/// The series that the community file and its data files give for one day.
pub struct FileInputs<'a, 'b> {
    pub device: &'a WrittenDevice,
    pub around: &'a mut DeviceInputs<'b>,
}

/// Zero for every series, for a caller that needs only a device's settings.
pub struct Zeros<'a> {
    pub place: &'a TablePosition,
    pub slots: usize,
    pub holidays: &'a Holidays,
}

impl FileInputs<'_, '_> {
    fn written(&self, key: &str) -> Option<&WrittenSeries> {
        let found = self.device.series.iter().find(|(name, _)| *name == key);
        found.map(|(_, series)| series)
    }

    fn on_day(&self, series: Option<&WrittenSeries>) -> Result<Option<Vec<f64>>, InputError> {
        series
            .map(|it| it.on(self.around.day, self.around.files))
            .transpose()
    }
}

impl DayInputs for FileInputs<'_, '_> {
    type Error = InputError;

    fn slots(&self) -> usize {
        self.around.day.slots()
    }

    fn holidays(&self) -> &Holidays {
        &self.around.files.holidays
    }

    fn series(&self, key: &'static str) -> Result<Option<Vec<f64>>, InputError> {
        self.on_day(self.written(key))
    }

    fn energy(&self, key: &'static str) -> Result<Option<Vec<Wh>>, InputError> {
        let DeviceInputs { day, files, .. } = *self.around;
        let energy = |kw: f64| {
            let sound = (0.0..=limits::DEVICE_KW).contains(&kw);
            Wh::from_kwh(kw * day.slot_hours()).filter(|_| sound)
        };
        let range = || format!("from 0 to {}", limits::DEVICE_KW);
        let power = self.written(key);
        power
            .map(|it| it.converted(day, files, energy, range))
            .transpose()
    }

    fn outdoor_c(&self) -> Result<Option<Vec<f64>>, InputError> {
        // Only the operator fetches, so an agent may lack a feed's day that the operator announces.
        let is_fed = self.around.outdoor_c.is_some_and(WrittenSeries::has_feed);
        let own = (self.around.outdoor_c).filter(|_| !is_fed || self.around.announced_c.is_none());
        let written = self.on_day(own)?;
        Ok(written.or_else(|| self.around.announced_c.map(<[f64]>::to_vec)))
    }

    fn take_generation(&mut self) -> Option<Vec<Wh>> {
        self.around.generation.take()
    }

    fn fault(&self, key: &'static str, problem: &str) -> InputError {
        self.device.place.key(key).fault(problem)
    }
}

impl DayInputs for Zeros<'_> {
    type Error = InputError;

    fn slots(&self) -> usize {
        self.slots
    }

    fn has_data(&self) -> bool {
        false
    }

    fn holidays(&self) -> &Holidays {
        self.holidays
    }

    fn series(&self, _: &'static str) -> Result<Option<Vec<f64>>, InputError> {
        Ok(Some(vec![0.0; self.slots]))
    }

    fn energy(&self, _: &'static str) -> Result<Option<Vec<Wh>>, InputError> {
        Ok(Some(vec![Wh(0); self.slots]))
    }

    fn outdoor_c(&self) -> Result<Option<Vec<f64>>, InputError> {
        Ok(Some(vec![0.0; self.slots]))
    }

    fn take_generation(&mut self) -> Option<Vec<Wh>> {
        Some(vec![Wh(0); self.slots])
    }

    fn fault(&self, key: &'static str, problem: &str) -> InputError {
        self.place.key(key).fault(problem)
    }
}
