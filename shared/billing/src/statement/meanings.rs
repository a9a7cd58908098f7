//! The sentence that explains each line of a bill.

use std::collections::BTreeMap;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};
use wattcommons_model::{Bill, Billing, LineKind, Mechanism, Penalty, PriceBasis, Terms};

use super::{Method, Statement};
use crate::DayBills;

/// The sentence that explains each line of a bill. A line that the rules always leave at zero has
/// none, and is not shown. Flattened into a JSON object, the sentences appear in order as
/// `meanings`, and by kind as `meaning_of`.
#[derive(Clone, Debug, Default)]
pub struct Meanings(pub BTreeMap<LineKind, String>);

const SHARED_TRADES_MEANING: &str = "Your share of what the community paid or took in trades.";
const TRADES_MEANING: &str = "What you pay in trades, less what you earn for the energy that your meter shows you delivered.";
const RESIDUAL_MEANING: &str = "Your share, by energy taken, of the gap between the supplier's bill and all that members were charged.";
const QUORUM_MEANING: &str =
    "unless the homes in the market planned under a quarter of the imports.";

impl Meanings {
    pub fn of_day(terms: &Terms, bills: &DayBills, bill: &Bill) -> Self {
        let kinds = bill.lines.iter().map(|line| line.kind);
        Self::of(kinds, &[Method::of(terms, bills)], bills.has_deals())
    }

    fn of(
        kinds: impl Iterator<Item = LineKind>,
        methods: &[Method],
        shares_in_trades: bool,
    ) -> Self {
        let per_slot = methods.iter().any(|method| method.billing == Billing::Pts);
        let meaning = |kind| match kind {
            LineKind::Penalty | LineKind::Residual if !per_slot && !shares_in_trades => None,
            LineKind::Energy => Some(explained(methods, energy_meaning)),
            LineKind::Penalty => Some(explained(methods, penalty_meaning)),
            LineKind::Residual => Some(residual_meaning(methods, per_slot, shares_in_trades)),
            LineKind::Trades => Some(TRADES_MEANING.into()),
        };
        Self(
            kinds
                .filter_map(|kind| Some((kind, meaning(kind)?)))
                .collect(),
        )
    }
}

impl Statement {
    /// Returns the sentences that explain the statement's lines, for the rules of all of its days.
    pub fn meanings(&self) -> Meanings {
        let kinds = self.lines.lines.iter().map(|line| line.kind);
        Meanings::of(kinds, &self.methods, self.shares_in_trades)
    }
}

impl Serialize for Meanings {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(None)?;
        map.serialize_entry("meanings", &self.0.values().collect::<Vec<_>>())?;
        map.serialize_entry("meaning_of", &self.0)?;
        map.end()
    }
}

/// Returns the sentence for one line, or more than one if the community changed its rules within
/// the period.
fn explained(methods: &[Method], meaning: fn(Method) -> String) -> String {
    let mut sentences = Vec::new();
    for method in methods {
        let sentence = meaning(*method);
        if !sentences.contains(&sentence) {
            sentences.push(sentence);
        }
    }
    if sentences.len() > 2 {
        return "The rules changed within this period. A single day's statement explains that day's.".into();
    }
    sentences.join(" On other days: ")
}

fn energy_meaning(method: Method) -> String {
    match (method.billing, method.rules.prices) {
        _ if method.priced_by == Some(Mechanism::ReverseStackelberg) => {
            "What your energy in each time slot adds to the supplier's bill, with the others at their targets."
        }
        _ if method.is_one_shot() => {
            "Your energy in each time slot, at the market's price, or at the flat price if you opted out."
        }
        _ if method.priced_by.is_some() => {
            "Your energy in each time slot, at the price that the market set for you the day before."
        }
        (Billing::Pts, PriceBasis::ExAnte) => {
            "Your energy in each time slot, at the price set by what the community planned to use."
        }
        (Billing::Pts, PriceBasis::ExPost) => {
            "Your energy in each time slot, at the price set by what the community really used."
        }
        (Billing::Ptc, _) => "Your share of the supplier's bill, by the energy that you took.",
        (Billing::PtcFixed, _) => {
            "Your share of the supplier's bill, by the energy that you forecast before any planning."
        }
    }
    .into()
}

fn penalty_meaning(method: Method) -> String {
    let how = match (method.billing, method.rules.penalty) {
        (Billing::Pts, Penalty::Proportional(rate)) => {
            format!("{} times what the gap does to your price", rate.to_f64())
        }
        (Billing::Pts, Penalty::Quadratic(rate)) => {
            format!(
                "{} times the square of each slot's gap in kWh",
                rate.to_f64()
            )
        }
        (Billing::Pts, Penalty::Absolute(rate)) => format!("{} for each kWh", rate.to_f64()),
        _ => return "Nothing is charged for leaving the plan.".into(),
    };
    let than = if method.is_one_shot() {
        "you declared, unless you opted out"
    } else {
        "planned"
    };
    format!("For using more or less than {than}: {how}. Members get it back in the residual.")
}

fn residual_meaning(methods: &[Method], per_slot: bool, shares_in_trades: bool) -> String {
    let residual: String = match (per_slot, shares_in_trades) {
        (true, false) => RESIDUAL_MEANING.into(),
        (true, true) => format!("{RESIDUAL_MEANING} It pays for the community's trades."),
        (false, _) => SHARED_TRADES_MEANING.into(),
    };
    if !methods.iter().any(Method::is_one_shot) {
        return residual;
    }
    let part = match shares_in_trades {
        true => "shares only in the trades",
        false => "has none",
    };
    format!("{residual} A home that opted out {part}, {QUORUM_MEANING}")
}
