//! Finds homes that, under `ptc`, leave their plan in a way that lowers their own bill and raises
//! the others'.

use wattcommons_feedback::count;

use super::evidence::{GapEvidence, GapSeries, GapThresholds, weigh};
use super::history::{History, HistoryDay};
use super::summary::HOURS;
use super::{level_for_sum, to_cent};
use crate::{Finding, Level};

/// The thresholds for the harm to the other homes, relative to the home's own bill.
const HARM: GapThresholds = GapThresholds {
    floor: 0.03,
    caution: 14.0,
    errors: 4.0,
    rarity: 28.0,
};

pub(super) fn findings(homes: &[History], currency: Option<&str>) -> Vec<Finding> {
    let series: Vec<GapSeries> = homes.iter().map(series).collect();
    let weighed = homes.iter().zip(weigh(&series, &HARM));
    weighed
        .filter_map(|(home, evidence)| finding(home, evidence?, currency))
        .collect()
}

fn series(home: &History) -> GapSeries {
    let sample = |entry: &HistoryDay| {
        let departure = entry.day.departure?;
        entry.sample(departure.harm.into(), departure.own_bill)
    };
    GapSeries {
        samples: home.days.iter().filter_map(sample).collect(),
        exports: home.exports(0..HOURS),
    }
}

fn finding(home: &History, evidence: GapEvidence, currency: Option<&str>) -> Option<Finding> {
    let days = home.ordinary().filter_map(|entry| entry.day.departure);
    let (gain, harm) = days.fold((0.0, 0.0), |(gain, harm), day| {
        (gain + f64::from(day.gain), harm + f64::from(day.harm))
    });
    let (gain, harm) = (to_cent(gain), to_cent(harm));
    if evidence.gap <= 0.0 || harm <= 0.0 {
        return None;
    }
    let amount = |amount: f64| match currency {
        Some(currency) => format!("{:.2} {currency} ", amount.abs()),
        None => String::new(),
    };
    // A departure that saves the home nothing is only a note. It is carelessness, or has a gain
    // that no bill shows.
    let (level, own) = if gain > 0.0 {
        (evidence.level(), format!("it paid {}less", amount(gain)))
    } else {
        (Level::Note, "it saved nothing itself".into())
    };
    let (level, too_small) = level_for_sum(level, harm.max(gain));
    Some(Finding {
        household: Some(home.id.clone()),
        kind: "plan-departure".into(),
        level,
        explanation: format!(
            "{} left its plan in a way that raised the others' bills on {} of {}. Against keeping to the plan, \
             with the other meters unchanged, the others paid {}more and {own}.{too_small}{}",
            home.id,
            evidence.days.len(),
            count(evidence.compared_days, "day"),
            amount(harm),
            evidence.caveat(),
        ),
        days: evidence.days,
        gain: currency.map(|_| gain),
        harm: currency.map(|_| harm),
    })
}
