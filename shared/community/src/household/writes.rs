//! The keys that say how seldom a home's devices get a new setting.

use wattcommons_devices::control::WriteLimits;

use crate::error::InputError;
use crate::table::TomlTable;

pub(super) fn read(table: &TomlTable<'_>) -> Result<WriteLimits, InputError> {
    let usual = WriteLimits::default();
    let dead_band_kw = table.optional("dead_band_kw", |value| match value.number()? {
        kw @ 0.0..=1.0 => Ok(kw),
        _ => Err(value.expected("a power from 0 to 1 kW, such as 0.05")),
    })?;
    let per_day = table.optional("writes_per_day", |value| match value.whole()? {
        count @ 8.. => Ok(count),
        _ => Err(value.expected("at least 8, such as 144")),
    })?;
    Ok(WriteLimits {
        dead_band_kw: dead_band_kw.unwrap_or(usual.dead_band_kw),
        per_day: per_day.unwrap_or(usual.per_day),
    })
}
