//! Reads the rows of a meter table, long or wide, into channels.

use std::collections::HashMap;

use super::channel::{ChannelKind, Channels, Flow, Measure, UNNAMED};
use super::columns::{Layout, ValueColumn, flow_of};
use super::dialect::Dialect;
use crate::Mapping;
use crate::error::{FileFault, Result, listed, option, quoted};
use crate::notes::Notes;
use crate::source::DecodedFile;
use crate::table::{Header, Numbers, TextColumn, TextRow, TextTable, Times};
use crate::timeline::FileSample;
use crate::units::EnergyUnit;
use crate::words::Words;

const ESTIMATE_WORDS: &str = "estimated|estimate|substituted|substitute|interpolated|geschat|\
    geschatzt|ersatzwert|estimado|estimada|estime|estimee";

#[derive(Clone, Copy, PartialEq, Eq)]
enum RowQuality {
    Actual,
    Estimated,
    /// The row is marked as having no consumption, so an empty value means zero.
    NoConsumption,
}

/// Reads any table, going by its headings.
pub(super) fn try_read(
    source: &DecodedFile<'_>,
    mapping: &Mapping,
    channels: &mut Channels,
    notes: &mut Notes,
) -> Result<Option<&'static str>> {
    match source {
        DecodedFile::Table(table) => read(table, mapping, channels, notes).map(Some),
        _ => Ok(None),
    }
}

/// Reads a meter table into `channels`, and returns the format's name.
fn read(
    table: &TextTable,
    mapping: &Mapping,
    channels: &mut Channels,
    notes: &mut Notes,
) -> Result<&'static str> {
    let header = Header::find(table, mapping)?;
    let dialect = Dialect::of(&header);
    let times = Times::find(table, &header, dialect.conventions, &channels.zone, mapping)?;
    let layout = Layout::find(&header, &times, &dialect, mapping)?;
    let columns: Vec<_> = layout
        .values
        .iter()
        .map(|value| value.column.index)
        .collect();
    let numbers = Numbers::find(table, &header, &columns, dialect.decimal, mapping)?;
    describe(&layout, &times, notes);
    if layout.is_wide {
        note_left_out(&header, &times, &columns, notes);
    }
    (channels.zone, channels.marks_end) = (times.zone().clone(), times.marks_end());

    let joined = joined_registers(&dialect, mapping);
    let register_column = if joined.is_empty() {
        layout.register
    } else {
        layout.id
    };
    let id_column = layout.id.filter(|_| joined.is_empty());
    let mut flows: HashMap<_, _> = joined.iter().cloned().collect();
    let mut unseen: Vec<_> = joined.iter().map(|(name, _)| name.as_str()).collect();
    let mut meters = Vec::new();
    if id_column.is_none() {
        for value in &layout.values {
            meters.push(
                channels
                    .meter(value.meter)
                    .map_err(|fault| fault.at(header.line))?,
            );
        }
    }
    let mut last_status = (String::new(), RowQuality::Actual);
    let mut rows = table.rows(header.line);
    while let Some(row) = rows.next()? {
        let Some(time) = times.read(row, &columns, notes)? else {
            continue;
        };
        let unit = layout
            .unit
            .map(|column| row.cell(column))
            .filter(|unit| !unit.is_empty());
        let Some(unit) = unit.map_or(Some(None), |unit| EnergyUnit::named(unit).map(Some)) else {
            notes.tally(
                "A row in a unit other than active energy or power was skipped",
                row.line,
            );
            continue;
        };
        let register = register_column.map(|column| row.cell(column));
        if let Some(name) = register.filter(|name| !flows.contains_key(*name)) {
            if !joined.is_empty() {
                notes.tally(
                    "A row of an entity that no option names was skipped",
                    row.line,
                );
                continue;
            }
            flows.insert(name.to_owned(), register_flow(name, row.line)?);
        }
        unseen.retain(|name| Some(*name) != register);
        if let Some(column) = layout
            .quality
            .filter(|it| row.cell(it.index) != last_status.0)
        {
            last_status = (row.cell(column.index).to_owned(), status(column, row));
        }
        let status = last_status.1;
        let own = id_column
            .map(|column| meter_in(row, column, &dialect, channels))
            .transpose()?;
        for (place, value) in layout.values.iter().enumerate() {
            let unit = unit.or(value.unit).ok_or_else(|| {
                FileFault::new(
                    "the row gives no unit",
                    format!("Add it, or set {}", option("unit")),
                )
                .at(row.line)
            })?;
            let number = numbers.read(row.cell(value.column.index), row.line)?;
            let number = number.or((status == RowQuality::NoConsumption).then_some(0.0));
            let heading = if columns.len() > 1 && !layout.is_wide {
                &value.column.heading
            } else {
                ""
            };
            let kind = ChannelKind {
                name: register.unwrap_or(heading),
                flow: register.map_or(value.flow, |name| flows[name]),
                measure: measure(value, unit).map_err(|fault| fault.at(row.line))?,
                takes_turns: !value.cumulative,
            };
            let value = number.map(|number| number * unit.scale);
            let sample = FileSample {
                value,
                estimated: status == RowQuality::Estimated,
                ..time
            };
            channels.push(own.unwrap_or_else(|| meters[place]), kind, sample)?;
        }
    }
    if !unseen.is_empty() {
        let problem = format!("it has no rows of {}", listed(unseen));
        return Err(FileFault::new(
            problem,
            "Name entities as the column entity_id does",
        ));
    }
    turn_signed_exports(channels, notes);
    Ok(if layout.is_wide {
        "wide table"
    } else {
        dialect.name
    })
}

