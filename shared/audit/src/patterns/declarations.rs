//! Finds homes that persistently declare too much or too little: for the whole day, in chosen
//! slots, or in their baseline.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use wattcommons_feedback::count;
use wattcommons_model::HouseholdId;

use super::evidence::{Doubt, GapEvidence, GapSeries, GapThresholds, weigh, weigh_alone};
use super::history::{History, HistoryDay};
use super::summary::{GapTotals, HOURS};
use super::{level_for_sum, to_cent};
use crate::{Finding, Level};

const WHOLE_DAY: GapThresholds = GapThresholds {
    floor: 0.14,
    caution: 14.0,
    errors: 2.5,
    rarity: 28.0,
};
/// The thresholds for a part of the day. They are higher than `WHOLE_DAY`, because a few hours are
/// harder to forecast, and because so many parts are tried.
const PART_OF_DAY: GapThresholds = GapThresholds {
    floor: 0.25,
    caution: 28.0,
    errors: 4.5,
    rarity: 77.0,
};
const WINDOW_HOURS: [usize; 7] = [1, 2, 3, 4, 6, 8, 12];
/// A gap gives no finding if it is under this many kWh a day, or under `LEAST_PART` of the home's
/// energy.
const LEAST_DAILY_KWH: f64 = 0.2;
const LEAST_PART: f64 = 0.03;

/// Returns at most one finding of over-declaration and one of under-declaration for each home. A
/// home in `departed` already has a finding for moving its load, so only its whole day is judged.
pub(super) fn findings(
    homes: &[History],
    departed: &BTreeSet<HouseholdId>,
    currency: Option<&str>,
) -> Vec<Finding> {
    let mut cases: Vec<Vec<GapCase>> = vec![Vec::new(); homes.len()];
    for view in ComparedLoad::of_plan() {
        for (index, case) in view.cases(homes) {
            if view == ComparedLoad::Whole || !departed.contains(homes[index].id) {
                cases[index].push(case);
            }
        }
    }
    let mut findings = Vec::new();
    for (home, cases) in homes.iter().zip(cases) {
        let (over, under): (Vec<_>, Vec<_>) = cases.into_iter().partition(GapCase::is_over);
        let best = [over, under].into_iter().filter_map(best_case);
        findings.extend(best.map(|case| case.finding(home, currency)));
    }
    findings
}

/// Finds baselines that are steadily below the meter. Under `ptc-fixed` the baseline sets a home's
/// share of the cost, so a low one pays even with a true plan.
pub(super) fn understated_baselines(homes: &[History], currency: Option<&str>) -> Vec<Finding> {
    let cases = ComparedLoad::Baseline.cases(homes).into_iter();
    let low = cases.filter(|(_, case)| !case.is_over());
    low.map(|(index, case)| case.finding(&homes[index], currency))
        .collect()
}

/// Finds false first declarations in a one-shot market, where they set the prices and carry no
/// penalty. A home can lower its prices by declaring too little, or by declaring exports that it
/// makes up for in other slots.
pub(super) fn steered_prices(homes: &[History], currency: Option<&str>) -> Vec<Finding> {
    let cases = |gross| {
        let cases = ComparedLoad::First { gross }.cases(homes).into_iter();
        cases.filter(move |(_, case)| case.is_over() == gross)
    };
    let by_home: BTreeMap<usize, GapCase> = cases(true).chain(cases(false)).collect();
    let finding = |(index, case): (usize, GapCase)| case.finding(&homes[index], currency);
    by_home.into_iter().map(finding).collect()
}

/// Returns a note if over a quarter of the homes err in the same direction. Such a gap singles out
/// none of them, but the manager should know of it.
pub(super) fn shared_bias(homes: &[History]) -> Vec<Finding> {
    let alone = |home| weigh_alone(&ComparedLoad::Whole.series(home), &WHOLE_DAY);
    let biased = homes.iter().filter_map(alone);
    let steady = biased.filter(|evidence| evidence.doubt != Some(Doubt::FewDays));
    let (over, under): (Vec<_>, Vec<_>) = steady.partition(|evidence| evidence.gap > 0.0);
    let note = |(biased, way): (Vec<GapEvidence>, &str)| {
        let days: BTreeSet<_> = biased.iter().flat_map(|one| one.days.clone()).collect();
        (biased.len() > (homes.len() / 4).max(2)).then(|| Finding {
            household: None,
            kind: "shared-bias".into(),
            level: Level::Note,
            explanation: format!(
                "{} of {} homes steadily declared {way} than they used. The weather or a shared forecast \
                 would do that, and so would homes that agreed to lie: the meters cannot tell which.",
                biased.len(),
                homes.len()
            ),
            days: days.into_iter().collect(),
            gain: None,
            harm: None,
        })
    };
    let ways = [(over, "more"), (under, "less")];
    ways.into_iter().filter_map(note).collect()
}

