//! Works out what each of a table's columns is for.

mod one_meter;
mod roles;

use super::choice::{Candidate, Choice};
use super::dialect::Dialect;
use super::ids::MeterIds;
use super::kinds::{ColumnTexts, RowKinds, survey};
use super::meaning::{Counting, Meaning, Side};
use super::title::TitleFacts;
use super::wide;
use crate::Mapping;
use crate::error::{FileFault, Result, listed, option, quoted};
use crate::mapping::joined;
use crate::meters::channel::Flow;
use crate::meters::quality::FlagStyle;
use crate::notes::Notes;
use crate::table::{Header, TextTable, Times};
use crate::units::EnergyUnit;
use crate::words::Term;
use roles::{ColumnRoles, beside};

pub struct Layout<'a> {
    pub values: Vec<ValueColumn<'a>>,
    pub ids: MeterIds<'a>,
    pub kinds: RowKinds,
    /// The unit that the mapping gives, which overrides the file's.
    pub given_unit: Option<EnergyUnit>,
    pub unit_is_assumed: bool,
    /// A column of net energy, which the values must add up to.
    pub net: Option<usize>,
    /// The columns of registers that stand beside the values.
    pub registers: Vec<Candidate<'a>>,
    pub is_wide: bool,
    /// Whether a row may lack its id.
    pub id_may_be_empty: bool,
}

pub struct ValueColumn<'a> {
    pub index: usize,
    /// The heading, or in a wide table the household's id.
    pub name: &'a str,
    pub flow: Flow,
    /// The column's unit, unless each row names one.
    pub unit: Option<EnergyUnit>,
    /// The column that gives each row's unit.
    pub unit_column: Option<usize>,
    pub flags: Vec<(usize, FlagStyle)>,
    pub counting: Counting,
}

