//! The needs that a household may change on the at-home page, and how those changes override its
//! file.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_devices::{Comfort, Device, DeviceLabel, named};
use wattcommons_language::{number, tr};
use wattcommons_model::{Dates, Day, DayKind, Holidays, TimeOfDay, Window, limits};

/// The temperatures that a member may ask of a freezer, a room and a tank. They catch slips such as 70 for 20.
const SENSIBLE_C: [RangeInclusive<f64>; 3] = [-30.0..=15.0, 5.0..=32.0, 5.0..=95.0];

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

/// A home's changed needs, keyed by the device's id.
#[derive(Default, Serialize, Deserialize)]
pub struct Changes(pub BTreeMap<String, Change>);

/// Why a need cannot be taken.
pub struct NeedFault {
    /// The comfort band at fault, from zero.
    pub band: Option<usize>,
    /// The field at fault.
    pub field: &'static str,
    pub problem: String,
}

impl NeedFault {
    fn new(field: &'static str, problem: String) -> Self {
        Self {
            band: None,
            field,
            problem,
        }
    }
}

impl fmt::Display for NeedFault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.band
            .map_or(Ok(()), |band| write!(out, "Window {}: ", band + 1))?;
        write!(out, "{}.", self.problem)
    }
}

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

    /// Returns the temperatures that a member may ask for, where the home's file has this need.
    fn sensible_c(&self) -> RangeInclusive<f64> {
        let [freezer, room, tank] = SENSIBLE_C;
        let Self::Comfort(bands) = self else {
            return room;
        };
        let (lows, highs) = (
            bands.iter().map(|it| it.min_c),
            bands.iter().map(|it| it.max_c),
        );
        let usual = match (
            lows.clone().any(|it| it >= 30.0),
            highs.clone().any(|it| it < 10.0),
        ) {
            (true, _) => tank,
            (_, true) => freezer,
            _ => room,
        };
        lows.fold(*usual.start(), f64::min)..=highs.fold(*usual.end(), f64::max)
    }

    /// Returns a copy of the device with this need in place of the `filed` one, or says what is wrong with the need.
    /// If `day` is given, the whole device is checked too.
    pub fn put(
        &self,
        device: &Device,
        filed: &Self,
        day: Option<&Day>,
    ) -> Result<Device, NeedFault> {
        let mut device = device.clone();
        match (self, &mut device) {
            (Self::Comfort(bands), Device::Thermal(unit)) => {
                if bands.is_empty() && unit.discomfort.is_none() {
                    return Err(NeedFault::new(
                        "from",
                        tr!("Keep at least one window, or the device would never run"),
                    ));
                }
                if bands.len() > limits::SLOTS {
                    return Err(NeedFault::new(
                        "from",
                        format!("Give at most {} windows", limits::SLOTS),
                    ));
                }
                let windows = bands.iter().enumerate().map(|(at, band)| {
                    band.comfort(&unit.holidays, filed.sensible_c())
                        .map_err(|fault| NeedFault {
                            band: Some(at),
                            ..fault
                        })
                });
                unit.comfort = windows.collect::<Result<_, _>>()?;
                if day.is_some_and(|day| unit.bands_on(day).iter().any(|(low, high)| low > high)) {
                    let fault = NeedFault::new(
                        "min_c",
                        tr!(
                            "no temperature suits this window and another at the same time: make the bands overlap"
                        ),
                    );
                    return Err(NeedFault {
                        band: Some(bands.len() - 1),
                        ..fault
                    });
                }
            }
            (
                &Self::Charge {
                    energy_kwh,
                    from,
                    to,
                },
                Device::Ev(car),
            ) => {
                if !(0.0..=limits::DEVICE_KWH).contains(&energy_kwh) {
                    return Err(NeedFault::new(
                        "energy_kwh",
                        tr!(
                            "The energy must be from 0 to {most} kWh",
                            most = limits::DEVICE_KWH
                        ),
                    ));
                }
                (car.energy_kwh, car.window) = (energy_kwh, Window { from, to });
            }
            _ => {
                return Err(NeedFault::new(
                    "from",
                    "A thermal device takes `comfort`, and a car takes `charge`".into(),
                ));
            }
        }
        day.map_or(Ok(()), |day| device.check(day))
            .map_err(|invalid| NeedFault::new("from", format!("This {}", invalid.problem)))?;
        Ok(device)
    }
}

impl ComfortBand {
    fn comfort(
        &self,
        holidays: &Holidays,
        sensible: RangeInclusive<f64>,
    ) -> Result<Comfort, NeedFault> {
        let Self {
            from,
            to,
            days,
            months,
            min_c,
            max_c,
        } = self.clone();
        if let Some(odd) = months.iter().find(|it| !(1..=12).contains(*it)) {
            return Err(NeedFault::new(
                "dates",
                tr!("{number} is not a month from 1 to 12", number = odd),
            ));
        }
        let dates = Dates { days, months };
        if dates.names_holiday() && holidays.is_empty() {
            return Err(NeedFault::new(
                "dates",
                tr!("it names holidays, but the home's file lists none"),
            ));
        }
        if let Some((field, odd)) = [("min_c", min_c), ("max_c", max_c)]
            .into_iter()
            .find(|it| !sensible.contains(&it.1))
        {
            let [odd, low, high] = [odd, *sensible.start(), *sensible.end()].map(number);
            return Err(NeedFault::new(
                field,
                tr!(
                    "{degrees} °C is not between {low} and {high} °C",
                    degrees = odd,
                    low = low,
                    high = high
                ),
            ));
        }
        if min_c > max_c {
            let problem = tr!(
                "the lowest, {low} °C, is above the highest, {high} °C",
                low = number(min_c),
                high = number(max_c)
            );
            return Err(NeedFault::new("min_c", problem));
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
    /// Returns the changed need of a device, if the change still applies to the file's need `filed`.
    pub fn over(&self, device: &str, filed: &EditableNeed) -> Option<&EditableNeed> {
        let change = self.0.get(device).filter(|change| change.was == *filed);
        change.map(|change| &change.now)
    }

    /// Applies the changes to devices as the file gives them, and returns the ids whose change no longer applies.
    pub fn apply(
        &self,
        devices: &mut [Device],
        labels: &[DeviceLabel],
        day: Option<&Day>,
    ) -> Vec<&str> {
        let (filed, ids) = (
            EditableNeed::all(devices),
            Vec::from_iter(named(devices, labels).map(|it| it.0)),
        );
        let mut put = |id: &str| {
            let position = ids.iter().position(|it| it == id)?;
            let filed = filed[position].as_ref()?;
            devices[position] = self
                .over(id, filed)?
                .put(&devices[position], filed, day)
                .ok()?;
            Some(())
        };
        self.0
            .keys()
            .map(String::as_str)
            .filter(|id| put(id).is_none())
            .collect()
    }
}
