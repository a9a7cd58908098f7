//! Austria's EDA report for an energy community. Each metering point has a column for its reading,
//! more for the grid operator's allocation, and a quality column beside each.

use std::collections::HashMap;

use super::channel::{ChannelKind, Channels, Flow, Measure};
use super::quality::{FlagMeaning, FlagStyle, QualityFlags};
use crate::error::{FileFault, Result, quoted};
use crate::notes::Notes;
use crate::source::DecodedFile;
use crate::table::{Conventions, Header, Numbers, RowTime, TextRow, TextTable, Times, is_date};
use crate::timeline::{FileSample, SampleLimit};
use crate::units::EnergyUnit;
use crate::words::Words;
use crate::{DateOrder, Mapping, Stamps};

/// How each `Metercode` begins, and what its column holds. `None` is a column that is not needed.
const CODES: [(&str, Option<Role>); 9] = [
    ("gesamtverbrauch", Some(Role::Import)),
    ("verbrauch lt messung entsprechend", None),
    ("anteil gemeinschaftliche", None),
    ("eigendeckung gemeinschaftliche", Some(Role::Received)),
    ("eigendeckung aus erneuerbarer", None),
    ("gesamte gemeinschaftliche erzeugung", Some(Role::Export)),
    (
        "erzeugung lt messung entsprechend",
        Some(Role::ScaledExport),
    ),
    ("restuberschuss", Some(Role::Surplus)),
    ("gesamt uberschusserzeugung", Some(Role::Surplus)),
];
/// The report has six decimals of a kWh, so a difference may fall this many Wh below zero.
const ROUNDING_WH: f64 = 1.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    Import,
    Export,
    /// The export, times the point's participation factor.
    ScaledExport,
    /// What the point received from the community.
    Received,
    /// The part of the scaled export that no member took.
    Surplus,
}

/// The columns of one metering point. A point whose factor changed has two such sets.
struct PointColumns<'a> {
    id: &'a str,
    /// The column of each [`Role`].
    columns: [Option<ReportColumn>; 5],
}

#[derive(Clone, Copy)]
struct ReportColumn {
    index: usize,
    has_quality: bool,
    unit: EnergyUnit,
}

pub(super) fn try_read(
    source: &DecodedFile<'_>,
    mapping: &Mapping,
    channels: &mut Channels,
    notes: &mut Notes,
) -> Result<Option<&'static str>> {
    let DecodedFile::Table(table) = source else {
        return Ok(None);
    };
    // The number of header rows varies, so each is found by its label.
    let head = table.head();
    let labelled = |labels| head.iter().find(|row| Words::of(row.cell(0)).is(labels));
    let (Some(ids), Some(codes)) = (
        labelled("meteringpoint id|metering point id|meteringpointid"),
        labelled("metercode|meter code"),
    ) else {
        return Ok(None);
    };
    let first = head
        .iter()
        .find(|row| row.line > codes.line.max(ids.line) && is_date(row.cell(0)));
    let first = first.ok_or_else(|| {
        FileFault::new(
            "the report has no rows of readings",
            "Export it again, with the quarter-hours",
        )
        .at(codes.line)
    })?;
    let points = points(ids, codes, notes)?;
    read(
        table,
        &Header::of_rows(codes, first),
        &points,
        mapping,
        channels,
        notes,
    )?;
    Ok(Some("EDA community report"))
}

fn points<'a>(
    ids: &'a TextRow,
    codes: &TextRow,
    notes: &mut Notes,
) -> Result<Vec<PointColumns<'a>>> {
    let is_quality = |index| [ids, codes].iter().any(|row| row.cell(index) == "MM");
    let (mut points, mut latest) = (Vec::<PointColumns>::new(), HashMap::new());
    for (index, id) in ids.cells().enumerate().skip(1) {
        if id.is_empty() || id.eq_ignore_ascii_case("total") || is_quality(index) {
            continue;
        }
        let words = Words::of(codes.cell(index));
        let role = match CODES
            .iter()
            .find(|(start, _)| words.as_str().starts_with(start))
        {
            Some((_, Some(role))) => *role,
            Some((_, None)) => continue,
            None => {
                notes.caution(format!(
                    "The columns of {} were not read, because that code is not known",
                    quoted(codes.cell(index))
                ));
                continue;
            }
        };
        let place = latest.entry(id).or_insert(points.len());
        if points
            .get(*place)
            .is_none_or(|point| point.columns[role as usize].is_some())
        {
            *place = points.len();
            points.push(PointColumns {
                id,
                columns: [None; 5],
            });
        }
        let unit = EnergyUnit::among(&words)
            .filter(|it| !it.is_power)
            .unwrap_or(EnergyUnit::KWH);
        points[*place].columns[role as usize] = Some(ReportColumn {
            index,
            has_quality: is_quality(index + 1),
            unit,
        });
    }
    let lacks_reading = |point: &&PointColumns| {
        point
            .column(Role::Import)
            .or(point.column(Role::Export))
            .is_none()
    };
    match points.iter().find(lacks_reading) {
        None => Ok(points),
        Some(point) => Err(FileFault::new(
            format!(
                "{} has shares, but no column of its total consumption or generation",
                quoted(point.id)
            ),
            "Export the whole report",
        )
        .at(codes.line)),
    }
}

