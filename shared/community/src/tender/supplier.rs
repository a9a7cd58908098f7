//! A supplier's costs and limits, which only the supplier needs to hold.

use std::collections::BTreeMap;
use std::path::PathBuf;

use wattcommons_formats::Quantity;
use wattcommons_model::tender::{Capacity, SUPPLIERS, Supplier, SupplierCosts};
use wattcommons_model::{Day, HouseholdId, Money, Rate, limits};

use super::{MOST_KW, amount, energies, energy, prices, read_id, series};
use crate::document::{Document, TablePosition};
use crate::error::InputError;
use crate::series::{SeriesFiles, WrittenSeries};
use crate::table::{TomlTable, TomlValue};

/// The `[[supplier]]` tables in the community file, and the path of a file with more of them.
#[derive(Debug)]
pub(crate) struct WrittenSuppliers {
    own: Vec<WrittenSupplier>,
    path: Option<PathBuf>,
}

#[derive(Debug)]
struct WrittenSupplier {
    id: HouseholdId,
    cost_per_kwh: WrittenSeries,
    cost_slope: f64,
    cost_per_hour: f64,
    min_kw: Option<WrittenSeries>,
    max_kw: Option<WrittenSeries>,
    ramp_up: Option<f64>,
    ramp_down: Option<f64>,
    initial_kw: Option<f64>,
    discloses_costs: bool,
    place: TablePosition,
}

const KEYS: &[&str] = &[
    "id",
    "cost_per_kwh",
    "cost_slope",
    "cost_per_hour",
    "min_kw",
    "max_kw",
    "ramp_up_kw_per_hour",
    "ramp_down_kw_per_hour",
    "initial_kw",
    "discloses_costs",
];
/// The largest `cost_slope` allowed. In the shortest slots, it converts to nearly the largest rate.
const STEEPEST: f64 = 80_000.0;

impl WrittenSuppliers {
    pub fn read(top: &TomlTable<'_>) -> Result<Self, InputError> {
        Ok(Self {
            own: read_tables(top)?,
            path: top.optional("suppliers", TomlValue::path)?,
        })
    }

    /// Returns the day's suppliers in order of id. With `only`, the series of other suppliers are
    /// not read.
    pub fn on(
        &self,
        day: &Day,
        only: Option<&HouseholdId>,
        files: &SeriesFiles,
    ) -> Result<Vec<Supplier>, InputError> {
        self.each(|written| {
            let wanted = only.is_none_or(|id| *id == written.id);
            wanted.then(|| written.on(day, files)).transpose()
        })
    }

    pub fn ids(&self) -> Result<Vec<HouseholdId>, InputError> {
        self.each(|written| Ok(Some(written.id.clone())))
    }

    fn each<T>(
        &self,
        take: impl Fn(&WrittenSupplier) -> Result<Option<T>, InputError>,
    ) -> Result<Vec<T>, InputError> {
        let named = match &self.path {
            Some(path) => {
                Document::read(path)?.parse(|top| read_tables(&top.with_keys(&["supplier"])?))?
            }
            None => Vec::new(),
        };
        let mut by_id = BTreeMap::new();
        for written in self.own.iter().chain(&named) {
            if let Some(first) = by_id.insert(&written.id, written) {
                return Err(written.place.key("id").fault(format_args!(
                    "is already used at {}: give each supplier its own id",
                    first.place.location()
                )));
            }
            if by_id.len() > SUPPLIERS {
                return Err(written.place.fault(format_args!(
                    "a tender has at most {SUPPLIERS} suppliers: remove some"
                )));
            }
        }
        by_id
            .into_values()
            .filter_map(|it| take(it).transpose())
            .collect()
    }
}

fn read_tables(top: &TomlTable<'_>) -> Result<Vec<WrittenSupplier>, InputError> {
    let tables = top.optional("supplier", |value| {
        value
            .items("a list of tables, each headed [[supplier]] in double brackets")?
            .map(WrittenSupplier::read)
            .collect()
    })?;
    Ok(tables.unwrap_or_default())
}

impl WrittenSupplier {
    fn read(value: TomlValue<'_>) -> Result<Self, InputError> {
        let table = value
            .table("a table, headed [[supplier]]")?
            .called("supplier")
            .with_keys(KEYS)?;
        let id = read_id(table.need("id", "\"town-works\"")?)?;
        let table = table.called(format_args!("supplier {:?}", id.as_str()));
        let number = |name, most| table.optional(name, |value| amount(value, most));
        Ok(Self {
            id,
            cost_per_kwh: WrittenSeries::read(
                table.need("cost_per_kwh", "0.08")?,
                Quantity::Price,
            )?,
            cost_slope: number("cost_slope", STEEPEST)?.unwrap_or_default(),
            cost_per_hour: number("cost_per_hour", limits::RATE)?.unwrap_or_default(),
            min_kw: series(&table, "min_kw", Quantity::Other)?,
            max_kw: series(&table, "max_kw", Quantity::Other)?,
            ramp_up: number("ramp_up_kw_per_hour", MOST_KW)?,
            ramp_down: number("ramp_down_kw_per_hour", MOST_KW)?,
            initial_kw: number("initial_kw", MOST_KW)?,
            discloses_costs: table
                .optional("discloses_costs", TomlValue::flag)?
                .unwrap_or_default(),
            place: table.place,
        })
    }

    fn on(&self, day: &Day, files: &SeriesFiles) -> Result<Supplier, InputError> {
        let hours = day.slot_hours();
        let bound = |series: &Option<WrittenSeries>| {
            series
                .as_ref()
                .map(|it| energies(it, day, files))
                .transpose()
        };
        let ramp =
            |kw_per_hour: Option<f64>| kw_per_hour.map(|it| energy((it * hours).min(MOST_KW), day));
        let (min, max) = (bound(&self.min_kw)?, bound(&self.max_kw)?);
        let mut bounds = min.iter().flatten().zip(max.iter().flatten());
        if let Some(slot) = bounds.position(|(min, max)| min > max) {
            return Err(self.place.key("min_kw").fault(format_args!(
                "is above `max_kw` at {}: lower it",
                day.stamp(slot)
            )));
        }
        Ok(Supplier {
            id: self.id.clone(),
            costs: SupplierCosts {
                quadratic: Rate::from_f64(self.cost_slope / hours).unwrap_or_default(),
                linear: prices(&self.cost_per_kwh, day, files)?,
            },
            fixed_cost: Money::from_f64(self.cost_per_hour * hours).unwrap_or_default(),
            capacity: Capacity {
                min,
                max,
                ramp_up: ramp(self.ramp_up),
                ramp_down: ramp(self.ramp_down),
                initial: self.initial_kw.map(|kw| energy(kw, day)),
            },
            discloses_costs: self.discloses_costs,
        })
    }
}
