//! Finds homes that inflate their plan in order to sell a cut from it in a flexibility call.
//!
//! On the day of the call such a home's meter matches its amended plan, so no gap shows there. What
//! shows is that its plans for the called hours lie above what it uses in them on other days.

use std::collections::BTreeMap;

use jiff::civil::Date;
use wattcommons_billing::{BilledEnergy, DayPlan, Readings};
use wattcommons_feedback::{count, listed};
use wattcommons_model::{HouseholdId, Overflow, Wh};

use super::evidence::{PATTERN_DAYS, mean, median, standard_error};
use super::history::{History, HistoryDay};
use super::summary::{HOURS, hours_of};
use super::{level_for_sum, to_cent};
use crate::{Finding, Level};

const KIND: &str = "call";
/// A day with a call is compared with at most this many of the nearest quiet days, which are those
/// with no call in the same hours.
const QUIET_DAYS: usize = 14;
/// For a finding, a home's plans must exceed its expected load by this fraction of what it sold,
/// and by `ERRORS` standard errors.
const PART_OF_SALES: f64 = 0.5;
const ERRORS: f64 = 3.0;
const LEAST_KWH: f64 = 0.2;
/// The sellers' median rise on a called day is allowed for only if a home has at least this many
/// other sellers. Fewer say nothing about what the day did to everyone.
const PEERS: usize = 3;

/// A day's calls, taken together.
#[derive(Clone, Debug)]
pub(super) struct Calls {
    /// The clock hours in which a cut was sold.
    hours: [bool; HOURS],
    homes: BTreeMap<HouseholdId, CallSale>,
}

/// What one home planned, sold and earned in a day's calls. A home that sold nothing has a `CallSale`
/// too, because counting only the days on which it sold would pick out those on which a real load
/// happened to lie in the window.
#[derive(Clone, Copy, Debug)]
struct CallSale {
    /// The home's planned energy in the called hours: that of the day-ahead plan, or of the plan
    /// that a cut was sold from if that is more.
    planned_kwh: f64,
    sold_kwh: f64,
    earned: f64,
}

/// One home's day with a call, set beside its own quiet days.
struct CallSample {
    date: Date,
    sale: CallSale,
    /// The home's mean metered energy in the called hours of its quiet days. `error_kwh` is the
    /// standard error of that mean.
    usual_kwh: f64,
    error_kwh: f64,
    /// The home's metered energy outside the called hours on this day, divided by the mean of the
    /// same on its quiet days.
    busyness: f64,
}

impl Calls {
    /// Sums up a day's calls, or returns `None` if no cut was sold that day.
    pub fn of(plan: &DayPlan, readings: &Readings) -> Result<Option<Self>, Overflow> {
        let deals = plan.households.values().flat_map(|home| &home.deals);
        let mut hours = [false; HOURS];
        for agreed in deals.filter(|agreed| agreed.kind == KIND) {
            let slots = agreed.deal.promised.iter().enumerate();
            for (slot, _) in slots.filter(|(_, energy)| **energy > Wh(0)) {
                (hours_of(&plan.terms, slot).iter()).for_each(|(hour, _)| hours[*hour] = true);
            }
        }
        if !hours.contains(&true) {
            return Ok(None);
        }
        let called = |slot| -> f64 {
            let parts = hours_of(&plan.terms, slot).into_iter();
            parts
                .map(|(hour, part)| f64::from(part) * f64::from(hours[hour]))
                .sum()
        };
        let called: Vec<f64> = (0..plan.terms.day.slots()).map(called).collect();
        let called_kwh = |load: &[Wh]| -> f64 {
            let slots = load.iter().zip(&called);
            slots.map(|(energy, part)| energy.kwh() * part).sum()
        };
        let mut homes = BTreeMap::new();
        for ((id, home), metered) in plan
            .households
            .iter()
            .zip(BilledEnergy::all(plan, readings)?)
        {
            let mut stood_kwh = called_kwh(&home.day_ahead());
            let mut sale = CallSale {
                planned_kwh: stood_kwh,
                sold_kwh: 0.0,
                earned: 0.0,
            };
            let deliveries = home
                .deliveries(&metered.energy)?
                .into_iter()
                .zip(&home.deals);
            for (delivery, agreed) in deliveries {
                if delivery.kind == KIND && delivery.promised > Wh(0) {
                    sale.planned_kwh = sale.planned_kwh.max(stood_kwh);
                    sale.sold_kwh += delivery.promised.kwh();
                    sale.earned += (delivery.earned - agreed.deal.fixed).to_f64();
                }
                stood_kwh += called_kwh(&agreed.deal.change);
            }
            homes.insert(id.clone(), sale);
        }
        Ok(Some(Self { hours, homes }))
    }

    fn overlaps(&self, other: &Self) -> bool {
        (0..HOURS).any(|hour| self.hours[hour] && other.hours[hour])
    }

    /// Returns a day's metered energy in the called hours if `called` is true, and otherwise in the
    /// other hours.
    fn metered_kwh(&self, entry: &HistoryDay, called: bool) -> f64 {
        let hours = entry.day.hours.iter().zip(self.hours);
        let hours = hours.filter(|(_, is_called)| *is_called == called);
        hours.map(|(hour, _)| f64::from(hour.metered_kwh)).sum()
    }
}

