//! Heating, cooling and hot water.

mod control;
mod cop;
mod hygiene;
mod plan;

use jiff::ToSpan;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_language::phrase;
use wattcommons_model::{Dates, Day, Holidays, Invalid, OpeningDates, TimeOfDay, Window, limits};

use crate::description::{
    Control, DayInputs, Described, DeviceTable, SeriesUnit, TableValue, holidays_for,
};
use crate::ranges::{between, check_power, check_series};
pub use cop::{CopPoint, VaryingCop};
pub use hygiene::Hygiene;

/// The largest allowed `δ/(RC)`, which is the share of the gap to the ambient temperature that
/// closes in one slot. Above it, the slot-by-slot thermal model is unreliable.
const STEEPEST_LEAK: f64 = 0.9;
const COLDEST_C: f64 = -100.0;
const HOTTEST_C: f64 = 1_000.0;
const COMFORT_EXAMPLE: &str = r#"[{ from = "07:00", to = "23:00", min_c = 20, max_c = 24 }]"#;

/// A heater, cooler or hot-water tank. With slots of `δ` hours and a share `y` of full power, its
/// temperature follows `θ[t] = θ[t-1] + δ/C · ((ambient[t] − θ[t-1])/R − draw[t] ± cop[t] · power ·
/// y[t])`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Thermal {
    pub mode: Mode,
    pub control: Control,
    pub power_kw: f64,
    /// The heat moved for each unit of electricity. With `varying_cop`, it is only a low guess for the
    /// control rules, which know no weather.
    pub cop: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub varying_cop: Option<VaryingCop>,
    pub resistance_c_per_kw: f64,
    pub capacity_kwh_per_c: f64,
    pub initial_c: f64,
    pub comfort: Vec<Comfort>,
    pub min_on_minutes: u32,
    pub min_off_minutes: u32,
    pub ambient_c: Vec<f64>,
    /// The heat that is taken out in each slot, for example as hot water.
    pub draw_kw: Vec<f64>,
    pub discomfort: Option<Discomfort>,
    #[serde(default, skip_serializing_if = "Holidays::is_empty")]
    pub holidays: Holidays,
    /// Whether the device never runs together with another of its home that has this set.
    #[serde(default)]
    pub shares_compressor: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hygiene: Option<Hygiene>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    Cool,
    Heat,
}

/// A comfort band. The temperature at the end of each slot in `window` must lie from `min_c` to
/// `max_c`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Comfort {
    pub window: Window,
    #[serde(default, skip_serializing_if = "Dates::is_every")]
    pub dates: Dates,
    pub min_c: f64,
    pub max_c: f64,
}

/// The cost of being away from the preferred temperature. Each slot costs the home
/// `per_c2_hour[t] · δ · (θ[t] − setpoint_c)²`, in currency.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Discomfort {
    pub setpoint_c: f64,
    pub per_c2_hour: Vec<f64>,
}

impl Thermal {
    /// Returns the lowest and the highest temperature that the comfort bands allow at each slot's
    /// end. They are infinite where no band holds.
    pub fn bands_on(&self, day: &Day) -> Vec<(f64, f64)> {
        let openings = self.openings(day.date());
        let slots = 0..day.slots();
        slots
            .map(|slot| self.band_at(openings, day.clock(slot)))
            .collect()
    }

    fn band_at(&self, openings: OpeningDates, clock: TimeOfDay) -> (f64, f64) {
        let holds = |band: &&Comfort| openings.holds(band.window, &band.dates, clock);
        let bands = self.comfort.iter().filter(holds);
        bands.fold((f64::NEG_INFINITY, f64::INFINITY), |(low, high), band| {
            (band.min_c.max(low), band.max_c.min(high))
        })
    }

    fn openings(&self, date: Date) -> OpeningDates {
        self.holidays
            .openings(date, self.comfort.iter().map(|it| &it.dates))
    }
}

impl Described for Thermal {
    const KIND: &str = "thermal";
    const KEYS: &[&str] = &[
        "mode",
        "control",
        "power_kw",
        "cop",
        "cop_curve",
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
        "shares_compressor",
        "hygiene",
    ];
    const SERIES: &[(&str, SeriesUnit)] = &[
        ("discomfort_per_c2_hour", SeriesUnit::Other),
        ("ambient_c", SeriesUnit::Celsius),
        ("draw_kw", SeriesUnit::Other),
        ("cop", SeriesUnit::Other),
    ];

