//! The charges on a month's peak, which belong to a period and not to a day. A period that holds part
//! of a month pays that part of the charge on the peak within it.

use std::collections::BTreeMap;

use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Serialize;
use wattcommons_model::schema::DateText;
use wattcommons_model::{Exact, Wh};

use crate::DayPeak;

/// The days of one payer on which a peak is charged for, by the first day of their month.
#[derive(Clone, Debug, Default)]
pub(super) struct MonthlyPeaks(BTreeMap<Date, Vec<DayPeak>>);

/// The peak on which one month's charge rests.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct PeakLine {
    /// The month's first day.
    #[schemars(with = "DateText")]
    pub month: Date,
    /// Whether the peak is the whole community's, and not the member's own.
    pub community: bool,
    pub peak_kw: f64,
    /// The power that is charged for, which is above the peak where the contract has a minimum.
    pub charged_kw: f64,
    /// How many of the month's days the period holds.
    pub days: usize,
}

/// An amount in millionths, and what it would have been with no planning.
pub(super) type Amounts = [i128; 2];

impl MonthlyPeaks {
    pub fn add(&mut self, date: Date, peak: Option<DayPeak>) {
        if let Some(peak) = peak {
            self.0.entry(date.first_of_month()).or_default().push(peak);
        }
    }

    /// Returns each month's peak and its charge.
    pub fn charges(&self, community: bool) -> impl Iterator<Item = (PeakLine, Amounts)> {
        self.0.iter().map(move |(month, days)| {
            let highest = |watts: fn(&DayPeak) -> u64| days.iter().map(watts).fold(0, u64::max);
            let peaks = [highest(|it| it.watts), highest(|it| it.unplanned_watts)];
            let amount = |watts: u64| {
                // The terms and the readings are within limits, under which no charge overflows.
                let each = days.iter().flat_map(|day| day.charge.amount(watts));
                let whole = i128::from(month.days_in_month()) * Exact::PER_MONEY;
                (each.map(|it| it.0).sum::<i128>() + whole / 2) / whole
            };
            let kw = |watts: u64| Wh(watts as i64).kwh();
            let line = PeakLine {
                month: *month,
                community,
                peak_kw: kw(peaks[0]),
                charged_kw: kw(peaks[0].max(highest(|it| it.charge.least_w))),
                days: days.len(),
            };
            (line, peaks.map(amount))
        })
    }
}
