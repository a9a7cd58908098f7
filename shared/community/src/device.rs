//! A `[[household.device]]` table.

use wattcommons_formats::Quantity;
use wattcommons_model::device::{
    Appliance, Battery, Choice, Comfort, Control, Device, Discomfort, Ev, Mode, Pv, Thermal,
};
use wattcommons_model::{Day, Wh, limits};

use crate::document::Place;
use crate::error::InputError;
use crate::series::{Series, SeriesFiles};
use crate::table::{Table, Value};

/// A device as written, for any date.
#[derive(Debug)]
pub(crate) struct WrittenDevice {
    place: Place,
    form: Form,
}

/// The inputs that a device takes from outside its own table: the day, the weather and the home's
/// generation.
pub(crate) struct Surroundings<'a> {
    pub day: &'a Day,
    pub files: &'a SeriesFiles,
    pub outdoor_c: Option<&'a Series>,
    /// The operator's forecast, which stands in for `outdoor_c`.
    pub announced_c: Option<&'a [f64]>,
    /// The home's rows of `generation`, until a `pv` device takes them over.
    pub generation: Option<Vec<Wh>>,
}

#[derive(Debug)]
enum Form {
    /// A device that is the same on every date.
    Constant(Device),
    Thermal(Box<WrittenThermal>),
    Pv {
        generation_kw: Option<Box<Series>>,
        curtailable: bool,
    },
}

#[derive(Debug)]
struct WrittenThermal {
    /// The device's constant settings, with its time series still empty.
    unit: Thermal,
    ambient_c: Option<Series>,
    draw_kw: Option<Series>,
    discomfort: Option<(f64, Series)>,
}

/// The keys that one kind of device allows, and the function that reads its table.
type Reader = (
    &'static [&'static str],
    fn(&Table<'_>) -> Result<Form, InputError>,
);

const KINDS: [(&str, Reader); 6] = [
    ("thermal", (THERMAL_KEYS, read_thermal)),
    ("ev", (EV_KEYS, read_ev)),
    ("appliance", (APPLIANCE_KEYS, read_appliance)),
    ("battery", (BATTERY_KEYS, read_battery)),
    ("pv", (&["kind", "curtailable", "generation_kw"], read_pv)),
    ("choice", (&["kind", "options_kwh"], read_choice)),
];
const THERMAL_KEYS: &[&str] = &[
    "kind",
    "mode",
    "control",
    "power_kw",
    "cop",
    "resistance_c_per_kw",
    "capacity_kwh_per_c",
    "initial_c",
    "comfort",
    "min_on_minutes",
    "min_off_minutes",
    "ambient_c",
    "draw_kw",
    "setpoint_c",
    "discomfort_per_c2_hour",
];
const EV_KEYS: &[&str] = &["kind", "control", "power_kw", "energy_kwh", "from", "to"];
const APPLIANCE_KEYS: &[&str] = &["kind", "power_kw", "minutes", "from", "to"];
const BATTERY_KEYS: &[&str] = &[
    "kind",
    "capacity_kwh",
    "power_kw",
    "efficiency",
    "initial_kwh",
    "min_kwh",
    "wear_per_kwh",
    "sell_kwh",
];

impl WrittenDevice {
    /// Reads a device's table. `name` is what error messages call the device, and its kind is added
    /// once that is known.
    pub fn read(value: Value<'_>, name: &str) -> Result<Self, InputError> {
        let table = value
            .table("a table, headed [[household.device]]")?
            .called(name);
        let kind = table.need("kind", "\"thermal\"")?;
        let (keys, read) = kind.one_of(&KINDS)?;
        let name = format!("{name} ({})", kind.text()?);
        let table = table.called(name).with_keys(keys)?;
        Ok(Self {
            form: read(&table)?,
            place: table.place,
        })
    }

