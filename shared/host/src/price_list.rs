//! The auditor's own prices: a price file, a folder of them, or a community file with the whole tariff.

use std::cell::RefCell;
use std::path::PathBuf;

use anyhow::Result;
use wattcommons_audit::review::{AuditorPrices, PriceList};
use wattcommons_community::Community;
use wattcommons_formats::{FileSeries, Mapping, Quantity, expand, read_series};
use wattcommons_model::{Day, Rate};

/// Reads the prices that an auditor sets beside the journal. `unit` is that of a price file that
/// states none.
pub fn price_list(path: PathBuf, unit: Option<String>) -> Result<PriceList> {
    if path.extension().is_some_and(|it| it == "toml") {
        let community = Community::load(&path)?;
        return Ok(Box::new(move |day: &Day| {
            let terms = community.terms(day.date()).ok().filter(|it| it.day == *day);
            Ok(terms.map(|it| AuditorPrices::Contract(Box::new(it.tariff), it.settlement)))
        }));
    }
    let mapping = Mapping {
        unit,
        ..Mapping::default()
    };
    // The series is cached with its time zone, because the file's local times must be read in each
    // day's own zone.
    let read: RefCell<Option<(String, FileSeries)>> = RefCell::default();
    Ok(Box::new(move |day: &Day| {
        let mut read = read.borrow_mut();
        if read
            .as_ref()
            .is_none_or(|(zone, _)| zone != day.time_zone())
        {
            let zone = Day::zone_named(day.time_zone())?;
            let files = expand(std::slice::from_ref(&path))?;
            let files = files
                .iter()
                .map(|path| read_series(path, Quantity::Price, &zone, None, &mapping));
            let series = FileSeries::join(&files.collect::<Result<Vec<_>, _>>()?)?;
            *read = series.map(|series| (day.time_zone().to_owned(), series));
        }
        let prices = read.as_ref().and_then(|(_, series)| series.on(day).ok());
        let rates = prices.and_then(|prices| prices.into_iter().map(Rate::from_f64).collect());
        Ok(rates.map(AuditorPrices::Series))
    }))
}
