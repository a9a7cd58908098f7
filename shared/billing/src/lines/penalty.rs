//! The penalty for leaving the declaration. Its quantity is the sum of the gaps between the meter
//! and the declaration.

use wattcommons_language::{number, phrase, tr};
use wattcommons_model::{BillStatus, Billing, Exact, HouseholdId, Overflow, Penalty, Terms, Wh};

use super::{Bill, Charges, LineRule};
use crate::DayPlan;
use crate::day_facts::DayFacts;
use crate::metered::{BilledEnergy, EnergySource};
use crate::method::Method;

pub(super) const RULE: LineRule = LineRule {
    name: "penalty",
    title: phrase("Penalty"),
    is_due: true,
    charges,
    meaning: |how| how.has_residual().then(|| how.explain(meaning)),
};

fn charges(day: &DayFacts<'_>, _: &[Bill]) -> Result<Charges, Overflow> {
    if day.shared.is_some() {
        return Ok(Vec::new());
    }
    let amount = |id, home| {
        Exact::sum(
            slot_penalties(day.plan, day.status, id, home)?
                .into_iter()
                .map(Ok),
        )?
        .round()
    };
    let homes = day
        .plan
        .households
        .keys()
        .zip(day.metered)
        .zip(&day.deviations);
    homes
        .map(|((id, home), deviation)| Ok(Some((*deviation, amount(id, home)?))))
        .collect()
}

/// Returns a home's penalty in each slot, or nothing if the home is held to no plan.
pub fn slot_penalties(
    plan: &DayPlan,
    status: BillStatus,
    id: &HouseholdId,
    home: &BilledEnergy,
) -> Result<Vec<Exact>, Overflow> {
    let Some(declared) = plan.declared(id).filter(|_| !plan.households[id].unasked) else {
        return Ok(Vec::new());
    };
    // A day with no readings is billed as if each home followed its plan. That can still cost a
    // penalty, because a one-shot declaration may differ from the plan.
    let penalised = match status {
        BillStatus::Planned => EnergySource::Missing,
        _ => EnergySource::Measured,
    };
    let penalty = |(slot, source): (usize, &EnergySource)| match *source == penalised {
        true => slot_penalty(&plan.terms, slot, home.energy[slot], declared[slot]),
        false => Ok(Exact(0)),
    };
    home.sources.iter().enumerate().map(penalty).collect()
}

/// Returns the penalty for one measured slot. Only per-time-slot bills (`pts`) have a penalty.
pub fn slot_penalty(
    terms: &Terms,
    slot: usize,
    metered: Wh,
    declared: Wh,
) -> Result<Exact, Overflow> {
    const RATE_ONE: i128 = 1_000_000_000_000;
    if terms.market.billing != Billing::Pts {
        return Ok(Exact(0));
    }
    let gap = (metered - declared).abs();
    match terms.settlement.penalty {
        Penalty::Proportional(rate) => {
            let larger = metered.abs().max(declared.abs());
            let base = terms.tariff.slope(slot).times_both(larger, gap)?.0;
            // This computes base · rate / RATE_ONE in two parts, because the product alone may
            // overflow.
            let part = |part: i128| part.checked_mul(rate.0.into()).ok_or(Overflow);
            Exact(part(base / RATE_ONE)?).plus(Exact(part(base % RATE_ONE)? / RATE_ONE))
        }
        Penalty::Quadratic(rate) => rate.times_both(gap, gap),
        Penalty::Absolute(rate) => rate.times(gap),
        Penalty::None => Ok(Exact(0)),
    }
}

fn meaning(method: Method) -> String {
    let how = match (method.billing, method.rules.penalty) {
        (Billing::Pts, Penalty::Proportional(_)) => tr!(
            "each kWh of the gap has a price, which is higher in a slot in which you use or plan more"
        ),
        (Billing::Pts, Penalty::Quadratic(rate)) => tr!(
            "{rate} times the square of each slot's gap in kWh",
            rate = number(rate.to_f64())
        ),
        (Billing::Pts, Penalty::Absolute(rate)) => {
            tr!("{rate} for each kWh", rate = number(rate.to_f64()))
        }
        _ => return tr!("Nothing is charged for leaving the plan."),
    };
    match method.is_one_shot() {
        true => tr!(
            "For using more or less than you declared, unless you opted out: {how}. Members get it back in the residual.",
            how = how
        ),
        false => tr!(
            "For using more or less than planned: {how}. Members get it back in the residual.",
            how = how
        ),
    }
}