    /// The device on one day, checked.
    pub fn on(&self, around: &mut Surroundings<'_>) -> Result<Device, InputError> {
        let device = match &self.form {
            Form::Constant(device) => device.clone(),
            Form::Thermal(thermal) => Device::Thermal(self.thermal_on(thermal, around)?),
            Form::Pv {
                generation_kw,
                curtailable,
            } => Device::Pv(Pv {
                generation: self.generation_on(generation_kw.as_deref(), around)?,
                curtailable: *curtailable,
            }),
        };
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

    /// The device with zero for each series, so that no data file is read.
    pub fn bare(&self, day: &Day) -> Result<Device, InputError> {
        let zeros = || vec![0.0; day.slots()];
        let device = match &self.form {
            // A `Choice` is not checked against `day`, because its profiles fit only days of one
            // length.
            Form::Constant(choice @ Device::Choice(_)) => return Ok(choice.clone()),
            Form::Constant(device) => device.clone(),
            Form::Thermal(thermal) => Device::Thermal(Thermal {
                ambient_c: zeros(),
                draw_kw: zeros(),
                discomfort: thermal
                    .discomfort
                    .as_ref()
                    .map(|(setpoint_c, _)| Discomfort {
                        setpoint_c: *setpoint_c,
                        per_c2_hour: zeros(),
                    }),
                ..thermal.unit.clone()
            }),
            Form::Pv { curtailable, .. } => Device::Pv(Pv {
                generation: vec![Wh(0); day.slots()],
                curtailable: *curtailable,
            }),
        };
        let checked = device.check(day).map(|()| device);
        checked.map_err(|invalid| self.place.invalid(invalid))
    }

    fn thermal_on(
        &self,
        thermal: &WrittenThermal,
        around: &Surroundings<'_>,
    ) -> Result<Thermal, InputError> {
        let lay = |series: &Series| series.on(around.day, around.files);
        let written = thermal.ambient_c.as_ref().or(around.outdoor_c);
        let ambient = written.map(lay).transpose()?;
        let ambient = ambient.or_else(|| around.announced_c.map(<[f64]>::to_vec));
        let ambient_c = ambient.ok_or_else(|| {
            self.place
                .key("ambient_c")
                .fault("is missing, and the community file has no `outdoor_c`: add one of the two")
        })?;
        Ok(Thermal {
            ambient_c,
            draw_kw: match &thermal.draw_kw {
                Some(draw) => lay(draw)?,
                None => vec![0.0; around.day.slots()],
            },
            discomfort: match &thermal.discomfort {
                Some((setpoint_c, cost)) => Some(Discomfort {
                    setpoint_c: *setpoint_c,
                    per_c2_hour: lay(cost)?,
                }),
                None => None,
            },
            ..thermal.unit.clone()
        })
    }

    fn generation_on(
        &self,
        generation_kw: Option<&Series>,
        around: &mut Surroundings<'_>,
    ) -> Result<Vec<Wh>, InputError> {
        if let Some(power) = generation_kw {
            let energy = |kw: f64| {
                let sound = (0.0..=limits::DEVICE_KW).contains(&kw);
                Wh::from_kwh(kw * around.day.slot_hours()).filter(|_| sound)
            };
            return power.converted(around.day, around.files, energy, || {
                format!("from 0 to {}", limits::DEVICE_KW)
            });
        }
        around.generation.take().ok_or_else(|| {
            self.place.key("generation_kw").fault(
                "is missing, and the home has no rows in `generation` left for this device to take over: add one of the two",
            )
        })
    }
}

fn read_thermal(table: &Table<'_>) -> Result<Form, InputError> {
    let series = |name, kind| table.optional(name, |value| Series::read(value, kind));
    let minutes = |name| Ok(table.optional(name, Value::whole)?.unwrap_or(0));
    let discomfort = if table.place.has("setpoint_c") || table.place.has("discomfort_per_c2_hour") {
        Some((
            table.need("setpoint_c", "21")?.number()?,
            Series::read(
                table.need("discomfort_per_c2_hour", "0.02")?,
                Quantity::Other,
            )?,
        ))
    } else {
        None
    };
    let comfort = match table.get("comfort") {
        None if discomfort.is_some() => Vec::new(),
        _ => read_comfort(table.need("comfort", COMFORT_EXAMPLE)?)?,
    };
    Ok(Form::Thermal(Box::new(WrittenThermal {
        unit: Thermal {
            mode: table
                .need("mode", "\"heat\"")?
                .one_of(&[("cool", Mode::Cool), ("heat", Mode::Heat)])?,
            control: read_control(table)?,
            power_kw: table.need("power_kw", "2.5")?.number()?,
            cop: table.need("cop", "3")?.number()?,
            resistance_c_per_kw: table.need("resistance_c_per_kw", "6")?.number()?,
            capacity_kwh_per_c: table.need("capacity_kwh_per_c", "3")?.number()?,
            initial_c: table.need("initial_c", "21")?.number()?,
            comfort,
            min_on_minutes: minutes("min_on_minutes")?,
            min_off_minutes: minutes("min_off_minutes")?,
            ambient_c: Vec::new(),
            draw_kw: Vec::new(),
            discomfort: None,
        },
        ambient_c: series("ambient_c", Quantity::Temperature)?,
        draw_kw: series("draw_kw", Quantity::Other)?,
        discomfort,
    })))
}

const COMFORT_EXAMPLE: &str = r#"[{ from = "07:00", to = "23:00", min_c = 20, max_c = 24 }]"#;

fn read_comfort(value: Value<'_>) -> Result<Vec<Comfort>, InputError> {
    let wanted = format!("a list of bands such as {COMFORT_EXAMPLE}");
    let bands = value.items(&wanted)?;
    if bands.len() > limits::SLOTS {
        return Err(value.fault(format_args!("may list at most {} bands", limits::SLOTS)));
    }
    bands
        .map(|band| {
            let band = band
                .table(&wanted)?
                .with_keys(&["from", "to", "min_c", "max_c"])?;
            let (low, high) = (band.need("min_c", "20")?, band.need("max_c", "24")?);
            let (min_c, max_c) = (low.number()?, high.number()?);
            if max_c < min_c {
                return Err(high.expected(format_args!("at least `min_c`, which is {min_c}")));
            }
            Ok(Comfort {
                window: band.window()?,
                min_c,
                max_c,
            })
        })
        .collect()
}

fn read_control(table: &Table<'_>) -> Result<Control, InputError> {
    let controls = [
        ("on-off", Control::OnOff),
        ("continuous", Control::Continuous),
    ];
    let control = table.optional("control", |value| value.one_of(&controls))?;
    Ok(control.unwrap_or_default())
}

fn read_ev(table: &Table<'_>) -> Result<Form, InputError> {
    Ok(Form::Constant(Device::Ev(Ev {
        control: read_control(table)?,
        power_kw: table.need("power_kw", "7.2")?.number()?,
        energy_kwh: table.need("energy_kwh", "12")?.number()?,
        window: table.window()?,
    })))
}

fn read_appliance(table: &Table<'_>) -> Result<Form, InputError> {
    Ok(Form::Constant(Device::Appliance(Appliance {
        power_kw: table.need("power_kw", "1.2")?.number()?,
        minutes: table.need("minutes", "90")?.number()?,
        window: table.window()?,
    })))
}

fn read_battery(table: &Table<'_>) -> Result<Form, InputError> {
    let or_zero = |name| Ok(table.optional(name, Value::number)?.unwrap_or(0.0));
    Ok(Form::Constant(Device::Battery(Battery {
        capacity_kwh: table.need("capacity_kwh", "10")?.number()?,
        power_kw: table.need("power_kw", "5")?.number()?,
        efficiency: table.need("efficiency", "0.95")?.number()?,
        initial_kwh: table.need("initial_kwh", "2")?.number()?,
        min_kwh: or_zero("min_kwh")?,
        wear_per_kwh: or_zero("wear_per_kwh")?,
        sell_kwh: or_zero("sell_kwh")?,
    })))
}

fn read_pv(table: &Table<'_>) -> Result<Form, InputError> {
    Ok(Form::Pv {
        generation_kw: table
            .optional("generation_kw", |value| {
                Series::read(value, Quantity::Other)
            })?
            .map(Box::new),
        curtailable: table.optional("curtailable", Value::flag)?.unwrap_or(false),
    })
}

fn read_choice(table: &Table<'_>) -> Result<Form, InputError> {
    let wanted = "a list of profiles such as [[1, 0], [0, 1]]";
    let energy = |value: Value<'_>| {
        Wh::from_kwh(value.number()?).ok_or_else(|| value.expected("one slot's energy in kWh"))
    };
    let options = table
        .need("options_kwh", "[[1, 0], [0, 1]]")?
        .items(wanted)?
        .map(|profile| profile.items(wanted)?.map(energy).collect())
        .collect::<Result<_, _>>()?;
    Ok(Form::Constant(Device::Choice(Choice { options })))
}
