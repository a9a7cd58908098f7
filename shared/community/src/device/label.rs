//! The keys that every device's table may have, and the `link` of a device or a home.

use wattcommons_devices::{Device, DeviceLabel, LinkTable};

use crate::error::InputError;
use crate::table::{TomlTable, TomlValue};

pub(super) const KEYS: &[&str] = &["kind", "id", "name", "link", "learn"];
const LINK_KEYS: &[&str] = &[
    "entity",
    "setpoint",
    "phases",
    "temperature",
    "charge",
    "power",
    "plugged",
    "holding",
    "charging",
    "discharging",
    "evcc",
];
/// The names under which the home's own sensors report.
const RESERVED: [&str; 3] = ["meter", "grid", "outdoor"];

pub(super) fn read(table: &TomlTable<'_>, device: &Device) -> Result<DeviceLabel, InputError> {
    let text = |key, wanted: &str, fits: fn(&str) -> bool| {
        table.optional(key, |it| {
            Some(it.text()?.to_owned())
                .filter(|text| fits(text))
                .ok_or_else(|| it.expected(wanted))
        })
    };
    if !matches!(device, Device::Thermal(unit) if unit.varying_cop.is_none()) {
        table.refuse(
            "learn",
            "is only for a thermal device with one constant `cop`",
        )?;
    }
    Ok(DeviceLabel {
        id: text(
            "id",
            "up to 64 small letters, digits, - and _ that start with a letter, other than meter, grid and outdoor",
            is_id,
        )?,
        name: text("name", "1 to 64 printable characters", |it| {
            (1..=64).contains(&it.chars().count()) && !it.contains(char::is_control)
        })?,
        link: read_link(table, LINK_KEYS)?,
        learns: table.optional("learn", TomlValue::flag)?.unwrap_or(false),
    })
}

pub(crate) fn read_link(
    table: &TomlTable<'_>,
    keys: &'static [&'static str],
) -> Result<LinkTable, InputError> {
    let Some(value) = table.get("link") else {
        return Ok(LinkTable::new());
    };
    let link = value
        .table("a table such as { power = \"sensor.power\" }")?
        .with_keys(keys)?;
    let entries = keys.iter().filter_map(|key| {
        Some(
            link.get(key)?
                .label()
                .map(|it| ((*key).to_owned(), it.to_string())),
        )
    });
    entries.collect()
}

fn is_id(text: &str) -> bool {
    let is_allowed = |it: u8| it.is_ascii_lowercase() || it.is_ascii_digit() || b"-_".contains(&it);
    text.len() <= 64
        && text.starts_with(|it: char| it.is_ascii_lowercase())
        && text.bytes().all(is_allowed)
        && !RESERVED.contains(&text)
}
