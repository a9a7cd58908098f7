//! The needs that a household may change on the at-home page, and how those changes override its
//! file.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_devices::{Comfort, Device};
use wattcommons_model::{Dates, Day, DayKind, Holidays, TimeOfDay, Window, limits};

/// The temperatures that a comfort band may use, from a freezer's to a hot-water tank's. The limit
/// catches slips such as 210 for 21.0.
const SENSIBLE_C: RangeInclusive<f64> = -30.0..=95.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[schemars(rename = "Need")]
pub enum EditableNeed {
    Comfort(Vec<ComfortBand>),
    Charge {
        energy_kwh: f64,
        from: TimeOfDay,
        to: TimeOfDay,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ComfortBand {
    pub from: TimeOfDay,
    pub to: TimeOfDay,
    /// The days on which the window opens. With none, it opens on every day.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub days: Vec<DayKind>,
    /// The months in which the window opens, from 1 to 12. With none, it opens in every month.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub months: Vec<u8>,
    pub min_c: f64,
    pub max_c: f64,
}

/// A home's changed needs, keyed by the device's position in the home.
#[derive(Default, Serialize, Deserialize)]
pub struct Changes(pub BTreeMap<usize, Change>);

/// A change to one device's need, which applies only while the home's file still says `was`. So a
/// later edit of the file wins, and the change does not pass to another device that takes this
/// one's place.
#[derive(Serialize, Deserialize)]
pub struct Change {
    pub was: EditableNeed,
    pub now: EditableNeed,
}

impl EditableNeed {
    /// Returns each device's need in order, with `None` for a device that is neither thermal nor a
    /// car.
    pub fn all(devices: &[Device]) -> Vec<Option<Self>> {
        let band = |comfort: &Comfort| ComfortBand {
            from: comfort.window.from,
            to: comfort.window.to,
            days: comfort.dates.days.clone(),
            months: comfort.dates.months.clone(),
            min_c: comfort.min_c,
            max_c: comfort.max_c,
        };
        let need = |device: &Device| match device {
            Device::Thermal(unit) => Some(Self::Comfort(unit.comfort.iter().map(band).collect())),
            Device::Ev(car) => Some(Self::Charge {
                energy_kwh: car.energy_kwh,
                from: car.window.from,
                to: car.window.to,
            }),
            _ => None,
        };
        devices.iter().map(need).collect()
    }

    /// Returns a copy of the device with this need, or says what is wrong with the need. If `day`
    /// is given, the whole device is checked too.
    pub fn put(&self, device: &Device, day: Option<&Day>) -> Result<Device, String> {
        let mut device = device.clone();
        match (self, &mut device) {
            (Self::Comfort(bands), Device::Thermal(unit)) => {
                if bands.is_empty() && unit.discomfort.is_none() {
                    return Err("Keep at least one window, or the device would never run.".into());
                }
                if bands.len() > limits::SLOTS {
                    return Err(format!("Give at most {} windows.", limits::SLOTS));
                }
                let windows = bands.iter().zip(1..).map(|(band, number)| {
                    band.comfort(&unit.holidays)
                        .map_err(|problem| format!("Window {number}: {problem}."))
                });
                unit.comfort = windows.collect::<Result<_, _>>()?;
            }
            (
                &Self::Charge {
                    energy_kwh,
                    from,
                    to,
                },
                Device::Ev(car),
            ) => {
                (car.energy_kwh, car.window) = (energy_kwh, Window { from, to });
            }
            _ => return Err("A thermal device takes `comfort`, and a car takes `charge`.".into()),
        }
        day.map_or(Ok(()), |day| device.check(day))
            .map_err(|invalid| {
                let subject = match self {
                    Self::Comfort(_) => "This",
                    Self::Charge { .. } => "The energy",
                };
                format!("{subject} {}.", invalid.problem)
            })?;
        Ok(device)
    }
}

impl ComfortBand {
    fn comfort(&self, holidays: &Holidays) -> Result<Comfort, String> {
        let Self {
            from,
            to,
            days,
            months,
            min_c,
            max_c,
        } = self.clone();
        if let Some(odd) = months.iter().find(|it| !(1..=12).contains(*it)) {
            return Err(format!("{odd} is not a month from 1 to 12"));
        }
        let dates = Dates { days, months };
        if dates.names_holiday() && holidays.is_empty() {
            return Err("it names holidays, but the home's file lists none".into());
        }
        if let Some(odd) = [min_c, max_c].iter().find(|it| !SENSIBLE_C.contains(it)) {
            let (low, high) = SENSIBLE_C.into_inner();
            return Err(format!("{odd} °C is not between {low} and {high} °C"));
        }
        if min_c > max_c {
            return Err(format!(
                "the lowest, {min_c} °C, is above the highest, {max_c} °C"
            ));
        }
        Ok(Comfort {
            window: Window { from, to },
            dates,
            min_c,
            max_c,
        })
    }
}

impl Changes {
    /// Returns the changed need of the device at `position`, if the change still applies to the
    /// file's need `filed`.
    pub fn over(&self, position: usize, filed: &EditableNeed) -> Option<&EditableNeed> {
        let change = self.0.get(&position).filter(|change| change.was == *filed);
        change.map(|change| &change.now)
    }

    /// Applies the changes to devices as the file gives them, and returns the positions whose
    /// change no longer applies.
    pub fn apply(&self, devices: &mut [Device], day: Option<&Day>) -> Vec<usize> {
        let filed = EditableNeed::all(devices);
        let mut put = |position: usize| {
            let need = self.over(position, filed.get(position)?.as_ref()?)?;
            devices[position] = need.put(&devices[position], day).ok()?;
            Some(())
        };
        let positions = self.0.keys().copied();
        positions
            .filter(|position| put(*position).is_none())
            .collect()
    }
}
