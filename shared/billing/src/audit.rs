//! Findings from comparing declarations with meters over many days.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::Serialize;
use wattcommons_model::{HouseholdId, Overflow};

use crate::dates::listed;
use crate::metered::{Metered, Source};
use crate::{DayPlan, Readings};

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

#[derive(Clone, Debug, Default)]
pub struct Patterns {
    held: BTreeMap<HouseholdId, Vec<Date>>,
}

impl Patterns {
    pub fn add(&mut self, plan: &DayPlan, readings: &Readings) -> Result<(), Overflow> {
        for (id, home) in plan.households.keys().zip(Metered::all(plan, readings)?) {
            if home.slots(Source::Held).next().is_some() {
                let days = self.held.entry(id.clone()).or_default();
                days.push(plan.terms.day.date());
            }
        }
        Ok(())
    }

    pub fn findings(&self) -> Vec<Finding> {
        let note = |(id, days): (&HouseholdId, &Vec<Date>)| Finding {
            household: Some(id.clone()),
            kind: "meter-fault".into(),
            level: Level::Note,
            explanation: format!(
                "Implausible readings are held for review on {}.",
                listed(days)
            ),
            days: days.clone(),
            gain: None,
            harm: None,
        };
        self.held.iter().map(note).collect()
    }
}
