//! Measured homes, and what each would honestly declare.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;

use anyhow::{Context, Result, ensure};
use jiff::civil::Date;
use wattcommons_model::HouseholdId;

use crate::{DAYS, SLOTS};

pub struct Home {
    pub id: HouseholdId,
    pub kwh: Vec<f64>,
    /// Whether the home's data is plausible: it is not a copy of another home's, has no negative or
    /// huge slot and no empty day, and is of a house's size.
    pub clean: bool,
}

impl Home {
    /// Returns the home's honest forecast for a day: each slot's mean over the previous seven days.
    pub fn forecast(&self, day: usize) -> Vec<f64> {
        let sum = |slot| {
            (day - 7..day)
                .map(|day| self.kwh[day * SLOTS + slot])
                .sum::<f64>()
        };
        (0..SLOTS).map(|slot| sum(slot) / 7.0).collect()
    }
}

/// Reads a table with a column of time stamps and a column of kWh for each home, and returns its
/// first date and its homes.
pub fn read(path: &str) -> Result<(Date, Vec<Home>)> {
    let mut file: Box<dyn Read> = Box::new(File::open(path)?);
    if path.ends_with(".gz") {
        file = Box::new(flate2::read::GzDecoder::new(file));
    }
    let mut table = csv::Reader::from_reader(file);
    let ids = table.headers()?.iter().skip(1).map(str::parse);
    let ids: Vec<HouseholdId> = ids.collect::<Result<_, _>>()?;
    let rows: Vec<csv::StringRecord> = table.records().collect::<Result<_, _>>()?;
    ensure!(
        rows.len() == DAYS * SLOTS,
        "it must hold {DAYS} days of quarter-hours"
    );
    let first = rows[0][0].get(..10).unwrap_or_default().parse()?;

    let (mut homes, mut seen) = (Vec::new(), BTreeSet::new());
    for (column, id) in (1..).zip(ids) {
        let kwh = rows.iter().map(|row| row[column].parse());
        let kwh: Vec<f64> = kwh
            .collect::<Result<_, _>>()
            .with_context(|| format!("column {id}"))?;
        let clean = seen.insert(kwh.iter().map(|kwh| kwh.to_bits()).collect::<Vec<_>>())
            && kwh.iter().all(|kwh| (0.0..=10.0).contains(kwh))
            && kwh.chunks(SLOTS).all(|day| day.iter().sum::<f64>() > 0.5)
            && kwh.iter().sum::<f64>() <= 100.0 * DAYS as f64;
        homes.push(Home { id, kwh, clean });
    }
    Ok((first, homes))
}