    fn read<T: DeviceTable>(table: &T) -> Result<Self, T::Error> {
        let minutes = |key| table.or_default(key, TableValue::whole);
        let discomfort = match table
            .get("setpoint_c")
            .or(table.get("discomfort_per_c2_hour"))
        {
            Some(_) => {
                let setpoint_c = table.need("setpoint_c", "21")?.number()?;
                table.need("discomfort_per_c2_hour", "0.02")?;
                Some(Discomfort {
                    setpoint_c,
                    per_c2_hour: Vec::new(),
                })
            }
            None => None,
        };
        let comfort = match table.get("comfort") {
            None if discomfort.is_some() => Vec::new(),
            _ => read_comfort(table.need("comfort", COMFORT_EXAMPLE)?)?,
        };
        let (cop, varying_cop) = cop::read(table)?;
        Ok(Self {
            mode: table
                .need("mode", "\"heat\"")?
                .one_of(&[("cool", Mode::Cool), ("heat", Mode::Heat)])?,
            control: Control::read(table)?,
            power_kw: table.need("power_kw", "2.5")?.number()?,
            cop,
            varying_cop,
            resistance_c_per_kw: table.need("resistance_c_per_kw", "6")?.number()?,
            capacity_kwh_per_c: table.need("capacity_kwh_per_c", "3")?.number()?,
            initial_c: table.need("initial_c", "21")?.number()?,
            comfort,
            min_on_minutes: minutes("min_on_minutes")?,
            min_off_minutes: minutes("min_off_minutes")?,
            ambient_c: Vec::new(),
            draw_kw: Vec::new(),
            discomfort,
            holidays: Holidays::default(),
            shares_compressor: table.or_default("shares_compressor", TableValue::flag)?,
            hygiene: table.or_default("hygiene", |it| Hygiene::read(it).map(Some))?,
        })
    }

    fn fill<I: DayInputs>(&mut self, inputs: &mut I) -> Result<(), I::Error> {
        const NO_AMBIENT: &str =
            "is missing, and the community file has no `outdoor_c`: add one of the two";
        self.holidays = holidays_for(inputs, "comfort", self.comfort.iter().map(|it| &it.dates))?;
        let ambient_c = match inputs.series("ambient_c")? {
            None => inputs.outdoor_c()?,
            own => own,
        };
        self.ambient_c = ambient_c.ok_or_else(|| inputs.fault("ambient_c", NO_AMBIENT))?;
        if let Some(cop) = &mut self.varying_cop {
            cop.fill(inputs)?;
        }
        let or_zeros = |key| {
            Ok(inputs
                .series(key)?
                .unwrap_or_else(|| vec![0.0; inputs.slots()]))
        };
        self.draw_kw = or_zeros("draw_kw")?;
        if let Some(discomfort) = &mut self.discomfort {
            discomfort.per_c2_hour = or_zeros("discomfort_per_c2_hour")?;
        }
        Ok(())
    }

    fn check(&self, day: &Day) -> Result<(), Invalid> {
        check_thermal(self, day)
    }

    fn title(&self) -> &'static str {
        match self.mode {
            Mode::Cool => phrase("Cooling"),
            Mode::Heat if self.comfort.iter().any(|band| band.min_c >= 30.0) => phrase("Hot water"),
            Mode::Heat => phrase("Heating"),
        }
    }

    /// An edit to comfort keeps the plan, because the control rules guard comfort anyway.
    fn keeps_plan_as(&self, edited: &Self) -> bool {
        (self.mode, self.control, self.power_kw) == (edited.mode, edited.control, edited.power_kw)
    }

    fn take_needs_of(&mut self, edited: &Self) {
        self.comfort.clone_from(&edited.comfort);
        self.holidays.clone_from(&edited.holidays);
        if let Some((own, edited)) = self.discomfort.as_mut().zip(edited.discomfort.as_ref()) {
            own.setpoint_c = edited.setpoint_c;
        }
    }
}

