//! The service's latest audit, with each named home's declared and metered load.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Serialize;
use wattcommons_audit::{Finding, Level};
use wattcommons_model::HouseholdId;
use wattcommons_model::schema::DateText;
use wattcommons_web::{Identity, Page};

use super::days::PageQuery;
use crate::day_summary::HourlyLoads;
use crate::state::ConsoleState;

#[derive(Serialize, JsonSchema)]
pub struct FindingsView {
    /// Whether the audit is up to date. This is false while newer days or readings are being
    /// audited.
    current: bool,
    /// The days that were audited.
    #[schemars(with = "Vec<DateText>")]
    days: Vec<Date>,
    #[serde(flatten)]
    tally: FindingCounts,
    findings: Page<FindingWithLoad>,
}

#[derive(Serialize, JsonSchema)]
pub struct FindingCounts {
    proofs: usize,
    suspicions: usize,
    notes: usize,
}

#[derive(Serialize, JsonSchema)]
pub struct FindingWithLoad {
    #[serde(flatten)]
    finding: Finding,
    /// The home's load averaged over the finding's days. Only a suspicion of one home has this.
    load: Option<MeanDay>,
}

/// A home's mean declared, baseline and metered power in each hour of local time.
#[derive(Serialize, JsonSchema)]
struct MeanDay {
    declared_kw: Vec<Option<f64>>,
    baseline_kw: Vec<Option<f64>>,
    metered_kw: Vec<Option<f64>>,
}

pub fn list(
    console: &ConsoleState,
    _: &Identity,
    PageQuery { page }: PageQuery,
) -> Result<FindingsView> {
    let audited = console.service.audited();
    let mut findings: Vec<_> = audited.findings.iter().collect();
    findings.sort_by_key(|finding| finding.level);
    let evidenced = |finding: &&Finding| {
        let days = finding.days.iter().filter(|_| is_charted(finding));
        let summaries = days.map(|date| console.cache.summary(*date));
        let summaries = summaries.collect::<Result<Vec<_>>>()?;
        Ok(FindingWithLoad::of(
            finding,
            summaries.iter().map(|it| &it.hours),
        ))
    };
    Ok(FindingsView {
        current: audited.is_current(&console.cache.books)?,
        days: audited.of.iter().flatten().map(|(date, _)| *date).collect(),
        tally: FindingCounts::of(&audited.findings),
        findings: Page::from_list(&findings, page, evidenced)?,
    })
}

fn is_charted(finding: &Finding) -> bool {
    finding.level == Level::Suspicion && finding.household.is_some()
}

impl FindingCounts {
    pub fn of(findings: &[Finding]) -> Self {
        let count = |level| findings.iter().filter(|it| it.level == level).count();
        Self {
            proofs: count(Level::Proof),
            suspicions: count(Level::Suspicion),
            notes: count(Level::Note),
        }
    }
}

impl FindingWithLoad {
    /// Removes the list of days from a finding that names a home, because gaps in the list would
    /// show when the home stood empty.
    pub fn without_a_homes_days(mut self) -> Self {
        if self.finding.household.is_some() {
            self.finding.days.clear();
        }
        self
    }

    pub fn of<'a>(
        finding: &Finding,
        days: impl Iterator<Item = &'a BTreeMap<HouseholdId, HourlyLoads>>,
    ) -> Self {
        let days = days.filter_map(|homes| homes.get(finding.household.as_ref()?));
        let days: Vec<&HourlyLoads> = days.collect();
        let mean = |which: usize| {
            let hour = |hour: usize| {
                let read = days.iter().map(|day| f64::from(day.0[hour][which]));
                let read: Vec<f64> = read.filter(|kw| kw.is_finite()).collect();
                let mean = read.iter().sum::<f64>() / read.len() as f64;
                mean.is_finite().then(|| (mean * 1e3).round() / 1e3)
            };
            (0..24).map(hour).collect()
        };
        Self {
            finding: finding.clone(),
            load: (is_charted(finding) && !days.is_empty()).then(|| MeanDay {
                declared_kw: mean(0),
                baseline_kw: mean(1),
                metered_kw: mean(2),
            }),
        }
    }
}
