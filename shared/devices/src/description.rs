//! How a kind of device is described in a community file. The file itself stays behind the traits
//! here, so this crate reads nothing.

use serde::{Deserialize, Serialize};
use wattcommons_model::{Dates, Day, Holidays, Invalid, Wh, Window};

/// The settings of one kind of device, and the way from its table in a file to those settings.
pub trait Described: Sized + PartialEq {
    /// The device's `kind` in a community file. It also starts the device's name in MQTT topics.
    const KIND: &'static str;
    /// The keys that the device's table may have, beside `kind`.
    const KEYS: &'static [&'static str];
    /// Those of the keys that hold a time series.
    const SERIES: &'static [(&'static str, SeriesUnit)] = &[];
    /// Whether the same settings suit days of any number of slots.
    const FITS_ANY_DAY: bool = true;

    /// Reads the settings that are the same on every day. Time series are left empty.
    fn read<T: DeviceTable>(table: &T) -> Result<Self, T::Error>;

    /// Fills in the time series for one day.
    fn fill<I: DayInputs>(&mut self, _inputs: &mut I) -> Result<(), I::Error> {
        Ok(())
    }

    fn check(&self, day: &Day) -> Result<(), Invalid>;

    /// Returns what the at-home page calls the device.
    fn title(&self) -> &'static str;

    /// Whether a plan that was made for `self` still serves once the file says `edited`.
    fn keeps_plan_as(&self, edited: &Self) -> bool {
        self == edited
    }

    /// Takes over what the member now asks for, from an edit that keeps the plan. `edited` has no
    /// series of the day.
    fn take_needs_of(&mut self, _edited: &Self) {}
}

#[derive(Clone, Copy, Debug)]
pub enum SeriesUnit {
    Celsius,
    Other,
}

/// A `[[household.device]]` table. Its errors name the file, the line and the key.
pub trait DeviceTable {
    type Error;
    type Value<'v>: TableValue<Error = Self::Error>
    where
        Self: 'v;

    fn get(&self, key: &'static str) -> Option<Self::Value<'_>>;

    /// Returns the value of a required key. `example` is what the error suggests if it is missing.
    fn need(&self, key: &'static str, example: &str) -> Result<Self::Value<'_>, Self::Error>;

    /// Reads the keys `from` and `to`.
    fn window(&self) -> Result<Window, Self::Error>;

    /// Reads the keys `days` and `months`.
    fn dates(&self) -> Result<Dates, Self::Error>;

    /// Reads the keys `from` and `to`, if the table has either.
    fn optional_window(&self) -> Result<Option<Window>, Self::Error> {
        let is_timed = self.get("from").or(self.get("to")).is_some();
        is_timed.then(|| self.window()).transpose()
    }

    /// Reads one window of a list. With `days` or `months`, it lasts all day unless it has times.
    fn dated_window(&self) -> Result<(Window, Dates), Self::Error> {
        let dates = self.dates()?;
        let window = match dates.is_every() {
            true => self.window()?,
            false => self.optional_window()?.unwrap_or(Window::ALL_DAY),
        };
        Ok((window, dates))
    }

    /// Reads a key with `read`, or returns the type's default if the key is missing.
    fn or_default<'t, V: Default>(
        &'t self,
        key: &'static str,
        read: impl FnOnce(Self::Value<'t>) -> Result<V, Self::Error>,
    ) -> Result<V, Self::Error> {
        self.get(key).map_or_else(|| Ok(V::default()), read)
    }
}

/// The value of a key, or one item of a list. `wanted` describes the right value in an error.
pub trait TableValue: Copy {
    type Error;
    type Table: DeviceTable<Error = Self::Error>;

    fn number(self) -> Result<f64, Self::Error>;
    fn whole(self) -> Result<u32, Self::Error>;
    fn flag(self) -> Result<bool, Self::Error>;
    fn one_of<V: Copy>(self, options: &[(&'static str, V)]) -> Result<V, Self::Error>;
    fn items(self, wanted: &str) -> Result<Vec<Self>, Self::Error>;
    /// Returns the value as a table that has no keys but `keys`.
    fn table(self, wanted: &str, keys: &[&'static str]) -> Result<Self::Table, Self::Error>;
    /// Makes an error that says what the value is, and what it should be.
    fn expected(self, wanted: &str) -> Self::Error;
    /// Makes an error whose text is the key's name followed by `problem`.
    fn fault(self, problem: &str) -> Self::Error;
}

/// One day's time series for one device, each with a value for every slot.
pub trait DayInputs {
    type Error;

    fn slots(&self) -> usize;
    /// Whether the series are real. A caller that needs only a device's settings gives zeros.
    fn has_data(&self) -> bool {
        true
    }
    /// The holidays that the community file lists.
    fn holidays(&self) -> &Holidays;
    /// Returns one of the device's own series, if its table has the key.
    fn series(&self, key: &'static str) -> Result<Option<Vec<f64>>, Self::Error>;
    /// Returns one of the device's own series of power in kW, as energy.
    fn energy(&self, key: &'static str) -> Result<Option<Vec<Wh>>, Self::Error>;
    fn outdoor_c(&self) -> Result<Option<Vec<f64>>, Self::Error>;
    /// Takes over the home's rows of `generation`, which only one device can do.
    fn take_generation(&mut self) -> Option<Vec<Wh>>;
    /// Makes an error whose text is the key's name followed by `problem`.
    fn fault(&self, key: &'static str, problem: &str) -> Self::Error;
}

/// What is wrong with a list of windows that names holidays in a file that has none.
pub const NO_HOLIDAYS: &str = "names \"holiday\", but the file lists none: add a line such as `holidays = [\"01-01\", 2026-04-06]` at its top";

/// Returns the holidays for the windows that a device has under `key`.
pub(crate) fn holidays_for<'a, I: DayInputs>(
    inputs: &I,
    key: &'static str,
    mut list: impl Iterator<Item = &'a Dates>,
) -> Result<Holidays, I::Error> {
    if inputs.holidays().is_empty() && list.any(Dates::names_holiday) {
        return Err(inputs.fault(key, NO_HOLIDAYS));
    }
    Ok(inputs.holidays().clone())
}

/// The ways in which a device's power can be set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Control {
    #[default]
    OnOff,
    /// The device can run at any power from zero to full.
    Continuous,
}

impl Control {
    /// Reads the key `control`.
    pub(crate) fn read<T: DeviceTable>(table: &T) -> Result<Self, T::Error> {
        let controls = [("on-off", Self::OnOff), ("continuous", Self::Continuous)];
        table.or_default("control", |value| value.one_of(&controls))
    }
}
