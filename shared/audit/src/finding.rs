//! What an audit finds, and the findings that follow directly from the record.

use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Serialize;
use wattcommons_books::ClosedDay;
use wattcommons_market::Breach;
use wattcommons_model::HouseholdId;
use wattcommons_model::schema::DateText;

#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Finding {
    /// The home that the finding is about. `None` for a finding about the operator or the whole
    /// community.
    pub household: Option<HouseholdId>,
    pub kind: String,
    pub level: Level,
    pub explanation: String,
    #[schemars(with = "Vec<DateText>")]
    pub days: Vec<Date>,
    /// What the home saved, in currency. Negative if it lost.
    pub gain: Option<f64>,
    /// What the other homes paid more as a result, in currency. Negative if they profited.
    pub harm: Option<f64>,
}

/// How grave a finding is. The gravest level sorts first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Level {
    /// The record shows a broken rule.
    Proof,
    /// A pattern that honest error does not explain.
    Suspicion,
    Note,
}

pub fn contradictions(day: &ClosedDay) -> impl Iterator<Item = Finding> {
    let homes = day.market.iter().flat_map(|market| &market.contradicted);
    homes.map(|home| Finding {
            household: Some(home.clone()),
            kind: "contradictory-message".into(),
            level: Level::Proof,
            explanation: format!("On {}, {home} signed two different answers to one question; the first stood. Two agents may share its key.", day.date()),
            days: vec![day.date()],
            gain: None,
            harm: None,
        })
}

/// Turns a breach of the rules into a finding. The operator is responsible for its records, so the
/// finding blames no home.
pub(crate) fn breach_finding(breach: &Breach) -> Finding {
    proof(breach.rule.name(), breach.date, breach.to_string())
}

/// Turns the faults in settlement's own records of a day into `wrong-bill` findings.
pub(crate) fn faults_of(day: &ClosedDay) -> impl Iterator<Item = Finding> {
    (day.faults.iter()).map(|fault| proof("wrong-bill", Some(day.date()), fault.clone()))
}

pub(crate) fn proof(kind: &str, date: Option<Date>, explanation: String) -> Finding {
    Finding {
        household: None,
        kind: kind.to_owned(),
        level: Level::Proof,
        explanation,
        days: date.into_iter().collect(),
        gain: None,
        harm: None,
    }
}

pub(crate) fn note(kind: &str, explanation: String) -> Finding {
    Finding {
        level: Level::Note,
        ..proof(kind, None, explanation)
    }
}
