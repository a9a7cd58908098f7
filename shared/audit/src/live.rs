//! The live audit of the latest days. Only a day that has changed is read again.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_billing::SharingTotals;
use wattcommons_books::{Books, ClosedDay, DayStamp};
use wattcommons_model::{BillStatus, Money};

use crate::finding::{breach_finding, faults_of};
use crate::{Finding, Patterns, contradictions};

pub const AUDITED_DAYS: usize = 28;
/// The plan's error is taken over this many days, so that one surprise in the weather does not count for much.
const PLAN_ERROR_DAYS: usize = 7;

/// The result of the latest audit.
#[derive(Default)]
pub struct Audited {
    pub of: Option<Vec<(Date, DayStamp)>>,
    pub findings: Vec<Finding>,
    /// The days whose game broke a rule.
    pub broken_days: Vec<Date>,
    /// The end of the oldest day whose bills are not final.
    pub unsettled_since: Option<Timestamp>,
    pub statuses: Vec<BillStatus>,
    pub held: usize,
    /// The sharing on the latest day that has readings, and what the members saved on it.
    pub sharing: (SharingTotals, Money),
    /// How far the community's load was from its day-ahead plan, as a share of the energy that the meters
    /// counted in either direction. It is NaN if none of the latest days has both a market and readings.
    pub plan_error: f64,
}

#[derive(Default)]
pub struct Auditor {
    patterns: Patterns,
    days: BTreeMap<Date, AuditedDay>,
}

struct AuditedDay {
    stamp: DayStamp,
    findings: Vec<Finding>,
    /// The status of the day's bills and the time at which the day ends, or `None` if its game
    /// broke a rule.
    billed: Option<(BillStatus, Timestamp)>,
    held: usize,
    /// The day's sharing and its saving, if it has readings.
    sharing: Option<(SharingTotals, Money)>,
    plan_gap: Option<[f64; 2]>,
}

/// The days that an audit would cover now.
pub fn due(books: &Books) -> Result<Vec<(Date, DayStamp)>> {
    let mut dates = books.closed_dates()?;
    dates.drain(..dates.len().saturating_sub(AUDITED_DAYS));
    dates
        .into_iter()
        .map(|date| Ok((date, books.stamp(date)?)))
        .collect()
}

impl Audited {
    /// Whether the audit has seen the books as they are now.
    pub fn is_current(&self, books: &Books) -> Result<bool> {
        Ok(self.of.as_ref() == Some(&due(books)?))
    }
}

impl Auditor {
    pub fn audit(&mut self, books: &Books, due: Vec<(Date, DayStamp)>) -> Result<Audited> {
        self.days.retain(|date, day| {
            let is_current = due.contains(&(*date, day.stamp));
            if !is_current {
                self.patterns.forget(*date);
            }
            is_current
        });
        for (date, stamp) in &due {
            if !self.days.contains_key(date) {
                let day = self.read(books, *date, *stamp)?;
                self.days.insert(*date, day);
            }
        }
        let (days, billed) = (
            self.days.values(),
            self.days.values().filter_map(|day| day.billed),
        );
        let of_days = days.clone().flat_map(|day| day.findings.iter().cloned());
        let spoilt = self.days.iter().filter(|(_, day)| day.billed.is_none());
        let gaps = days
            .clone()
            .rev()
            .filter_map(|day| day.plan_gap)
            .take(PLAN_ERROR_DAYS);
        let [gap, metered] = gaps.fold([0.0; 2], |sum, it| [sum[0] + it[0], sum[1] + it[1]]);
        Ok(Audited {
            plan_error: gap / metered,
            of: Some(due),
            findings: of_days.chain(self.patterns.findings()).collect(),
            broken_days: spoilt.map(|(date, _)| *date).collect(),
            unsettled_since: billed
                .clone()
                .find(|it| it.0 != BillStatus::Final)
                .map(|(_, end)| end),
            statuses: billed.map(|(status, _)| status).collect(),
            sharing: days
                .clone()
                .rev()
                .find_map(|day| day.sharing.clone())
                .unwrap_or_default(),
            held: days.map(|day| day.held).sum(),
        })
    }

    fn read(&mut self, books: &Books, date: Date, stamp: DayStamp) -> Result<AuditedDay> {
        let (mut sharing, mut plan_gap) = (None, None);
        let (findings, billed, held) = match books.day(date)? {
            Err(breach) => (vec![breach_finding(&breach)], None, 0),
            Ok(day) => {
                let (bills, slots) = (day.bills()?, &day.plan.terms.day);
                self.patterns.add(&day.plan, &day.readings)?;
                sharing = (bills.status != BillStatus::Planned)
                    .then(|| (SharingTotals::of(&bills), bills.saving()));
                plan_gap = gap_to_plan(&day);
                let void = day.void_trades.iter().map(breach_finding);
                (
                    contradictions(&day)
                        .chain(void)
                        .chain(faults_of(&day))
                        .collect(),
                    Some((bills.status, slots.slot_start(slots.slots()))),
                    bills.households.values().map(|it| it.held.len()).sum(),
                )
            }
        };
        Ok(AuditedDay {
            stamp,
            findings,
            billed,
            held,
            sharing,
            plan_gap,
        })
    }
}

/// Returns the summed gap between the community's plan and its meters, and the energy that they counted, in kWh.
/// Slots with no reading count in neither.
fn gap_to_plan(day: &ClosedDay) -> Option<[f64; 2]> {
    day.market.as_ref()?;
    let (mut gaps, mut metered) = (vec![0.0; day.plan.terms.day.slots()], 0.0);
    for (id, declared) in &day.plan.households {
        let read = day.readings.of(id).into_iter().flatten();
        for ((gap, planned), reading) in gaps.iter_mut().zip(&declared.load).zip(read) {
            if let Some(reading) = reading {
                *gap += reading.energy.kwh() - planned.kwh();
                metered += reading.energy.kwh().abs();
            }
        }
    }
    (metered > 0.0).then(|| [gaps.iter().map(|it| f64::abs(*it)).sum(), metered])
}
