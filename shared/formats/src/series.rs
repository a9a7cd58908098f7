//! Prices, temperatures and other values over time.

use std::path::Path;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use wattcommons_model::Day;

use crate::error::Fault;
use crate::{FormatError, Mapping};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Price,
    Temperature,
    Other,
}

#[derive(Clone, Debug)]
pub struct Series {
    name: String,
    quantity: Quantity,
    currency: Option<String>,
    points: Vec<(i64, f64)>,
}

pub fn read_series(
    path: &Path,
    quantity: Quantity,
    _zone: &TimeZone,
    _mapping: &Mapping,
) -> Result<Series, FormatError> {
    let name = path.display().to_string();
    let rows = csv::Reader::from_path(path)
        .map_err(|error| Fault::new(error.to_string(), "Check the path").in_file(&name))?;
    let mut points = Vec::new();
    for (line, row) in (2..).zip(rows.into_records()) {
        let point = row.ok().and_then(|row| {
            Some((
                row.get(0)?.parse::<Timestamp>().ok()?.as_second(),
                row.get(1)?.parse().ok()?,
            ))
        });
        points.push(point.ok_or_else(|| {
            Fault::new("the row cannot be read", "Write timestamp,value")
                .at(line)
                .in_file(&name)
        })?);
    }
    points.sort_by_key(|point| point.0);
    Ok(Series {
        name,
        quantity,
        currency: None,
        points,
    })
}

impl Series {
    pub fn on(&self, day: &Day) -> Result<Vec<f64>, FormatError> {
        (0..day.slots())
            .map(|slot| {
                let at = day.slot_start(slot).as_second();
                let after = self.points.partition_point(|point| point.0 <= at);
                let (from, value) = *self.points[..after].last().ok_or_else(|| {
                    Fault::new(format!("no value for {}", day.stamp(slot)), "Add it")
                        .in_file(&self.name)
                })?;
                Ok(match (self.quantity, self.points.get(after)) {
                    (Quantity::Temperature, Some((to, next))) => {
                        value + (next - value) * (at - from) as f64 / (to - from) as f64
                    }
                    _ => value,
                })
            })
            .collect()
    }

    pub fn currency(&self) -> Option<&str> {
        self.currency.as_deref()
    }
}
