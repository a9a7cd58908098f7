//! A `[[household.device]]` table. Each kind of device reads its own keys, through the traits that
//! are implemented here.

mod inputs;
mod label;

use wattcommons_devices::{Device, DeviceLabel, DeviceTable, SeriesUnit, TableValue};
use wattcommons_formats::Quantity;
use wattcommons_model::{Dates, Day, Holidays, Wh, Window};

use crate::document::TablePosition;
use crate::error::InputError;
use crate::series::{SeriesFiles, WrittenSeries};
use crate::table::{TomlTable, TomlValue};
use inputs::{FileInputs, Zeros};
pub(crate) use label::read_link;

/// A device as written, for any date.
#[derive(Debug)]
pub(crate) struct WrittenDevice {
    place: TablePosition,
    /// The device's constant settings, with its time series still empty.
    settings: Device,
    label: DeviceLabel,
    series: Vec<(&'static str, WrittenSeries)>,
}

/// The inputs that a device takes from outside its own table: the day, the weather and the home's
/// generation.
pub(crate) struct DeviceInputs<'a> {
    pub day: &'a Day,
    pub files: &'a SeriesFiles,
    pub outdoor_c: Option<&'a WrittenSeries>,
    /// The operator's forecast, which stands in for `outdoor_c`.
    pub announced_c: Option<&'a [f64]>,
    /// The home's rows of `generation`, until a `pv` device takes them over.
    pub generation: Option<Vec<Wh>>,
}

impl WrittenDevice {
    /// Reads a device's table. `name` is what error messages call the device, and its kind is added
    /// once that is known.
    pub fn read(value: TomlValue<'_>, name: &str) -> Result<Self, InputError> {
        let table = value
            .table("a table, headed [[household.device]]")?
            .called(name);
        let readers = Device::readers();
        let kinds: Vec<_> = readers.iter().map(|it| (it.kind, it)).collect();
        let reader = table.need("kind", "\"thermal\"")?.one_of(&kinds)?;
        let table = table
            .called(format!("{name} ({})", reader.kind))
            .with_keys(&[label::KEYS, reader.keys].concat())?;
        let (settings, mut series) = ((reader.read)(&table)?, Vec::new());
        for &(key, unit) in reader.series {
            let quantity = match unit {
                SeriesUnit::Celsius => Quantity::Temperature,
                SeriesUnit::Other => Quantity::Other,
            };
            series.extend(table.optional(key, |value| {
                Ok((key, WrittenSeries::read(value, quantity)?))
            })?);
        }
        Ok(Self {
            label: label::read(&table, &settings)?,
            place: table.place,
            settings,
            series,
        })
    }

    /// Returns the labels of a home's devices, or nothing if none has one. No two may have the same id.
    pub fn labels(all: &[Self]) -> Result<Vec<DeviceLabel>, InputError> {
        if all.iter().all(|it| it.label == DeviceLabel::default()) {
            return Ok(Vec::new());
        }
        let (devices, labels): (Vec<_>, Vec<_>) = all
            .iter()
            .map(|it| (it.settings.clone(), it.label.clone()))
            .unzip();
        let ids: Vec<String> = wattcommons_devices::named(&devices, &labels)
            .map(|it| it.0)
            .collect();
        match (0..ids.len()).find(|at| ids[..*at].contains(&ids[*at])) {
            Some(at) => Err(all[at].place.fault(format_args!(
                "another device of this home has the id {:?}: give each its own",
                ids[at]
            ))),
            None => Ok(labels),
        }
    }

    /// Returns the device on one day, checked.
    pub fn on(&self, around: &mut DeviceInputs<'_>) -> Result<Device, InputError> {
        let mut device = self.settings.clone();
        device.fill(&mut FileInputs {
            device: self,
            around,
        })?;
        device
            .check(around.day)
            .map_err(|invalid| match around.outdoor_c {
                Some(outdoor) if invalid.key == "ambient_c" && !self.place.has("ambient_c") => {
                    outdoor.key().fault(invalid.problem)
                }
                _ => self.place.invalid(invalid),
            })?;
        Ok(device)
    }

    /// Returns the device with zero for each series, so that no data file is read.
    pub fn bare(&self, day: &Day, holidays: &Holidays) -> Result<Device, InputError> {
        let mut device = self.settings.clone();
        device.fill(&mut Zeros {
            place: &self.place,
            slots: day.slots(),
            holidays,
        })?;
        if device.fits_any_day() {
            device
                .check(day)
                .map_err(|invalid| self.place.invalid(invalid))?;
        }
        Ok(device)
    }
}

impl DeviceTable for TomlTable<'_> {
    type Error = InputError;
    type Value<'v>
        = TomlValue<'v>
    where
        Self: 'v;

    fn get(&self, key: &'static str) -> Option<TomlValue<'_>> {
        TomlTable::get(self, key)
    }

    fn need(&self, key: &'static str, example: &str) -> Result<TomlValue<'_>, InputError> {
        TomlTable::need(self, key, example)
    }

    fn window(&self) -> Result<Window, InputError> {
        TomlTable::window(self)
    }

    fn dates(&self) -> Result<Dates, InputError> {
        TomlTable::dates(self)
    }
}

impl<'a> TableValue for TomlValue<'a> {
    type Error = InputError;
    type Table = TomlTable<'a>;

    fn number(self) -> Result<f64, InputError> {
        TomlValue::number(self)
    }

    fn whole(self) -> Result<u32, InputError> {
        TomlValue::whole(self)
    }

    fn flag(self) -> Result<bool, InputError> {
        TomlValue::flag(self)
    }

    fn one_of<V: Copy>(self, options: &[(&'static str, V)]) -> Result<V, InputError> {
        TomlValue::one_of(self, options)
    }

    fn items(self, wanted: &str) -> Result<Vec<Self>, InputError> {
        Ok(TomlValue::items(self, wanted)?.collect())
    }

    fn table(self, wanted: &str, keys: &[&'static str]) -> Result<TomlTable<'a>, InputError> {
        TomlValue::table(self, wanted)?.with_keys(keys)
    }

    fn expected(self, wanted: &str) -> InputError {
        TomlValue::expected(self, wanted)
    }

    fn fault(self, problem: &str) -> InputError {
        TomlValue::fault(self, problem)
    }
}
