//! Reads the rows of a meter table into channels, once its layout is known.

use std::collections::BTreeSet;

use super::blocks::Block;
use super::choice::{doubt, fuel};
use super::ids::RowIds;
use super::kinds::{RowKind, Unread};
use super::layout::{Layout, ValueColumn};
use super::meaning::{Counting, Meaning, OtherQuantity};
use super::totals::UnlabelledTotals;
use crate::Mapping;
use crate::error::{FileFault, Result, option, quoted};
use crate::meters::channel::{ChannelKind, Channels, Flow, Measure};
use crate::meters::quality::QualityFlags;
use crate::notes::Notes;
use crate::table::{Header, Numbers, RowTime, TextRow, TextTable, Times};
use crate::timeline::FileSample;
use crate::units::EnergyUnit;

/// A table whose layout is known.
pub struct MeterTable<'a> {
    pub table: &'a TextTable<'a>,
    pub header: &'a Header,
    pub times: &'a Times<'a>,
    pub layout: &'a Layout<'a>,
    pub numbers: Numbers,
}

/// What is learnt from the rows as they go by.
struct RowReading<'a> {
    source: &'a MeterTable<'a>,
    channels: &'a mut Channels,
    notes: &'a mut Notes,
    flags: QualityFlags,
    ids: RowIds,
    block: Block,
    totals: UnlabelledTotals,
    /// In a wide table, the meter of each column of values.
    meters: Vec<usize>,
    /// Whether the table has import, beside which an empty export means zero.
    has_import: bool,
    /// The meters and kinds that have rows in cubic metres, so that their kWh are gas too.
    gas: BTreeSet<(usize, String)>,
    first_fuel_line: Option<u32>,
}

/// What a row's cell says its unit is.
enum RowUnit {
    Energy(Option<EnergyUnit>),
    Volume,
    Other,
}

impl MeterTable<'_> {
    pub fn read(
        &self,
        mapping: &Mapping,
        channels: &mut Channels,
        notes: &mut Notes,
    ) -> Result<()> {
        let (layout, columns) = (self.layout, self.layout.columns());
        let homes = layout.values.iter().filter(|_| layout.is_wide);
        let meters = homes
            .map(|value| channels.meter(value.name))
            .collect::<Result<_>>();
        let is_import = |flow: Flow| flow != Flow::Export;
        let mut reading = RowReading {
            source: self,
            meters: meters.map_err(|fault| fault.at(self.header.line))?,
            channels,
            notes,
            flags: QualityFlags::new(mapping),
            ids: RowIds::default(),
            block: Block::default(),
            totals: UnlabelledTotals::new(columns.len()),
            has_import: match layout.kinds.has_flow(|_| true) && columns.len() == 1 {
                true => layout.kinds.has_flow(|flow| flow.is_none_or(is_import)),
                false => layout.values.iter().any(|it| is_import(it.flow)),
            },
            gas: BTreeSet::new(),
            first_fuel_line: None,
        };
        let first_flow = layout.values.first().map_or(Flow::Unstated, |it| it.flow);
        let mut rows = self.table.rows(self.header.line);
        while let Some(row) = rows.next()? {
            match self.times.read(row, &columns, reading.notes)? {
                RowTime::At(time) => reading.take(row, time)?,
                RowTime::Remark => {
                    reading
                        .notes
                        .tally("A row with no time and no value was skipped", row.line);
                    reading.block.see(row, self.header, &columns, first_flow)?;
                }
                RowTime::Unlabelled(fault) => reading.totals.hold(
                    row,
                    layout.values.iter().map(|it| it.index),
                    self.numbers,
                    fault,
                )?,
                RowTime::Skipped => {}
            }
        }
        reading.finish()
    }
}