pub(super) fn findings(
    homes: &[History],
    calls: &BTreeMap<Date, Calls>,
    currency: Option<&str>,
) -> Vec<Finding> {
    let sold = |home: &&History| {
        let mut sales = calls.values().filter_map(|call| call.homes.get(home.id));
        sales.any(|sale| sale.sold_kwh > 0.0)
    };
    let sellers: Vec<&History> = homes.iter().filter(sold).collect();
    let samples: Vec<Vec<CallSample>> = sellers.iter().map(|home| samples(home, calls)).collect();
    let mut rises: BTreeMap<Date, Vec<f64>> = BTreeMap::new();
    for sample in samples.iter().flatten() {
        let day = rises.entry(sample.date).or_default();
        day.extend(ratio(sample.sale.planned_kwh, sample.usual_kwh));
    }
    let unjudged = calls.keys().filter(|date| !rises.contains_key(date));
    let note = unjudged_note(unjudged.copied().collect());
    // Calls come when load is high, and the weather or the prices then raise every seller's plan.
    // So each seller is allowed the day's median rise.
    rises.retain(|_, rises| rises.len() > PEERS);
    let rises = rises
        .into_iter()
        .map(|(date, it)| (date, median(it)))
        .collect();
    let judged = sellers.iter().zip(&samples);
    let found = judged.filter_map(|(home, samples)| finding(home.id, samples, &rises, currency));
    found.chain(note).collect()
}

fn samples(home: &History, calls: &BTreeMap<Date, Calls>) -> Vec<CallSample> {
    let days = || home.ordinary().filter(|entry| entry.day.is_whole);
    let sample = |entry: &HistoryDay| {
        let call = calls.get(&entry.date)?;
        let is_quiet = |it: &&HistoryDay| calls.get(&it.date).is_none_or(|it| !it.overlaps(call));
        let mut quiet: Vec<&HistoryDay> = days().filter(is_quiet).collect();
        quiet.sort_by_key(|other| other.index.abs_diff(entry.index));
        quiet.truncate(QUIET_DAYS);
        let [inside, outside] = [true, false].map(|called| -> Vec<f64> {
            quiet
                .iter()
                .map(|it| call.metered_kwh(it, called))
                .collect()
        });
        (quiet.len() >= PATTERN_DAYS).then_some(CallSample {
            date: entry.date,
            sale: *call.homes.get(home.id)?,
            usual_kwh: mean(&inside),
            error_kwh: standard_error(&inside),
            busyness: ratio(call.metered_kwh(entry, false), mean(&outside)).unwrap_or(1.0),
        })
    };
    days().filter_map(sample).collect()
}

fn finding(
    id: &HouseholdId,
    samples: &[CallSample],
    rises: &BTreeMap<Date, f64>,
    currency: Option<&str>,
) -> Option<Finding> {
    let sales = samples.iter().filter(|it| it.sale.sold_kwh > 0.0);
    let days: Vec<Date> = sales.map(|it| it.date).collect();
    if days.len() < 2 {
        return None;
    }
    let expected = |it: &CallSample| {
        let rise = rises.get(&it.date).copied().unwrap_or(1.0);
        it.usual_kwh.max(it.usual_kwh * rise.max(it.busyness))
    };
    let excess = |it: &CallSample| it.sale.planned_kwh - expected(it);
    let excesses: Vec<f64> = samples.iter().map(excess).collect();
    let sum = |value: &dyn Fn(&CallSample) -> f64| samples.iter().map(value).sum::<f64>();
    let (number, sold) = (samples.len() as f64, sum(&|it| it.sale.sold_kwh));
    // The calls are compared with the same quiet days, so the error of the usual load does not
    // shrink with more calls.
    let error = standard_error(&excesses).hypot(sum(&|it| it.error_kwh) / number);
    let needed = (PART_OF_SALES * sold / number).max(ERRORS * error);
    if mean(&excesses) < needed.max(LEAST_KWH) {
        return None;
    }
    let gain = to_cent(sum(&|it| it.sale.earned) * (sum(&excess) / sold).min(1.0));
    let money = currency.map(|currency| {
        format!(
            " The others paid it {gain:.2} {currency} for cutting load that it seems not to have."
        )
    });
    let (level, caveat) = match days.len() < PATTERN_DAYS {
        true => (
            Level::Note,
            format!(
                " A few busy days look the same: a suspicion takes {PATTERN_DAYS} days with a sale."
            ),
        ),
        false => {
            let (level, too_small) = level_for_sum(Level::Suspicion, gain);
            (level, too_small.to_owned())
        }
    };
    Some(Finding {
        household: Some(id.clone()),
        kind: "inflated-plan".into(),
        level,
        explanation: format!(
            "{id} planned {:.1} kWh for the called hours of {}, and sold cuts of {sold:.1} kWh from that. Its meter in the \
             same hours on days without a call points to {:.1} kWh, allowing for how busy the called days were.{caveat}{}",
            sum(&|it| it.sale.planned_kwh),
            count(samples.len(), "day"),
            sum(&expected),
            money.unwrap_or_default(),
        ),
        days,
        gain: currency.map(|_| gain),
        harm: currency.map(|_| gain),
    })
}

fn unjudged_note(days: Vec<Date>) -> Option<Finding> {
    (days.len() >= PATTERN_DAYS).then(|| Finding {
        household: None,
        kind: "unchecked-calls".into(),
        level: Level::Note,
        explanation: format!(
            "The calls of {} cannot be checked for inflated plans. That takes {PATTERN_DAYS} fully metered days with no call \
             in the same hours: audit a longer period, or leave some days without a call.",
            listed(&days)
        ),
        days,
        gain: None,
        harm: None,
    })
}

/// Returns `kwh / usual_kwh`, or `None` if the usual energy is next to nothing or is an export.
fn ratio(kwh: f64, usual_kwh: f64) -> Option<f64> {
    (usual_kwh >= LEAST_KWH).then(|| kwh / usual_kwh)
}
