//! Tables that come in blocks, such as one for delivered and one for received energy. The titles and
//! headings between the rows say what the next block holds.

use super::meaning::{Meaning, OtherQuantity, Side};
use super::title::{names_fuel, side_in_time_heading, side_of};
use crate::error::{FileFault, Result, quoted};
use crate::meters::channel::Flow;
use crate::table::{Header, TextColumn, TextRow, is_date};
use crate::units::EnergyUnit;
use crate::words::{Term, Words};

/// The most rows with neither a time nor a value. Each costs more than a row of readings.
const MAX_REMARKS: usize = 1_000_000;

/// How the current block differs from the table's first.
#[derive(Default)]
pub struct Block {
    pub flow: Option<Flow>,
    pub unit: Option<EnergyUnit>,
    pub is_fuel: bool,
    /// The id that a title row between the blocks gave.
    pub meter: Option<String>,
    /// Whether a row of values has come since the last title or heading.
    pub has_rows: bool,
    /// Whether a title has described the coming block, so that its headings say no more.
    has_title: bool,
    remarks: usize,
}

impl Block {
    /// Takes in a row with no time and no value. `columns` are the columns of values, and `first_flow`
    /// is the direction of the first block.
    pub fn see(
        &mut self,
        row: &TextRow,
        header: &Header,
        columns: &[usize],
        first_flow: Flow,
    ) -> Result<()> {
        self.remarks += 1;
        if self.remarks > MAX_REMARKS {
            let problem = format!(
                "it has more than the limit of {MAX_REMARKS} rows with no time and no value"
            );
            return Err(
                FileFault::new(problem, "Export it with one row for each interval").at(row.line),
            );
        }
        if std::mem::take(&mut self.has_rows) {
            self.has_title = false;
        }
        let cells: Vec<_> = row.filled().take(3).collect();
        // Headings stand above the values, and speak of time or repeat one of the first block's.
        let is_familiar = |(column, cell): (&TextColumn, &str)| {
            let words = Words::of(cell);
            !cell.is_empty()
                && (words == column.words
                    || (words.has(Term::Time) && column.words.has(Term::Time)))
        };
        let is_headings = cells.len() > 1
            && columns.iter().all(|it| !row.cell(*it).is_empty())
            && !row.cells().any(is_date)
            && !Words::of(cells[0]).is(Term::Zone)
            && header
                .columns
                .iter()
                .zip(row.cells())
                .take(64)
                .any(is_familiar);
        let is_same = |column: &usize| {
            header.columns[*column]
                .heading
                .starts_with(row.cell(*column))
        };
        // The direction may stand in the time's heading, as in "Energy received time period".
        let in_time = row
            .cells()
            .take(64)
            .filter(|_| is_headings)
            .find_map(side_in_time_heading);
        if let Some(side) = in_time {
            (self.flow, self.is_fuel, self.has_title) =
                (Some(flow_of(side, first_flow)), false, true);
        }
        match (&cells[..], columns) {
            _ if is_headings
                && columns.iter().all(is_same)
                && (self.has_title || columns.len() > 1) => {}
            (_, [column]) if is_headings && is_same(column) => {
                (self.flow, self.unit, self.is_fuel) = (None, None, false)
            }
            (_, [column]) if is_headings => self
                .see_heading(row.cell(*column), first_flow)
                .map_err(|it| it.at(row.line))?,
            _ if is_headings => {
                let problem =
                    "the headings change here, so the columns below may hold something else";
                return Err(
                    FileFault::new(problem, "Put each table in a file of its own").at(row.line),
                );
            }
            ([label, id], _)
                if Words::of(label).is([
                    Term::TitleId,
                    Term::MeteringPoint,
                    Term::PointNumber,
                    Term::MeterNumber,
                ]) =>
            {
                let first = header.title.detail(Words::of(label).as_str());
                if first != Some(id) || self.meter.is_some() {
                    self.meter = Some((*id).to_owned());
                }
            }
            ([label, _], _) if Words::of(label).has(Term::Name) => {}
            ([.., text], _) if cells.len() <= 2 && !cells[0].starts_with('#') => {
                let (words, label) = (Words::of(text), Words::of(cells[0]));
                let is_labelled =
                    cells.len() == 2 && (label.is(Term::Direction) || label.has(Term::Kind));
                let side = side_of(text, &words, is_labelled);
                if side.is_some() || names_fuel(text, &words) || words.is(Term::Electricity) {
                    self.flow = side.map(|side| flow_of(side, first_flow));
                    (self.is_fuel, self.has_title) = (names_fuel(text, &words), true);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn see_heading(&mut self, heading: &str, first_flow: Flow) -> Result<()> {
        let meaning = Meaning::of_cell(heading);
        self.unit = meaning.unit;
        match (meaning.other, meaning.side) {
            (Some(OtherQuantity::Fuel | OtherQuantity::Volume), _) => self.is_fuel = true,
            (None, Some(side)) => {
                (self.flow, self.is_fuel) = (Some(flow_of(side, first_flow)), false)
            }
            (None, None) if self.has_title => {}
            _ => {
                let problem = format!(
                    "a block under the heading {} is neither import nor export",
                    quoted(heading)
                );
                return Err(FileFault::new(
                    problem,
                    "Put each block in a file of its own",
                ));
            }
        }
        Ok(())
    }
}

fn flow_of(side: Side, first_flow: Flow) -> Flow {
    match side {
        Side::Import | Side::Consumption => Flow::Import,
        Side::EitherWay if first_flow == Flow::Export => Flow::Import,
        Side::Export | Side::Generation | Side::EitherWay => Flow::Export,
        Side::Net => Flow::Net,
    }
}