/// What the options for import and export name.
#[derive(Default)]
struct Named<'a, 'm> {
    columns: Vec<(Candidate<'a>, Flow)>,
    kinds: Vec<(&'m str, Flow)>,
}

impl<'a> Layout<'a> {
    pub fn find(
        table: &TextTable,
        header: &'a Header,
        times: &Times,
        dialect: &Dialect,
        mapping: &Mapping,
        notes: &mut Notes,
    ) -> Result<Self> {
        let title = TitleFacts::of(header)?;
        let mut ids = MeterIds::find(header, mapping)?;
        let mut roles = ColumnRoles::of(header, times, &ids, mapping);
        roles
            .texts
            .extend(ids.column.filter(|_| dialect.ids_are_registers));
        let texts = survey(table, header, &roles.texts, |row| times.has_time(row))?;
        let named = Named::find(header, &texts, dialect, mapping)?;
        let at_headings = |fault: FileFault| fault.at(header.line.max(1));
        let kinds = match texts
            .last()
            .filter(|_| dialect.ids_are_registers && named.kinds.is_empty())
        {
            Some(entities) => {
                notes.caution(format!(
                    "An entity counts as import unless its name says export. If that is wrong, set {}",
                    option("export_column")
                ));
                RowKinds::of_entities(entities)
            }
            None => {
                roles.flags.extend(
                    texts
                        .iter()
                        .filter_map(|it| Some((it.column.index, it.flag_style()?))),
                );
                RowKinds::find(&texts, &named.kinds, mapping.purpose, notes).map_err(at_headings)?
            }
        };
        if dialect.ids_are_registers && !named.kinds.is_empty() {
            ids.column = None;
        }
        let homes: Vec<_> = roles
            .numbers
            .iter()
            .copied()
            .filter(wide::could_be_household)
            .collect();
        let may_be_wide = ids.column.is_none() && named.columns.is_empty() && dialect.is_plain();
        let is_wide = may_be_wide
            && (mapping.wide
                || (wide::names_households(&homes) && !roles.suggest_one_meter(header, &homes)));
        let choice = match is_wide {
            true => wide::households(homes, mapping).map(|homes| Choice {
                picked: homes.into_iter().map(|it| (it, Flow::Unstated)).collect(),
                net: None,
            }),
            false => one_meter::pick(header, &roles, named.columns, &title, mapping, notes),
        };
        let choice = choice.map_err(at_headings)?;
        let mut layout = Self {
            values: Vec::new(),
            kinds,
            given_unit: mapping.unit.as_deref().map(energy_unit).transpose()?,
            unit_is_assumed: false,
            net: choice.net,
            registers: Vec::new(),
            is_wide,
            id_may_be_empty: !dialect.is_plain()
                || ids.column.is_some_and(|it| {
                    header.cells(it).next().is_none() && !it.words.is(Term::Household)
                }),
            ids,
        };
        let counting = if mapping.cumulative || dialect.cumulative {
            Counting::Register
        } else {
            title.counting
        };
        // A wide table is this platform's own format, and defaults to kWh.
        let usual = dialect.unit.or(is_wide.then_some(EnergyUnit::KWH));
        let rows_give_unit = !roles.units.is_empty() || layout.kinds.give_units();
        for (column, flow) in &choice.picked {
            let stated = layout.given_unit.or(column.meaning.unit).or(title.unit);
            if stated.or(usual).is_none() && !rows_give_unit {
                return Err(at_headings(no_unit(column.name, table.has_day_columns())));
            }
            layout.unit_is_assumed |=
                stated.is_none() && !rows_give_unit && (is_wide || dialect.ids_are_registers);
            let own = |index: &usize| beside(column.index, *index, &roles.numbers);
            let mut flags = roles.flags.clone();
            if flags.iter().any(|(index, _)| own(index)) {
                // A flag that follows another column of numbers belongs to that column.
                let is_anothers = |index: usize| {
                    !own(&index)
                        && roles
                            .numbers
                            .binary_search_by_key(&index, |it| it.index + 1)
                            .is_ok()
                };
                flags.retain(|(index, style)| *style == FlagStyle::Remarks || !is_anothers(*index));
            }
            layout.values.push(ValueColumn {
                index: column.index,
                name: column.name,
                flow: *flow,
                unit: stated.or(usual),
                unit_column: roles
                    .units
                    .iter()
                    .copied()
                    .find(own)
                    .or(roles.units.first().copied()),
                flags,
                counting: column.meaning.counting.max(counting),
            });
        }
        let read = layout.columns();
        roles
            .numbers
            .retain(|it| read.binary_search(&it.index).is_err());
        layout.registers.extend(roles.numbers.iter().filter(|it| {
            it.meaning.counting != Counting::PerInterval && it.meaning.other.is_none()
        }));
        layout.describe(header, times, &roles.numbers, notes);
        Ok(layout)
    }

    /// The numbers of the columns of values, in order.
    pub fn columns(&self) -> Vec<usize> {
        let mut columns: Vec<_> = self.values.iter().map(|value| value.index).collect();
        columns.sort_unstable();
        columns
    }

    fn describe(
        &self,
        header: &Header,
        times: &Times,
        left_out: &[Candidate<'_>],
        notes: &mut Notes,
    ) {
        let assumed = format!(
            "The file gives no unit, so kWh was assumed. If that is wrong, set {}",
            option("unit")
        );
        match (self.unit_is_assumed, self.is_wide) {
            // A wide table is this platform's own format, in which kWh needs no warning.
            (true, true) => notes.say(assumed),
            (true, false) => notes.caution(assumed),
            (false, _) => {}
        }
        if self.is_wide {
            let read = self.columns();
            let others = header
                .filled()
                .filter(|it| read.binary_search(&it.index).is_err() && !times.covers(it));
            let headings = listed(others.map(|column| column.heading.as_str()));
            if !headings.is_empty() {
                notes.say(format!(
                    "These columns were not read as households: {headings}"
                ));
            }
            return;
        }
        let rows_give_flow = self.kinds.has_flow(|flow| flow.is_some());
        for value in &self.values {
            let what = match value.flow {
                Flow::Export => "export",
                _ if rows_give_flow => "the values",
                Flow::Import => "import",
                Flow::Net => "import less export",
                Flow::Unstated => "import, or export where it is below zero",
            };
            let counted = if value.counting == Counting::Register {
                ", as a register"
            } else {
                ""
            };
            notes.say(format!("{} holds {what}{counted}", quoted(value.name)));
        }
        let has_values = |it: &&Candidate| header.cells(&header.columns[it.index]).next().is_some();
        let headings = listed(left_out.iter().filter(has_values).map(|it| it.name));
        let is_energy = |it: &Candidate| {
            let Meaning {
                side,
                other,
                unit,
                counting,
                ..
            } = it.meaning;
            matches!(side, None | Some(Side::Export))
                && other.is_none()
                && counting == Counting::PerInterval
                && unit.is_some_and(|it| !it.is_power)
        };
        let note = format!("These columns were not read: {headings}");
        if left_out.iter().filter(has_values).any(is_energy) {
            notes.caution(note);
        } else if !headings.is_empty() {
            notes.say(note);
        }
    }
}

impl<'a, 'm> Named<'a, 'm> {
    /// Reads the two options. A name is a heading, a column's number, or else a kind of row.
    fn find(
        header: &'a Header,
        texts: &[ColumnTexts<'_>],
        dialect: &Dialect,
        mapping: &'m Mapping,
    ) -> Result<Self> {
        let mut named = Self::default();
        let options = [
            ("value_column", &mapping.value_column, Flow::Import),
            ("export_column", &mapping.export_column, Flow::Export),
        ];
        for (key, names, flow) in options {
            let Some(names) = names.as_deref() else {
                continue;
            };
            let column = |name| header.column(name).filter(|_| !dialect.ids_are_registers);
            let is_kind = |name: &str| texts.iter().any(|it| it.has(name));
            let names: Vec<_> = if column(names).is_some() || is_kind(names) {
                vec![names]
            } else {
                joined(names).collect()
            };
            for name in names {
                match column(name) {
                    Some(column) => named.columns.push((roles::candidate(header, column), flow)),
                    None if is_kind(name) => named.kinds.push((name, flow)),
                    None if dialect.ids_are_registers => {
                        return Err(FileFault::new(
                            format!("it has no rows of {}", quoted(name)),
                            "Name entities as the column entity_id does",
                        ));
                    }
                    None => {
                        return Err(
                            header.choose(format!("there is no column {}", quoted(name)), key)
                        );
                    }
                }
            }
        }
        Ok(named)
    }
}

fn energy_unit(name: &str) -> Result<EnergyUnit> {
    EnergyUnit::named(name).ok_or_else(|| {
        FileFault::new(
            format!("{} is not a unit of energy or power", quoted(name)),
            "Use Wh, kWh, MWh, W, kW or MW",
        )
    })
}

fn no_unit(heading: &str, has_day_columns: bool) -> FileFault {
    let subject = match has_day_columns {
        true => "the table".to_owned(),
        false => format!("the column {}", quoted(heading)),
    };
    FileFault::new(
        format!("{subject} does not give its unit"),
        format!(
            "If it is electricity, set {} to what the portal shows: kWh or Wh, or for mean power kW or W",
            option("unit")
        ),
    )
}