fn read_comfort<V: TableValue>(value: V) -> Result<Vec<Comfort>, V::Error> {
    let wanted = format!("a list of bands such as {COMFORT_EXAMPLE}");
    let bands = value.items(&wanted)?;
    if bands.len() > limits::SLOTS {
        return Err(value.fault(&format!("may list at most {} bands", limits::SLOTS)));
    }
    bands
        .into_iter()
        .map(|band| {
            let band = band.table(&wanted, &["from", "to", "days", "months", "min_c", "max_c"])?;
            let (low, high) = (band.need("min_c", "20")?, band.need("max_c", "24")?);
            let (min_c, max_c) = (low.number()?, high.number()?);
            if max_c < min_c {
                return Err(high.expected(&format!("at least `min_c`, which is {min_c}")));
            }
            let (window, dates) = band.dated_window()?;
            Ok(Comfort {
                window,
                dates,
                min_c,
                max_c,
            })
        })
        .collect()
}

fn check_thermal(thermal: &Thermal, day: &Day) -> Result<(), Invalid> {
    check_power(thermal.power_kw, day)?;
    cop::check(thermal, day)?;
    between(
        "resistance_c_per_kw",
        thermal.resistance_c_per_kw,
        0.001,
        1e6,
    )?;
    between("capacity_kwh_per_c", thermal.capacity_kwh_per_c, 0.001, 1e6)?;
    between("initial_c", thermal.initial_c, COLDEST_C, HOTTEST_C)?;
    check_series("ambient_c", &thermal.ambient_c, COLDEST_C, HOTTEST_C, day)?;
    check_series(
        "draw_kw",
        &thermal.draw_kw,
        -limits::DEVICE_KW,
        limits::DEVICE_KW,
        day,
    )?;
    let leak = day.slot_hours() / (thermal.resistance_c_per_kw * thermal.capacity_kwh_per_c);
    Invalid::unless(leak <= STEEPEST_LEAK, "capacity_kwh_per_c", || {
        format!(
            "is too small for the slot: δ/(RC) is {leak:.2}, and above {STEEPEST_LEAK} the thermal step is unstable. Use shorter slots, or check R and C"
        )
    })?;
    for (key, minutes) in [
        ("min_on_minutes", thermal.min_on_minutes),
        ("min_off_minutes", thermal.min_off_minutes),
    ] {
        between(key, minutes.into(), 0.0, 240.0)?;
        Invalid::unless(
            minutes == 0 || thermal.control == Control::OnOff,
            key,
            || "needs `control = \"on-off\"`".into(),
        )?;
    }
    if let Some(discomfort) = &thermal.discomfort {
        between("setpoint_c", discomfort.setpoint_c, COLDEST_C, HOTTEST_C)?;
        check_series(
            "discomfort_per_c2_hour",
            &discomfort.per_c2_hour,
            0.0,
            limits::RATE,
            day,
        )?;
    }
    for band in &thermal.comfort {
        between("min_c", band.min_c, COLDEST_C, HOTTEST_C)?;
        between("max_c", band.max_c, band.min_c, HOTTEST_C)?;
    }
    thermal
        .hygiene
        .iter()
        .try_for_each(|it| it.check(thermal))?;
    check_overlaps(thermal, day)
}

/// Refuses bands that hold at once and share no temperature. Bands with dates are tried on each
/// date of the coming year, so that a clash on Sundays is found on any day.
fn check_overlaps(thermal: &Thermal, day: &Day) -> Result<(), Invalid> {
    let bands = || thermal.comfort.iter();
    if bands().all(|one| bands().all(|other| one.min_c <= other.max_c)) {
        return Ok(());
    }
    let is_dated = bands().any(|band| !band.dates.is_every());
    let mut tried = Vec::new();
    for date in day
        .date()
        .series(1.day())
        .take(if is_dated { 366 } else { 1 })
    {
        let openings = thermal.openings(date);
        if tried.contains(&openings) {
            continue;
        }
        tried.push(openings);
        for clock in (0..day.slots()).map(|slot| day.clock(slot)) {
            let (low, high) = thermal.band_at(openings, clock);
            Invalid::unless(low <= high, "comfort", || {
                let on = if is_dated {
                    date.strftime(" on %A %-d %B").to_string()
                } else {
                    String::new()
                };
                format!(
                    "asks for at least {low} °C and at most {high} °C at {clock}{on}: make the bands overlap"
                )
            })?;
        }
    }
    Ok(())
}