impl RowReading<'_> {
    fn take(&mut self, row: &TextRow, time: FileSample) -> Result<()> {
        let layout = self.source.layout;
        self.block.has_rows = true;
        let kind = match layout.kinds.of(row) {
            Err(Unread::Fuel) => return self.skip_fuel(row),
            _ if self.block.is_fuel => return self.skip_fuel(row),
            Err(Unread::Skipped(why)) => {
                self.notes.tally(why, row.line);
                return Ok(());
            }
            Err(Unread::Refused(fault)) => Err(fault),
            Ok(kind) => Ok(kind),
        };
        let own = match (layout.ids.column, &self.block.meter) {
            _ if layout.is_wide => None,
            (Some(column), _) => {
                Some(
                    self.ids
                        .meter(row, column.index, layout.id_may_be_empty, self.channels)?,
                )
            }
            (None, later) => Some(
                self.channels
                    .meter(later.as_deref().unwrap_or(layout.ids.in_title))
                    .map_err(|it| it.at(row.line))?,
            ),
        };
        let delivery = self.source.times.delivery(row);
        if self
            .channels
            .deliveries
            .last()
            .is_none_or(|(line, _)| *line < row.line)
        {
            self.channels
                .deliveries
                .extend(delivery.map(|at| (row.line, at)));
        }
        let mut net = Some(0.0);
        for (place, value) in layout.values.iter().enumerate() {
            let meter = own.unwrap_or_else(|| self.meters[place]);
            let unit = match self.unit_in(row, value) {
                RowUnit::Energy(unit) => unit,
                RowUnit::Volume => {
                    self.gas.insert((
                        meter,
                        channel_name(layout, value, kind.as_ref().map_or("", |it| it.name))
                            .to_owned(),
                    ));
                    self.skip_fuel(row)?;
                    continue;
                }
                RowUnit::Other => {
                    self.notes.tally(
                        "A row in a unit other than active energy or power was skipped",
                        row.line,
                    );
                    continue;
                }
            };
            let number = self.source.numbers.read(row.cell(value.index), row.line)?;
            self.totals.add(place, number);
            let (channel, scale) = self
                .channel(value, kind.clone()?, unit)
                .map_err(|fault| fault.at(row.line))?;
            let is_export = channel.flow == Flow::Export;
            net = net
                .zip(number)
                .map(|(net, number)| net + if is_export { -number.abs() } else { number });
            let is_idle = is_export
                && self.has_import
                && channel.measure != Measure::Register
                && row.cell(value.index).is_empty();
            let flags = value
                .flags
                .iter()
                .map(|(column, style)| self.flags.read(row.cell(*column), *style));
            let flag = flags.max().unwrap_or_default();
            let mut sample = flag.apply(time, number.map(|it| it * scale), self.notes);
            if is_idle && sample.value.is_none() && !sample.estimated {
                self.notes.tally(
                    "An empty cell of export beside the import was read as zero",
                    row.line,
                );
                sample.value = Some(0.0);
            }
            self.channels.push(meter, channel, sample)?;
        }
        self.check_net(row, net)
    }

    /// Returns the channel of a value, and the number of Wh or W in its unit.
    fn channel<'a>(
        &self,
        value: &ValueColumn<'a>,
        kind: RowKind<'a>,
        unit: Option<EnergyUnit>,
    ) -> Result<(ChannelKind<'a>, f64)> {
        let layout = self.source.layout;
        let unit = layout
            .given_unit
            .or(unit)
            .or(kind.unit)
            .or(self.block.unit)
            .or(value.unit);
        let unit = unit.ok_or_else(|| {
            FileFault::new(
                "the row gives no unit",
                format!("Add it, or set {}", option("unit")),
            )
        })?;
        let block = self
            .block
            .flow
            .filter(|_| layout.values.len() == 1 || layout.is_wide);
        let flow = match value.flow {
            Flow::Export if layout.values.len() > 1 => Flow::Export,
            own => kind.flow.or(block).unwrap_or(own),
        };
        let measure = match (value.counting.max(kind.counting), unit.is_power) {
            (Counting::Register, true) => {
                let fix = format!("Set {} to a unit of energy", option("unit"));
                return Err(FileFault::new(
                    format!("a register cannot count in {}", unit.name),
                    fix,
                ));
            }
            (_, true) => Measure::Power,
            (Counting::PerInterval, _) => Measure::Energy,
            (Counting::Either, _) => Measure::RegisterOrEnergy,
            (Counting::Register, _) => Measure::Register,
        };
        // A block's "consumption" is the same channel as the first block's plain values.
        let flow = if flow == Flow::Import && kind.flow.is_none() && value.flow == Flow::Unstated {
            Flow::Unstated
        } else {
            flow
        };
        let (name, takes_turns) = (
            channel_name(layout, value, kind.name),
            measure != Measure::Register,
        );
        Ok((
            ChannelKind {
                name,
                flow,
                measure,
                takes_turns,
                unit: unit.name,
            },
            unit.scale,
        ))
    }

    fn unit_in(&self, row: &TextRow, value: &ValueColumn<'_>) -> RowUnit {
        let Some(cell) = value
            .unit_column
            .map(|column| row.cell(column))
            .filter(|it| !it.is_empty())
        else {
            return RowUnit::Energy(None);
        };
        if let Some(unit) = EnergyUnit::named(cell) {
            return RowUnit::Energy(Some(unit));
        }
        match Meaning::of_cell(cell).other {
            Some(OtherQuantity::Volume | OtherQuantity::Fuel) => RowUnit::Volume,
            None if self.source.layout.given_unit.is_some() => RowUnit::Energy(None),
            _ => RowUnit::Other,
        }
    }

    /// Refuses a row whose column of net energy is not its import less its export.
    fn check_net(&self, row: &TextRow, sum: Option<f64>) -> Result<()> {
        let Some((column, sum)) = self.source.layout.net.zip(sum) else {
            return Ok(());
        };
        let net = self.source.numbers.read(row.cell(column), row.line)?;
        match net.filter(|net| (net.abs() - sum.abs()).abs() > 0.011 + sum.abs() * 0.01) {
            None => Ok(()),
            Some(_) => {
                let heading = quoted(&self.source.header.columns[column].heading);
                Err(doubt(format!(
                    "{heading} is not the consumption less the generation"
                ))
                .at(row.line))
            }
        }
    }

    fn skip_fuel(&mut self, row: &TextRow) -> Result<()> {
        self.first_fuel_line.get_or_insert(row.line);
        self.notes
            .tally("A row of gas or heat was skipped", row.line);
        Ok(())
    }

    fn finish(self) -> Result<()> {
        self.ids.check()?;
        self.totals.check(self.notes)?;
        self.flags.report(self.notes);
        for (meter, name) in &self.gas {
            let channels = &mut self.channels.meters[*meter].channels;
            if channels.iter().any(|channel| channel.name == *name) {
                self.notes.caution(
                    "The kWh of a meter that also counts cubic metres were skipped as gas",
                );
            }
            channels.retain(|channel| channel.name != *name);
        }
        self.channels
            .meters
            .retain(|meter| !meter.channels.is_empty());
        match self
            .first_fuel_line
            .filter(|_| self.channels.meters.is_empty())
        {
            Some(line) => Err(fuel("this row").at(line)),
            None => Ok(()),
        }
    }
}

/// Names a channel by its heading if a meter has several columns, and otherwise by its row's kind.
fn channel_name<'a>(layout: &Layout<'_>, value: &ValueColumn<'a>, kind: &'a str) -> &'a str {
    if layout.values.len() > 1 && !layout.is_wide {
        value.name
    } else {
        kind
    }
}