/// The declared load, or the part of the day, that is compared with the meter.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ComparedLoad {
    Whole,
    Window { from: usize, hours: usize },
    Dearest,
    Cheapest,
    Baseline,
    First { gross: bool },
}

#[derive(Clone)]
struct GapCase {
    view: ComparedLoad,
    evidence: GapEvidence,
    /// The sums over the compared days.
    tally: GapTotals,
}

impl ComparedLoad {
    fn of_plan() -> impl Iterator<Item = Self> {
        let windows = |hours| (0..HOURS).map(move |from| Self::Window { from, hours });
        let others = [Self::Whole, Self::Dearest, Self::Cheapest];
        (others.into_iter()).chain(WINDOW_HOURS.into_iter().flat_map(windows))
    }

    /// Returns a case for each home whose gap in this view passes the thresholds, with the home's
    /// index.
    fn cases(self, homes: &[History]) -> Vec<(usize, GapCase)> {
        let series: Vec<GapSeries> = homes.iter().map(|home| self.series(home)).collect();
        let bar = match self {
            Self::Whole | Self::Baseline | Self::First { .. } => &WHOLE_DAY,
            _ => &PART_OF_DAY,
        };
        let case = |(index, evidence): (usize, Option<GapEvidence>)| {
            let (home, evidence) = (&homes[index], evidence?);
            let tally: GapTotals = home.ordinary().map(|entry| self.tally(entry)).sum();
            let energy: f32 = home.ordinary().map(|entry| entry.whole.size_kwh).sum();
            let least = (LEAST_DAILY_KWH * evidence.compared_days as f64)
                .max(LEAST_PART * f64::from(energy));
            let material = tally.gap_kwh() * evidence.gap.signum() >= least;
            let view = self;
            material.then_some((
                index,
                GapCase {
                    view,
                    evidence,
                    tally,
                },
            ))
        };
        let weighed = weigh(&series, bar).into_iter().enumerate();
        weighed.filter_map(case).collect()
    }

    fn series(self, home: &History) -> GapSeries {
        let sample = |entry: &HistoryDay| {
            let tally = self.tally(entry);
            entry.sample(tally.gap_kwh(), tally.size_kwh)
        };
        let hours = match self {
            Self::Window { from, hours } => window(from, hours),
            _ => window(0, HOURS),
        };
        GapSeries {
            samples: home.days.iter().filter_map(sample).collect(),
            exports: home.exports(hours),
        }
    }

    fn tally(self, entry: &HistoryDay) -> GapTotals {
        match self {
            Self::Whole => entry.whole,
            Self::Window { from, hours } => {
                window(from, hours).map(|hour| entry.day.hours[hour]).sum()
            }
            Self::Dearest => entry.day.dearest,
            Self::Cheapest => entry.day.cheapest,
            Self::Baseline => entry.day.baseline.unwrap_or_default(),
            Self::First { gross } => entry.day.first.unwrap_or_default()[usize::from(gross)],
        }
    }
}

fn window(from: usize, hours: usize) -> impl Iterator<Item = usize> + Clone {
    (from..from + hours).map(|hour| hour % HOURS)
}

/// Picks the one case to report for a home. Among the gravest cases, that is the part of the day
/// that explains the gap best, or the whole day if the other hours have much the same gap.
fn best_case(mut cases: Vec<GapCase>) -> Option<GapCase> {
    let level = cases.iter().map(|case| case.level().0).min()?;
    cases.retain(|case| case.level().0 == level);
    let whole = cases
        .iter()
        .find(|case| case.view == ComparedLoad::Whole)
        .cloned();
    let fit = |case: &GapCase| case.evidence.gap.powi(2) * case.evidence.size;
    let best = cases.into_iter().max_by(|a, b| fit(a).total_cmp(&fit(b)))?;
    let spreads = |whole: &GapCase| {
        let (whole, part) = (&whole.evidence, &best.evidence);
        let rest = whole.gap.abs() * whole.size - part.gap.abs() * part.size;
        rest > part.gap.abs() * (whole.size - part.size) / 3.0
    };
    Some(whole.filter(spreads).unwrap_or(best))
}

impl GapCase {
    fn is_over(&self) -> bool {
        self.evidence.gap > 0.0
    }