fn read(
    table: &TextTable,
    header: &Header,
    points: &[PointColumns<'_>],
    mapping: &Mapping,
    channels: &mut Channels,
    notes: &mut Notes,
) -> Result<()> {
    let conventions = Conventions {
        date_order: Some(DateOrder::Dmy),
        stamps: Some(Stamps::Start),
    };
    let times = Times::find(table, header, conventions, &channels.zone, mapping)?;
    let columns: Vec<_> = points
        .iter()
        .flat_map(|it| it.columns)
        .flatten()
        .map(|it| it.index)
        .collect();
    let numbers = Numbers::find(table, header, &columns, None, mapping)?;
    (channels.zone, channels.marks_end, channels.clock) =
        (times.zone().clone(), times.marks_end(), times.zone_text());
    let mut allocated = Channels::new(times.zone(), SampleLimit::default());
    allocated.marks_end = times.marks_end();
    let mut flags = QualityFlags::new(mapping);
    let mut rows = table.rows(header.line);
    while let Some(row) = rows.next()? {
        let time = match times.read(row, &columns, notes)? {
            RowTime::At(time) => time,
            RowTime::Unlabelled(fault) => return Err(fault),
            RowTime::Remark | RowTime::Skipped => continue,
        };
        for point in points {
            let mut sample = |role| -> Result<Option<(FileSample, EnergyUnit)>> {
                let Some(column) = point.column(role) else {
                    return Ok(None);
                };
                let value = numbers.read(row.cell(column.index), row.line)?;
                let flag = match row.cell(column.index + 1) {
                    _ if !column.has_quality => FlagMeaning::Measured,
                    // Outside a point's time in the community, its zeros have no quality.
                    "" => FlagMeaning::Missing,
                    flag => flags.read(flag, FlagStyle::Flags),
                };
                Ok(Some((
                    flag.apply(time, value.map(|it| it * column.unit.scale), notes),
                    column.unit,
                )))
            };
            let (import, export, received) = (
                sample(Role::Import)?,
                sample(Role::Export)?,
                sample(Role::Received)?,
            );
            let supplied = (sample(Role::ScaledExport)?.or(export)).zip(sample(Role::Surplus)?);
            let supplied = supplied
                .map(|((offered, unit), (surplus, _))| (difference(offered, surplus, notes), unit));
            push(channels, point.id, [import, export])?;
            push(&mut allocated, point.id, [received, supplied])?;
        }
    }
    flags.report(notes);
    channels.allocations = Some(Box::new(allocated));
    Ok(())
}

/// Returns what a point supplied to the community: what it offered, less what nobody took.
fn difference(offered: FileSample, surplus: FileSample, notes: &mut Notes) -> FileSample {
    let mut value = offered
        .value
        .zip(surplus.value)
        .map(|(offered, surplus)| offered - surplus);
    if value.take_if(|it| *it < -ROUNDING_WH).is_some() {
        notes.tally(
            "A surplus is more than its point's generation, so that allocation is missing",
            offered.line,
        );
    }
    FileSample {
        value: value.map(|it| it.max(0.0)),
        estimated: offered.estimated || surplus.estimated,
        ..offered
    }
}

/// Adds a point's import and export, as far as it has them.
fn push(
    channels: &mut Channels,
    id: &str,
    samples: [Option<(FileSample, EnergyUnit)>; 2],
) -> Result<()> {
    for (flow, found) in [Flow::Import, Flow::Export].into_iter().zip(samples) {
        if let Some((sample, unit)) = found {
            let meter = channels.meter(id).map_err(|fault| fault.at(sample.line))?;
            let kind = ChannelKind {
                name: "",
                flow,
                measure: Measure::Energy,
                takes_turns: false,
                unit: unit.name,
            };
            channels.push(meter, kind, sample)?;
        }
    }
    Ok(())
}

impl PointColumns<'_> {
    fn column(&self, role: Role) -> Option<ReportColumn> {
        self.columns[role as usize]
    }
}
