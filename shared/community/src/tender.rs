//! The `[tender]` table, and the `[[supplier]]` tables. Both are written in kW and hours, so that
//! the length of a slot changes no price.

mod supplier;

use std::collections::BTreeMap;

use wattcommons_formats::Quantity;
use wattcommons_model::tender::{LineLimit, Supplier, TenderDesign, TenderTerms, column};
use wattcommons_model::{Day, HouseholdId, Rate, Terms, Wh, limits, shares};

use crate::document::TablePosition;
use crate::error::InputError;
use crate::series::{SeriesFiles, WrittenSeries};
use crate::table::{TomlTable, TomlValue};
pub(crate) use supplier::WrittenSuppliers;

/// A day's tender terms, with the extra figures that only a study needs.
#[derive(Clone, Debug)]
pub struct TenderInput {
    pub terms: TenderTerms,
    /// A row for each slot, and in it each home's forecast.
    pub demands: Vec<Vec<Wh>>,
    /// What a home's first kWh from a supplier is worth to it. No price depends on it.
    pub alpha: Option<f64>,
}

#[derive(Debug)]
pub(crate) struct WrittenTender {
    design: TenderDesign,
    leader: Option<HouseholdId>,
    alpha: Option<f64>,
    beta: f64,
    extra_kw: Option<WrittenSeries>,
    max_price: Option<WrittenSeries>,
    line_min_kw: Option<f64>,
    line_max_kw: Option<f64>,
    sets_tariff: bool,
    place: TablePosition,
}

const KEYS: &[&str] = &[
    "design",
    "leader",
    "alpha",
    "beta",
    "extra_kw",
    "max_price",
    "line_min_kw",
    "line_max_kw",
    "sets_tariff",
];
/// The largest power that a tender or a supplier may state.
const MOST_KW: f64 = 10_000_000.0;

impl WrittenTender {
    pub fn read(value: TomlValue<'_>) -> Result<Self, InputError> {
        let table = value
            .table("a table, headed [tender]")?
            .called("[tender]")
            .with_keys(KEYS)?;
        let designs = [
            ("nash", TenderDesign::Nash),
            ("leader", TenderDesign::Leader),
            ("ameliorated", TenderDesign::Ameliorated),
        ];
        Ok(Self {
            design: table
                .optional("design", |it| it.one_of(&designs))?
                .unwrap_or_default(),
            leader: table.optional("leader", read_id)?,
            alpha: table.optional("alpha", |it| amount(it, limits::RATE))?,
            beta: amount(table.need("beta", "0.1")?, limits::RATE)?,
            extra_kw: series(&table, "extra_kw", Quantity::Other)?,
            max_price: series(&table, "max_price", Quantity::Price)?,
            line_min_kw: table.optional("line_min_kw", |it| amount(it, MOST_KW))?,
            line_max_kw: table.optional("line_max_kw", |it| amount(it, MOST_KW))?,
            sets_tariff: table
                .optional("sets_tariff", TomlValue::flag)?
                .unwrap_or(true),
            place: table.place,
        })
    }

    /// Checks that `leader` is one of the suppliers, if any are known, so that a mistyped id is
    /// caught before it costs a day its tender.
    pub fn check_leader(&self, suppliers: &[Supplier]) -> Result<(), InputError> {
        let ids: Vec<_> = suppliers.iter().map(|it| it.id.as_str()).collect();
        match &self.leader {
            Some(leader) if !ids.is_empty() && !ids.contains(&leader.as_str()) => {
                Err(self.place.key("leader").fault(format_args!(
                    "is {:?}, which is no supplier: name one of {}",
                    leader.as_str(),
                    ids.join(", ")
                )))
            }
            _ => Ok(()),
        }
    }

    /// Builds the day's tender. `forecasts` holds each home's energy in each slot.
    pub fn on(
        &self,
        terms: &Terms,
        forecasts: &[Vec<Wh>],
        files: &SeriesFiles,
    ) -> Result<TenderInput, InputError> {
        let day = &terms.day;
        let extra = self
            .extra_kw
            .as_ref()
            .map(|it| energies(it, day, files))
            .transpose()?;
        let slot = |slot: usize| {
            let extra = extra.as_ref().map_or(0, |it| it[slot].0);
            let extra = shares::split(extra, &vec![1; forecasts.len()]);
            let homes = column(forecasts, slot).into_iter().zip(extra);
            let homes: Vec<Wh> = homes.map(|(own, extra)| own + Wh(extra)).collect();
            // A community that exports buys nothing.
            let buys = homes.iter().copied().sum::<Wh>().0 > 0;
            if buys {
                homes
            } else {
                vec![Wh(0); homes.len()]
            }
        };
        let demands: Vec<Vec<Wh>> = (0..day.slots()).map(slot).collect();
        let line = |kw: Option<f64>, first: fn(Wh, Wh) -> Wh| {
            let demand = demands
                .iter()
                .map(|it| it.iter().copied().reduce(first).unwrap_or_default());
            kw.map(|kw| LineLimit {
                limit: energy(kw, day),
                demand: demand.collect(),
            })
        };
        let terms = TenderTerms {
            day: day.clone(),
            currency: terms.currency.clone(),
            design: self.design,
            leader: self.leader.clone(),
            beta: Rate::from_f64(self.beta / day.slot_hours()).unwrap_or_default(),
            homes: forecasts.len() as u32,
            demand: demands.iter().map(|it| it.iter().copied().sum()).collect(),
            max_price: match &self.max_price {
                Some(series) => prices(series, day, files)?,
                None => terms.tariff.price.clone(),
            },
            line_min: line(self.line_min_kw, Wh::min),
            line_max: line(self.line_max_kw, Wh::max),
            before: BTreeMap::new(),
            sets_tariff: self.sets_tariff,
        };
        terms
            .check()
            .map_err(|invalid| self.place.invalid(invalid))?;
        Ok(TenderInput {
            terms,
            demands,
            alpha: self.alpha,
        })
    }
}

fn read_id(value: TomlValue<'_>) -> Result<HouseholdId, InputError> {
    let id = value.label()?.parse();
    id.map_err(|invalid: wattcommons_model::Invalid| value.fault(invalid.problem))
}

fn amount(value: TomlValue<'_>, most: f64) -> Result<f64, InputError> {
    Some(value.number()?)
        .filter(|number| (0.0..=most).contains(number))
        .ok_or_else(|| value.expected(format_args!("from 0 to {most}")))
}

fn series(
    table: &TomlTable<'_>,
    name: &'static str,
    quantity: Quantity,
) -> Result<Option<WrittenSeries>, InputError> {
    table.optional(name, |value| WrittenSeries::read(value, quantity))
}

/// Converts a power into one slot's energy. The power must be no more than a day's hours times
/// [`MOST_KW`].
fn energy(kw: f64, day: &Day) -> Wh {
    Wh::from_kwh(kw * day.slot_hours()).unwrap_or_default()
}

fn energies(series: &WrittenSeries, day: &Day, files: &SeriesFiles) -> Result<Vec<Wh>, InputError> {
    let convert = |kw| (0.0..=MOST_KW).contains(&kw).then(|| energy(kw, day));
    series.converted(day, files, convert, || format!("from 0 to {MOST_KW}"))
}

fn prices(series: &WrittenSeries, day: &Day, files: &SeriesFiles) -> Result<Vec<Rate>, InputError> {
    series.converted(day, files, Rate::from_f64, || {
        crate::rates::rate_range(-limits::RATE)
    })
}
