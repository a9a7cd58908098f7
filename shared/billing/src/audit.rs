//! Findings from comparing declarations with meters over many days.
//!
//! Bills are exact, but this is statistics, in floating point. It never changes a bill.

mod declarations;
mod departure;
mod evidence;
mod history;
mod notes;
mod sales;
mod summary;

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::Serialize;
use wattcommons_model::{HouseholdId, MemberNumber, Overflow};

use crate::{DayPlan, Readings};
use history::History;
use sales::Calls;
use summary::HomeDay;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Finding {
    /// `None` for a finding about the operator or the whole community.
    pub household: Option<HouseholdId>,
    pub kind: String,
    pub level: Level,
    pub explanation: String,
    pub days: Vec<Date>,
    /// What the home saved, in currency. Negative if it lost.
    pub gain: Option<f64>,
    /// What the other homes paid for it, in currency. Negative if they profited.
    pub harm: Option<f64>,
}

/// The gravest comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Level {
    /// The record shows a broken rule.
    Proof,
    /// A pattern that honest error does not explain.
    Suspicion,
    Note,
}

/// Gathers days in any order, keeping an hourly summary of each home's day.
#[derive(Clone, Debug, Default)]
pub struct Patterns {
    currencies: BTreeMap<Date, String>,
    /// Each holder of an id is judged by their own days.
    homes: BTreeMap<(HouseholdId, MemberNumber), BTreeMap<Date, HomeDay>>,
    calls: BTreeMap<Date, Calls>,
}

impl Patterns {
    /// A day with no readings adds nothing. A day that is added again replaces itself.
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

    /// Takes a day out again.
    pub fn forget(&mut self, date: Date) {
        if self.currencies.remove(&date).is_some() {
            self.calls.remove(&date);
            self.homes.retain(|_, days| {
                days.remove(&date);
                !days.is_empty()
            });
        }
    }

    /// The gravest first, then by household.
    pub fn findings(&self) -> Vec<Finding> {
        let homes = History::all(&self.homes);
        // Amounts in several currencies have no sum.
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

/// Nobody is named a suspect over less than this, in currency.
const LEAST_SUM: f64 = 0.5;

/// The level of a finding about this much money, and why it was lowered, as a sentence that follows another.
fn by_sum(level: Level, sum: f64) -> (Level, &'static str) {
    match level {
        Level::Suspicion if sum.abs() < LEAST_SUM => {
            (Level::Note, " The sum is too small to suspect anyone over.")
        }
        _ => (level, ""),
    }
}

/// An estimate, to the cent that its explanation shows.
fn to_cent(amount: f64) -> f64 {
    // Adding zero turns −0 into 0.
    (amount * 100.0).round() / 100.0 + 0.0
}
