//! The keys `location` and `panels`.

use std::ops::RangeInclusive;

use wattcommons_forecast::{Location, Panels};
use wattcommons_model::limits;

use crate::error::InputError;
use crate::table::{TomlTable, TomlValue};

const MOST_ROOFS: usize = 16;

pub(crate) fn read_location(value: TomlValue<'_>) -> Result<Location, InputError> {
    let table = value.table("a table such as { latitude = 48.2, longitude = 16.4 }")?;
    let table = table.with_keys(&["latitude", "longitude"])?;
    Ok(Location {
        latitude: within(&table, ("latitude", "48.2"), -90.0..=90.0, "degrees north")?,
        longitude: within(
            &table,
            ("longitude", "16.4"),
            -180.0..=180.0,
            "degrees east",
        )?,
    })
}

pub(crate) fn read_panels(value: TomlValue<'_>) -> Result<Vec<Panels>, InputError> {
    let wanted = format!(
        "a list of 1 to {MOST_ROOFS} tables such as [{{ kwp = 5, tilt = 30, azimuth = 0 }}]"
    );
    let roofs = value.items(&wanted)?;
    if !(1..=MOST_ROOFS).contains(&roofs.len()) {
        return Err(value.expected(wanted));
    }
    let read = |roof: TomlValue<'_>| {
        let table = roof
            .table(&wanted)?
            .with_keys(&["kwp", "tilt", "azimuth"])?;
        let south = "degrees from south, with east at -90 and west at 90";
        Ok(Panels {
            kwp: within(&table, ("kwp", "5"), 0.001..=limits::DEVICE_KW, "kW")?,
            tilt: within(&table, ("tilt", "30"), 0.0..=90.0, "degrees from level")?,
            azimuth: within(&table, ("azimuth", "0"), -180.0..=180.0, south)?,
        })
    };
    roofs.map(read).collect()
}

fn within(
    table: &TomlTable<'_>,
    (key, example): (&'static str, &str),
    range: RangeInclusive<f64>,
    unit: &str,
) -> Result<f64, InputError> {
    let value = table.need(key, example)?;
    let (least, most) = (range.start(), range.end());
    Some(value.number()?)
        .filter(|it| range.contains(it))
        .ok_or_else(|| value.expected(format_args!("from {least} to {most} {unit}")))
}
