//! Each home's days in order. A day that a holiday or a stopped meter explains is marked as
//! excused.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use wattcommons_model::{HouseholdId, MemberNumber};

use super::evidence::{GapSample, quantile};
use super::summary::{GapTotals, HomeDaySummary};

/// A home counts as away on a day when it imports less than this fraction both of its plan and of
/// what it imports on its busy days.
const AWAY_PART: f64 = 0.6;
/// The hourly energy that a refrigerator and standby loads stay below. A home that stays below it
/// in every hour counts as quiet, whatever it uses on other days.
const STANDBY_KWH: f32 = 0.3;
/// A meter that reads only zeros counts as stopped only if the day's plan is above this. Against a
/// smaller plan, it may well be right.
const STOPPED_PLAN_KWH: f32 = 0.5;

type MembershipKey = (HouseholdId, MemberNumber);

pub(super) struct History<'a> {
    pub id: &'a HouseholdId,
    pub days: Vec<HistoryDay<'a>>,
}

pub(super) struct HistoryDay<'a> {
    pub date: Date,
    /// The date's place among all the audited dates.
    pub index: usize,
    pub day: &'a HomeDaySummary,
    pub whole: GapTotals,
    pub excuse: Option<Excuse>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Excuse {
    Away,
    MeterStopped,
}

impl<'a> History<'a> {
    pub fn all(homes: &'a BTreeMap<MembershipKey, BTreeMap<Date, HomeDaySummary>>) -> Vec<Self> {
        let dates: BTreeSet<&Date> = homes.values().flat_map(BTreeMap::keys).collect();
        let dates: Vec<&Date> = dates.into_iter().collect();
        let history = |((id, _), days): (&'a MembershipKey, &'a BTreeMap<Date, HomeDaySummary>)| {
            let used = days
                .values()
                .map(|day| imports(day, |hour| hour.metered_kwh));
            // A busy day's imports are those that a tenth of the home's days exceed. With up to ten
            // days that is the busiest day. With more, one odd day cannot make the rest look like a
            // holiday.
            let busy_kwh = -quantile(used.map(|kwh| -kwh).collect(), 0.1);
            let entry = |(date, day): (&Date, &'a HomeDaySummary)| {
                let whole = day.hours.iter().copied().sum();
                HistoryDay {
                    date: *date,
                    index: dates.partition_point(|other| *other < date),
                    day,
                    whole,
                    excuse: excuse(day, &whole, busy_kwh),
                }
            };
            let days = days.iter().map(entry).collect();
            Self { id, days }
        };
        homes.iter().map(history).collect()
    }

    pub fn dates(&self, wanted: impl Fn(&HistoryDay) -> bool) -> Vec<Date> {
        let days = self.days.iter().filter(|entry| wanted(entry));
        days.map(|entry| entry.date).collect()
    }

    /// Whether the home exports in some of these hours on over a quarter of its days. The quarter
    /// keeps one negative reading from marking it as a solar home.
    pub fn exports(&self, hours: impl Iterator<Item = usize> + Clone) -> bool {
        let exports =
            |entry: &&HistoryDay| hours.clone().any(|hour| entry.day.hours[hour].exports());
        4 * self.days.iter().filter(exports).count() > self.days.len()
    }

    /// Returns the days that count as evidence, which are those with no excuse.
    pub fn ordinary(&self) -> impl Iterator<Item = &HistoryDay<'a>> {
        self.days.iter().filter(|entry| entry.excuse.is_none())
    }
}

impl HistoryDay<'_> {
    /// Returns this day's sample for the statistical test, or `None` if `size` is zero and there is
    /// nothing to compare.
    pub fn sample(&self, gap: f64, size: f32) -> Option<GapSample> {
        (size > 0.0).then_some(GapSample {
            date: self.date,
            index: self.index,
            gap,
            size: size.into(),
            excused: self.excuse.is_some(),
        })
    }
}

fn excuse(day: &HomeDaySummary, whole: &GapTotals, busy_kwh: f64) -> Option<Excuse> {
    let every_hour = |holds: fn(f32) -> bool| day.hours.iter().all(|hour| holds(hour.metered_kwh));
    if every_hour(|kwh| kwh == 0.0) && 2.0 * whole.size_kwh > STOPPED_PLAN_KWH {
        return Some(Excuse::MeterStopped);
    }
    let used = imports(day, |hour| hour.metered_kwh);
    let below_plan = used < AWAY_PART * imports(day, |hour| hour.declared_kwh);
    let quiet = used < AWAY_PART * busy_kwh || every_hour(|kwh| kwh < STANDBY_KWH);
    (below_plan && quiet).then_some(Excuse::Away)
}

fn imports(day: &HomeDaySummary, kwh: fn(&GapTotals) -> f32) -> f64 {
    let hours = day.hours.iter();
    hours.map(|hour| f64::from(kwh(hour).max(0.0))).sum()
}