fn describe(layout: &Layout, times: &Times, notes: &mut Notes) {
    if !layout.values.iter().any(|value| value.cumulative) {
        notes.say(times.describe());
    }
    let holds = |value: &ValueColumn| {
        let what = match (layout.register, value.flow) {
            (Some(_), _) => "each row's register",
            (None, Flow::Import) => "import",
            (None, Flow::Export) => "export",
        };
        let unit = value.unit.filter(|_| layout.unit.is_none());
        let counted = if value.cumulative { "cumulative " } else { "" };
        format!(
            "{counted}{what} in {}",
            unit.map_or("each row's unit", |unit| unit.name)
        )
    };
    match &layout.values[..] {
        [first, rest @ ..] if layout.is_wide && rest.iter().all(|it| it.unit == first.unit) => {
            notes.say(format!(
                "Each household's column holds its {}",
                holds(first)
            ));
        }
        values => values.iter().for_each(|value| {
            notes.say(format!(
                "{} holds {}",
                quoted(&value.column.heading),
                holds(value)
            ));
        }),
    }
}

/// Notes the columns of a wide table that were not read, since any of them could be a household.
/// `read` must be sorted.
fn note_left_out(header: &Header, times: &Times, read: &[usize], notes: &mut Notes) {
    let is_left_out =
        |column: &&TextColumn| read.binary_search(&column.index).is_err() && !times.covers(column);
    let left_out = header.filled().filter(is_left_out);
    let headings = listed(left_out.map(|column| column.heading.as_str()));
    if !headings.is_empty() {
        notes.say(format!(
            "These columns were not read as households: {headings}"
        ));
    }
}

/// Returns the entities that the mapping joins into one meter, each with its direction. Their names
/// cannot give the direction, because people use "feed in" for either.
fn joined_registers(dialect: &Dialect, mapping: &Mapping) -> Vec<(String, Flow)> {
    let given = [
        (&mapping.value_column, Flow::Import),
        (&mapping.export_column, Flow::Export),
    ];
    let given = given.into_iter().filter(|_| dialect.ids_are_registers);
    given
        .filter_map(|(names, flow)| Some((names.as_deref()?, flow)))
        .flat_map(|(names, flow)| {
            names
                .split('+')
                .map(move |name| (name.trim().to_owned(), flow))
        })
        .collect()
}

fn register_flow(name: &str, line: u32) -> Result<Flow> {
    flow_of(&Words::of(name)).ok_or_else(|| {
        FileFault::new(
            format!("the register {} is neither import nor export", quoted(name)),
            "Export the energy registers alone, or rename it",
        )
        .at(line)
    })
}

fn meter_in(
    row: &TextRow,
    column: usize,
    dialect: &Dialect,
    channels: &mut Channels,
) -> Result<usize> {
    match row.cell(column) {
        // Only a plain table must name a household, because people blank out their own number
        // before they pass a portal's file on.
        UNNAMED if dialect.is_plain() => {
            Err(FileFault::new("the row names no household", "Add its id"))
        }
        id => channels.meter(id),
    }
    .map_err(|fault| fault.at(row.line))
}

fn status(column: &TextColumn, row: &TextRow) -> RowQuality {
    let words = Words::of(row.cell(column.index));
    let is_flag = column.words.is("estimated|is estimated|ersatzwert");
    if words.has("no consumption|geen verbruik") {
        RowQuality::NoConsumption
    } else if is_flag && words.is("|0|false|no|n|nein") {
        RowQuality::Actual
    } else if is_flag || words.is("e|s") || words.has(ESTIMATE_WORDS) {
        RowQuality::Estimated
    } else {
        RowQuality::Actual
    }
}

fn measure(value: &ValueColumn, unit: EnergyUnit) -> Result<Measure> {
    match (value.cumulative, unit.is_power) {
        (false, false) => Ok(Measure::Energy),
        (false, true) => Ok(Measure::Power),
        (true, false) => Ok(Measure::Register),
        (true, true) => Err(FileFault::new(
            format!("a register cannot count in {}", unit.name),
            format!("Set {} to a unit of energy", option("unit")),
        )),
    }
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