    /// Returns the case's level, as `level_for_sum` does. The sum at stake is the worth of the misdeclared
    /// energy, or the gain if that is larger, since a lie can lose money and still shift the
    /// others' plans.
    fn level(&self) -> (Level, &'static str) {
        let sum = self.tally.gap_worth.abs().max(self.tally.gain.abs());
        level_for_sum(self.evidence.level(), sum.into())
    }

    fn finding(self, home: &History, currency: Option<&str>) -> Finding {
        let Self {
            view,
            evidence,
            tally,
        } = &self;
        let kind = match view {
            ComparedLoad::Baseline => "understated-baseline",
            ComparedLoad::First { .. } => "price-steering",
            _ if self.is_over() => "over-declaration",
            _ => "under-declaration",
        };
        let ratio = match tally.declared_kwh / tally.metered_kwh {
            ratio if ratio.is_finite() && ratio > 0.0 => format!(" ({ratio:.2} times as much)"),
            _ => String::new(),
        };
        let others = match evidence.usual_gap.map(percent) {
            None => String::new(),
            Some(gap) if gap.abs() < 1.0 => " A typical home was within 1%.".into(),
            Some(gap) => format!(" A typical home was off by {gap:+.0}%."),
        };
        let (gain, (level, too_small)) = (to_cent(tally.gain.into()), self.level());
        let worth = currency.map_or_else(String::new, |currency| {
            format!(" The gap is worth {:.2} {currency}.", tally.gap_worth.abs())
        });
        let money = currency.map(|currency| self.money(home, gain, currency));
        Finding {
            household: Some(home.id.clone()),
            kind: kind.into(),
            level,
            explanation: format!(
                "{} declared {:.1} kWh {view}, against {:.1} kWh on its meter{ratio}. It was too {} on {} of {}.{others}{worth}{too_small}{}{}",
                home.id,
                tally.declared_kwh,
                tally.metered_kwh,
                if self.is_over() { "high" } else { "low" },
                evidence.days.len(),
                count(evidence.compared_days, "day"),
                evidence.caveat(),
                money.unwrap_or_default(),
            ),
            days: evidence.days.clone(),
            // The meters fix the community's cost, so what one home saves the others pay.
            gain: currency.map(|_| gain),
            harm: currency.map(|_| gain),
        }
    }

    fn money(&self, home: &History, gain: f64, currency: &str) -> String {
        const UNSEEN: &str = "What the others lost by planning around it is not on the record.";
        let plan_is_billed = home.days.iter().any(|entry| entry.day.per_time_slot);
        if self.view != ComparedLoad::Baseline && !plan_is_billed {
            return format!(
                " Plans do not enter this community's bills, so it gained nothing directly. {UNSEEN}"
            );
        }
        let outcome = if gain > 0.0 {
            format!("it gained {gain:.2} {currency}, which the others paid")
        } else if gain < 0.0 {
            format!("it lost {:.2} {currency}, which went to the others", -gain)
        } else {
            "it gained nothing".into()
        };
        let penalty = match to_cent(self.tally.penalty.into()) {
            0.0 => String::new(),
            paid => format!(
                " That counts {paid:.2} {currency} of penalties, some of which honest error would also pay."
            ),
        };
        let unseen = match self.view {
            ComparedLoad::Baseline => String::new(),
            _ => format!(" {UNSEEN}"),
        };
        format!(
            " Against declaring just what it used, with the other plans unchanged, {outcome}.{penalty}{unseen}"
        )
    }
}

/// Converts a relative gap `(ê − e) / ((ê + e)/2)` to a whole percentage of `e`, where `ê` is the
/// declared and `e` the metered energy.
fn percent(gap: f64) -> f64 {
    (200.0 * gap / (2.0 - gap).max(0.02)).round() + 0.0
}

impl fmt::Display for ComparedLoad {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Whole => write!(out, "in all"),
            Self::Window { from, hours } => {
                let to = (from + hours - 1) % HOURS + 1;
                write!(out, "between {from:02}:00 and {to:02}:00")
            }
            Self::Dearest => write!(out, "in the dearest quarter of each day"),
            Self::Cheapest => write!(out, "in the cheapest quarter of each day"),
            Self::Baseline => write!(out, "as the baseline that sets its share of the cost"),
            Self::First { gross: false } => {
                write!(out, "at the flat price, to set the market's prices")
            }
            Self::First { gross: true } => write!(
                out,
                "of imports and exports at the flat price, to set the market's prices"
            ),
        }
    }
}
