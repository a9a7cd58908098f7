//! One day's bills. They add up to the community's cost to the millionth.

use std::collections::BTreeMap;

use jiff::civil::Date;
use wattcommons_model::{
    Bill, BillStatus, Billing, Exact, HouseholdId, Line, LineKind, Mechanism, MemberNumber, Money,
    Overflow, Penalty, PriceBasis, Terms, Wh, imported, shares,
};

use crate::metered::{Metered, Source};
use crate::{DayPlan, Declaration, Delivery, Readings};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DayBills {
    pub date: Date,
    pub status: BillStatus,
    /// The mechanism whose prices are billed, if it set any.
    pub priced_by: Option<Mechanism>,
    pub prices: PriceBasis,
    /// The community's cost: the tariff applied to the total of the billed energy.
    pub cost: Money,
    pub households: BTreeMap<HouseholdId, Billed>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Billed {
    pub membership: MemberNumber,
    pub bill: Bill,
    pub imported: Wh,
    /// The energy that the home exported, as a number of zero or more.
    pub exported: Wh,
    /// The plan's imports less its exports.
    pub declared: Wh,
    /// How far the meter was from the declaration: `Σ |metered − declared|` over the measured
    /// slots.
    pub deviation: Wh,
    /// Whether the home was out of the day's one-shot market, and so pays the flat price.
    pub opted_out: bool,
    /// Whether the home had no chance to declare, and so pays no penalty.
    pub unasked: bool,
    /// Slots with no reading. Empty on a planned day, when none is due yet.
    pub missing: Vec<usize>,
    /// Slots that the meter company estimated.
    pub estimated: Vec<usize>,
    /// Slots whose reading is implausible and waits for review.
    pub held: Vec<usize>,
    /// What the home would have paid had everyone followed the baseline.
    pub baseline_bill: Money,
    pub deliveries: Vec<Delivery>,
}

impl DayBills {
    /// Whether any home has a deal from a trade, in which case all homes share in paying for it.
    pub fn has_deals(&self) -> bool {
        self.households.values().any(|it| !it.deliveries.is_empty())
    }
}

/// Computes a day's bills from its plan and readings. Readings of homes outside the plan are
/// ignored.
///
/// The computation fails on amounts past the model's limits, and on a plan whose loads or rates do
/// not fit its day.
pub fn bills(plan: &DayPlan, readings: &Readings) -> Result<DayBills, Overflow> {
    let metered = Metered::all(plan, readings)?;
    let status = status(&metered);
    let homes = plan.households.values().zip(&metered);
    let deliveries = homes.map(|(home, metered)| home.deliveries(&metered.energy));
    let mut deliveries: Vec<_> = deliveries.collect::<Result<_, _>>()?;
    let baselines = baselines(plan, &metered);
    let (cost, mut bills) = settle(plan, &metered, &baselines, &deliveries)?;
    let baseline_total = plan.total(&baselines);
    let baseline_bills = energy_lines(plan, &baselines, &baselines, &baseline_total)?;

    let homes = plan.households.iter().zip(&metered);
    let households = homes.enumerate().map(|(index, ((id, home), metered))| {
        let slots = |source| match status {
            BillStatus::Planned => Vec::new(),
            _ => metered.slots(source).collect(),
        };
        let billed = Billed {
            membership: home.membership,
            bill: std::mem::take(&mut bills[index]),
            imported: imported(&metered.energy),
            exported: metered.energy.iter().map(|e| -*e.min(&Wh(0))).sum(),
            declared: home.load.iter().copied().sum(),
            deviation: deviation(plan, id, metered),
            unasked: home.unasked,
            opted_out: plan.declared(id).is_none(),
            missing: slots(Source::Missing),
            estimated: slots(Source::Estimated),
            held: slots(Source::Held),
            baseline_bill: baseline_bills[index],
            deliveries: std::mem::take(&mut deliveries[index]),
        };
        (id.clone(), billed)
    });
    Ok(DayBills {
        priced_by: plan.cleared.as_ref().map(|_| plan.terms.market.mechanism),
        prices: plan.price_basis(),
        date: plan.terms.day.date(),
        status,
        cost,
        households: households.collect(),
    })
}

fn deviation(plan: &DayPlan, id: &HouseholdId, metered: &Metered) -> Wh {
    let (home, declared) = (&plan.households[id], plan.declared(id));
    let held_to = declared.as_ref().unwrap_or(&home.load);
    let slots = metered.slots(Source::Measured).filter(|_| !home.unasked);
    slots
        .map(|slot| (metered.energy[slot] - held_to[slot]).abs())
        .sum()
}

/// Returns each home's baseline. A home that had no chance to declare one gets its billed energy
/// instead.
fn baselines<'a>(plan: &'a DayPlan, metered: &'a [Metered]) -> Vec<&'a [Wh]> {
    let homes = plan.households.values().zip(metered);
    let baseline = |(home, metered): (&'a Declaration, &'a Metered)| match home.unasked {
        true => &*metered.energy,
        false => &*home.baseline,
    };
    homes.map(baseline).collect()
}

/// Returns the community's cost, and each home's bill.
fn settle(
    plan: &DayPlan,
    metered: &[Metered],
    baselines: &[&[Wh]],
    deliveries: &[Vec<Delivery>],
) -> Result<(Money, Vec<Bill>), Overflow> {
    let terms = &plan.terms;
    let used: Vec<&[Wh]> = metered.iter().map(|home| &*home.energy).collect();
    let total = plan.total(&used);
    let cost = terms.tariff.cost(&terms.day, &total)?.round()?;
    let energy = match (&plan.cleared, plan.price_basis()) {
        (Some(cleared), _) => {
            let homes = plan.households.keys().zip(&used);
            let lines = homes.map(|(id, used)| cleared.charge(&terms.tariff, id, used));
            shares::round_together(&lines.collect::<Result<Vec<_>, _>>()?)?
        }
        (None, PriceBasis::ExAnte) => {
            energy_lines(plan, &used, baselines, &plan.day_ahead_total())?
        }
        (None, PriceBasis::ExPost) => energy_lines(plan, &used, baselines, &total)?,
    };
    // A day with no readings is billed as if each home followed its plan. That can still cost a
    // penalty, because a one-shot declaration may differ from the plan.
    let penalised = match status(metered) {
        BillStatus::Planned => Source::Missing,
        _ => Source::Measured,
    };
    let penalty_line = |(home, id): (&Metered, &HouseholdId)| {
        let Some(declared) = plan.declared(id).filter(|_| !plan.households[id].unasked) else {
            return Ok(Money(0));
        };
        let slots = home.slots(penalised);
        Exact::sum(slots.map(|slot| penalty(terms, slot, home.energy[slot], declared[slot])))?
            .round()
    };
    let penalties = metered.iter().zip(plan.households.keys()).map(penalty_line);
    let penalties: Vec<Money> = penalties.collect::<Result<_, _>>()?;
    let trades = deliveries.iter().map(|deliveries| trades_line(deliveries));
    let trades: Vec<Option<Money>> = trades.collect::<Result<_, _>>()?;
    let line = |kind, quantity, amount| Line {
        kind,
        quantity,
        amount,
    };
    let bill = |(at, id): (usize, &HouseholdId)| {
        let delivered = deliveries[at].iter().map(|it| it.delivered).sum();
        let lines = [
            Some(line(
                LineKind::Energy,
                used[at].iter().copied().sum(),
                energy[at],
            )),
            Some(line(
                LineKind::Penalty,
                deviation(plan, id, &metered[at]),
                penalties[at],
            )),
            trades[at].map(|amount| line(LineKind::Trades, delivered, amount)),
        ];
        Bill {
            lines: lines.into_iter().flatten().collect(),
        }
    };
    let mut bills: Vec<Bill> = plan.households.keys().enumerate().map(bill).collect();

    // The residual is whatever the other lines leave of the cost.
    let charged = bills.iter().flat_map(|bill| &bill.lines);
    let charged = Exact::sum(charged.map(|line| Ok(line.amount.exact())))?;
    // Under `ptc-fixed` no line may depend on a home's own consumption, so the residual is shared
    // by baselines.
    let sharing = match terms.market.billing {
        Billing::PtcFixed => baselines,
        _ => &used,
    };
    let residual = cost.exact().minus(charged)?.floor()?;
    let traded = Exact::sum(trades.iter().flatten().map(|line| Ok(line.exact())))?.floor()?;
    let shares = residuals(plan, residual, -traded, sharing)
        .into_iter()
        .zip(sharing);
    for (bill, (share, load)) in bills.iter_mut().zip(shares) {
        bill.lines
            .push(line(LineKind::Residual, imported(load), share));
        bill.lines.sort_by_key(|line| line.kind);
    }
    Ok((cost, bills))
}

/// Splits the residual `amount` among the homes by their imports. A home that opted out of a
/// one-shot market takes no share, as long as that market has its quorum. But every home may trade,
/// so every home shares the part of `amount` that was `paid` to homes in trades.
fn residuals(plan: &DayPlan, amount: Money, paid: Money, loads: &[&[Wh]]) -> Vec<Money> {
    let shares = |id| plan.shares_residual(id);
    if plan.households.keys().all(shares) {
        return by_imports(amount, loads);
    }
    let homes = plan.households.keys().zip(loads);
    let sharing: Vec<&[Wh]> = homes.filter(|it| shares(it.0)).map(|it| *it.1).collect();
    let mut parts = by_imports(amount - paid, &sharing).into_iter();
    let part = |id| shares(id).then(|| parts.next()).flatten();
    let parts = plan.households.keys().map(part);
    let parts = parts.zip(by_imports(paid, loads));
    parts
        .map(|(market, trades)| market.unwrap_or_default() + trades)
        .collect()
}

fn trades_line(deliveries: &[Delivery]) -> Result<Option<Money>, Overflow> {
    let earned = Exact::sum(deliveries.iter().map(|it| Ok(it.earned.exact())))?.floor()?;
    Ok((!deliveries.is_empty()).then_some(-earned))
}

/// Returns the penalty for one measured slot. Only per-time-slot bills (`pts`) have a penalty.
pub(crate) fn penalty(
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

/// Returns each home's energy line under the day's billing rule. `priced` is the total load that
/// sets per-time-slot prices.
fn energy_lines(
    plan: &DayPlan,
    loads: &[&[Wh]],
    baselines: &[&[Wh]],
    priced: &[Wh],
) -> Result<Vec<Money>, Overflow> {
    let Terms { day, tariff, .. } = &plan.terms;
    let cost = || tariff.cost(day, &plan.total(loads))?.round();
    match plan.terms.market.billing {
        Billing::Pts => {
            let lines = loads.iter().map(|load| tariff.bill(load, priced));
            shares::round_together(&lines.collect::<Result<Vec<_>, _>>()?)
        }
        Billing::Ptc => Ok(by_imports(cost()?, loads)),
        Billing::PtcFixed => Ok(by_imports(cost()?, baselines)),
    }
}

fn by_imports(amount: Money, loads: &[&[Wh]]) -> Vec<Money> {
    let weights: Vec<i64> = loads.iter().map(|load| imported(load).0).collect();
    let shares = shares::split(amount.0, &weights);
    shares.into_iter().map(Money).collect()
}

fn status(metered: &[Metered]) -> BillStatus {
    let all = |source| {
        let mut sources = metered.iter().flat_map(|home| &home.sources);
        sources.all(|other| *other == source)
    };
    if all(Source::Missing) {
        BillStatus::Planned
    } else if all(Source::Measured) {
        BillStatus::Final
    } else {
        BillStatus::Provisional
    }
}
