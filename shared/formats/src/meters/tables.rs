//! Meter tables, long or wide. A table's meaning is worked out from all that it says: its title rows,
//! its headings, and the types, units and flags in its rows.
//!
//! One rule holds for doubt. Where the file itself shows that it could be read in two ways, it is
//! refused with what was seen and the options that settle it.

mod blocks;
mod choice;
mod dialect;
mod ids;
mod kinds;
mod layout;
mod meaning;
mod rows;
mod side;
mod title;
mod totals;
mod wide;

use super::channel::{Channels, Flow};
use crate::Mapping;
use crate::error::Result;
use crate::notes::Notes;
use crate::source::DecodedFile;
use crate::table::{Header, Numbers, Times};
use dialect::Dialect;
use layout::Layout;
use meaning::Counting;
use rows::MeterTable;

/// Reads any table.
pub(super) fn try_read(
    source: &DecodedFile<'_>,
    mapping: &Mapping,
    channels: &mut Channels,
    notes: &mut Notes,
) -> Result<Option<&'static str>> {
    let DecodedFile::Table(table) = source else {
        return Ok(None);
    };
    let table = &table.with_a_row_for_each_time(mapping)?;
    let header = Header::find(table, mapping)?;
    let dialect = Dialect::of(&header);
    let mut times = Times::find(table, &header, dialect.conventions, &channels.zone, mapping)?;
    let layout = Layout::find(table, &header, &times, &dialect, mapping, notes)?;
    channels
        .budget
        .check_room(table.rough_row_count().saturating_mul(layout.values.len()))?;
    let numbers = Numbers::find(table, &header, &layout.columns(), dialect.decimal, mapping)?;
    if times.side_is_open()
        && let Some(side) = side::shown_by_register(table, &header, &times, &layout, numbers)
    {
        times.set_side(side);
    }
    if !layout
        .values
        .iter()
        .any(|value| value.counting == Counting::Register)
        && !table.has_day_columns()
    {
        notes.say(times.describe());
    }
    (channels.zone, channels.clock) = (times.zone().clone(), times.zone_text());
    (channels.marks_end, channels.side_is_open) = (times.marks_end(), times.side_is_open());
    (channels.unit_is_assumed, channels.advice) = (layout.unit_is_assumed, layout.kinds.advice());
    channels.other_id = layout.ids.other.map(str::to_owned);
    let source = MeterTable {
        table,
        header: &header,
        times: &times,
        layout: &layout,
        numbers,
    };
    source.read(mapping, channels, notes)?;
    turn_signed_exports(channels, notes);
    if layout.is_wide {
        wide::check_has_no_feed_in(channels, mapping)?;
    }
    Ok(Some(match (layout.is_wide, table.has_day_columns()) {
        (_, true) => "table with a column for each time of day",
        (true, _) => "wide table",
        _ => dialect.name,
    }))
}

/// Makes an export channel positive if all of its values are at or below zero, as some portals
/// write them.
fn turn_signed_exports(channels: &mut Channels, notes: &mut Notes) {
    let all = channels
        .meters
        .iter_mut()
        .flat_map(|meter| &mut meter.channels);
    for channel in all.filter(|channel| channel.flow == Flow::Export) {
        let signed = |sign: f64| {
            channel
                .samples
                .iter()
                .find(|it| it.value.is_some_and(|value| value * sign > 0.0))
        };
        if let (None, Some(first)) = (signed(1.0), signed(-1.0)) {
            notes.tally(
                "Export that is written below zero was subtracted by its size",
                first.line,
            );
            for sample in &mut channel.samples {
                sample.value = sample.value.map(f64::abs);
            }
        }
    }
}
