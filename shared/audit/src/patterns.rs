//! Findings from comparing declarations with meters over many days.
//!
//! Bills are exact, but the audit is statistics in floating point, so it never changes a bill.

mod declarations;
mod departure;
mod evidence;
mod history;
mod notes;
mod sales;
mod summary;

use std::collections::BTreeMap;

use jiff::civil::Date;
use wattcommons_billing::{DayPlan, Readings};
use wattcommons_model::{HouseholdId, MemberNumber, Overflow};

use crate::{Finding, Level};
use history::History;
use sales::Calls;
use summary::HomeDaySummary;

/// Collects days in any order for the audit, and keeps an hourly summary of each home's day.
#[derive(Clone, Debug, Default)]
pub struct Patterns {
    currencies: BTreeMap<Date, String>,
    /// The daily summaries by membership, so that each holder of an id is judged by their own days
    /// only.
    homes: BTreeMap<(HouseholdId, MemberNumber), BTreeMap<Date, HomeDaySummary>>,
    calls: BTreeMap<Date, Calls>,
}

impl Patterns {
    /// Adds a day to the audit, and replaces it if it was added before. A day with no readings is
    /// ignored.
    pub fn add(&mut self, plan: &DayPlan, readings: &Readings) -> Result<(), Overflow> {
        let date = plan.terms.day.date();
        if readings.is_empty() {
            return Ok(());
        }
        let (days, calls) = (
            summary::summarise(plan, readings)?,
            Calls::of(plan, readings)?,
        );
        self.forget(date);
        self.calls.extend(calls.map(|calls| (date, calls)));
        self.currencies.insert(date, plan.terms.currency.clone());
        for ((id, home), day) in plan.households.iter().zip(days) {
            let days = self.homes.entry((id.clone(), home.membership)).or_default();
            days.insert(date, day);
        }
        Ok(())
    }

    /// Removes a day that was added.
    pub fn forget(&mut self, date: Date) {
        if self.currencies.remove(&date).is_some() {
            self.calls.remove(&date);
            self.homes.retain(|_, days| {
                days.remove(&date);
                !days.is_empty()
            });
        }
    }

    /// Returns the findings over all added days, the gravest first and then by household.
    pub fn findings(&self) -> Vec<Finding> {
        let homes = History::all(&self.homes);
        // Amounts in different currencies cannot be added, so findings state money only if all days
        // share one currency.
        let mut currencies = self.currencies.values().map(String::as_str);
        let currency = currencies
            .next()
            .filter(|first| currencies.all(|it| it == *first));

        let mut findings = departure::findings(&homes, currency);
        let departed = findings.iter().filter(|f| f.level == Level::Suspicion);
        let departed = departed.filter_map(|f| f.household.clone()).collect();
        findings.extend(declarations::findings(&homes, &departed, currency));
        findings.extend(declarations::understated_baselines(&homes, currency));
        findings.extend(declarations::steered_prices(&homes, currency));
        findings.extend(sales::findings(&homes, &self.calls, currency));
        findings.extend(declarations::shared_bias(&homes));
        findings.extend(homes.iter().flat_map(notes::findings));
        findings.sort_by(|a, b| (a.level, &a.household).cmp(&(b.level, &b.household)));
        findings
    }
}

/// A suspicion about less money than this, in currency, is lowered to a note.
const LEAST_SUM: f64 = 0.5;

/// Lowers a suspicion to a note if `sum` is under `LEAST_SUM`. Returns the level, and a sentence to
/// append to the explanation, which is empty if the level stays.
fn level_for_sum(level: Level, sum: f64) -> (Level, &'static str) {
    match level {
        Level::Suspicion if sum.abs() < LEAST_SUM => {
            (Level::Note, " The sum is too small to suspect anyone over.")
        }
        _ => (level, ""),
    }
}

/// Rounds an estimate to the cent, so that it matches the amount in the finding's explanation.
fn to_cent(amount: f64) -> f64 {
    // Adding zero turns −0 into 0.
    (amount * 100.0).round() / 100.0 + 0.0
}
