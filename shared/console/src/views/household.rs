//! One home's day: its bill line by line and slot by slot, beside the community's totals.

use anyhow::{Context, Result};
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_billing::statement::Meanings;
use wattcommons_billing::{BilledEnergy, EnergySource, slot_penalties};
use wattcommons_language::tr;
use wattcommons_model::schema::DateText;
use wattcommons_model::{HouseholdId, Overflow, Wh, kwh};
use wattcommons_treasury::DayHistory;
use wattcommons_web::{Identity, RequestError};

use super::negotiation::{AdjacentDays, DayQuery};
use super::trades::{DealRow, TradeSummary};
use crate::rows::{BillRow, BillingState};
use crate::sharing::per_kwh;
use crate::state::ConsoleState;
use crate::tokens::account_of;
use crate::totals::{CommunityTotals, SummedLoads, plan_error, usable_readings};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HouseholdDayQuery {
    #[schemars(with = "DateText")]
    date: Date,
    id: HouseholdId,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "HouseholdDay")]
pub struct HouseholdDay {
    #[serde(flatten)]
    neighbours: AdjacentDays,
    community: CommunityTotals,
    bills: BillingState,
    bill: BillRow,
    /// What has changed the bill since it was first issued, the latest first.
    corrections: Vec<DayHistory>,
    #[serde(flatten)]
    meanings: Meanings,
    /// Whether the home had no chance to declare, and so is held to no plan.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    unasked: bool,
    /// Whether the home never declared, so that a forecast stood in for its plan.
    silent: bool,
    /// Whether the home opted out of the day's one-shot market.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    opted_out: bool,
    /// The declared load that the penalty compares with the readings, if it differs from the plan.
    #[serde(skip_serializing_if = "Option::is_none")]
    declared_kwh: Option<Vec<f64>>,
    baseline_kwh: Vec<f64>,
    /// The home's plan, including the changes from its deals in trades.
    plan_kwh: Vec<f64>,
    /// The day-ahead plan before any deal changed it, or `None` if the home has no deals.
    #[serde(skip_serializing_if = "Option::is_none")]
    day_ahead_kwh: Option<Vec<f64>>,
    /// The day's trades, if it had any.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    trades: Vec<TradeSummary>,
    /// The home's own deals, if it had any.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    deals: Vec<DealRow>,
    metered_kwh: Vec<Option<f64>>,
    /// What is billed in each slot: `measured` or `estimated`, or the plan for a `missing` or `held` reading.
    sources: Vec<&'static str>,
    /// The penalty, slot by slot, if there is any.
    #[serde(skip_serializing_if = "Option::is_none")]
    penalty: Option<Vec<f64>>,
    /// Whether the manager has corrected the day's prices.
    repriced: bool,
    /// How far the home's plan was from its meter in each slot, as a share of the metered energy.
    #[serde(skip_serializing_if = "Option::is_none")]
    plan_error: Option<f64>,
    /// The home's own prices and its allocation, on a day of sharing.
    #[serde(skip_serializing_if = "Option::is_none")]
    sharing: Option<HomeSharing>,
    /// The price in each slot. `amount` holds what the home's energy cost at that price. Both are
    /// `None` unless bills are per time slot.
    price: Option<Vec<f64>>,
    /// The energy line, slot by slot.
    amount: Option<Vec<f64>>,
}

/// One home's sharing, with a value for each slot.
#[derive(Serialize, JsonSchema)]
struct HomeSharing {
    /// What the home pays its supplier for a kWh.
    supplier: Vec<f64>,
    feed_in: Vec<f64>,
    fee: Vec<f64>,
    /// The billed imports and exports, of which `in_kwh` and `out_kwh` are shared.
    import_kwh: Vec<f64>,
    export_kwh: Vec<f64>,
    in_kwh: Vec<f64>,
    out_kwh: Vec<f64>,
}

pub fn own(
    console: &ConsoleState,
    who: &Identity,
    DayQuery { date }: DayQuery,
) -> Result<HouseholdDay> {
    let ((id, own), summary) = (account_of(who)?, console.cache.summary(date)?);
    let billed = summary.bills.households.get(&id);
    if billed.map(|it| it.membership) != Some(own) {
        return Err(not_a_member(&id, date));
    }
    any(console, who, HouseholdDayQuery { date, id })
}

pub fn any(
    console: &ConsoleState,
    _: &Identity,
    HouseholdDayQuery { date, id }: HouseholdDayQuery,
) -> Result<HouseholdDay> {
    let (closed, summary) = (
        console.cache.closed_day(date)?,
        console.cache.summary(date)?,
    );
    let billed = summary.bills.households.get(&id);
    let billed = billed.ok_or_else(|| not_a_member(&id, date))?;
    let home = closed
        .plan
        .households
        .get(&id)
        .context("a bill has no plan")?;
    let (terms, sums) = (&closed.plan.terms, SummedLoads::of(&closed, &summary.bills));
    let metered: Vec<_> = usable_readings(&closed, &id, billed).collect();
    let used = metered
        .iter()
        .zip(&home.load)
        .map(|(read, planned)| read.unwrap_or(*planned));
    let used: Vec<Wh> = used.collect();
    let slots = |total: &[Wh]| -> Result<(Vec<f64>, Vec<f64>), Overflow> {
        let charge = |slot: usize, energy: Wh| match &closed.plan.cleared {
            Some(cleared) => {
                let mut alone = vec![Wh(0); used.len()];
                alone[slot] = energy;
                cleared.charge(&terms.tariff, &id, &alone)
            }
            None => terms.tariff.slot_bill(slot, energy, total[slot]),
        };
        let slot = |(slot, used): (usize, &Wh)| {
            // Under a pricing function the price depends on the energy, so a slot with no energy
            // shows the price of the first watt-hour.
            let priced = if *used == Wh(0) { Wh(1) } else { *used };
            let price = charge(slot, priced)?.to_f64() / priced.kwh();
            Ok((
                (price * 1e6).round() / 1e6,
                charge(slot, *used)?.round()?.to_f64(),
            ))
        };
        used.iter().enumerate().map(slot).collect()
    };
    let (price, amount) = sums
        .priced(terms, &summary.bills)
        .map(slots)
        .transpose()?
        .unzip();
    let energy = BilledEnergy::of(&closed.plan, &closed.readings, &id)?;
    let (gross, penalties) = (
        energy.gross(),
        slot_penalties(&closed.plan, summary.bills.status, &id, &energy)?,
    );
    let penalties = penalties.into_iter().map(|it| Ok(it.round()?.to_f64()));
    let penalties: Vec<f64> = penalties.collect::<Result<_, Overflow>>()?;
    Ok(HouseholdDay {
        sources: energy.sources.iter().copied().map(source_name).collect(),
        penalty: penalties.iter().any(|it| *it != 0.0).then_some(penalties),
        repriced: summary.revisions.iter().any(|it| !it.prices.is_empty()),
        neighbours: AdjacentDays::of(console, date)?,
        community: CommunityTotals::of_closed_day(&closed, &summary.bills, &sums),
        bills: BillingState::of(&summary.bills, summary.revision),
        bill: BillRow::of(&id, billed),
        corrections: console.treasury().corrections(
            &terms.day,
            &summary.revisions,
            &(id.clone(), billed.membership),
        )?,
        meanings: Meanings::of_day(terms, &summary.bills, &billed.bill),
        unasked: billed.unasked,
        silent: home.silent,
        opted_out: billed.opted_out,
        declared_kwh: (closed.plan.declared(&id))
            .filter(|declared| *declared != home.load)
            .map(|declared| kwh(&declared)),
        baseline_kwh: kwh(&home.baseline),
        plan_kwh: kwh(&home.load),
        day_ahead_kwh: (!home.deals.is_empty()).then(|| kwh(&home.day_ahead())),
        trades: TradeSummary::all(&closed, &summary.bills),
        deals: billed
            .deliveries
            .iter()
            .map(|it| DealRow::of(&id, it, &summary.bills))
            .collect(),
        plan_error: plan_error(&closed, &summary.bills, Some(&id)),
        price,
        amount,
        sharing: terms
            .sharing()
            .zip(billed.sharing.as_ref())
            .map(|(terms, it)| HomeSharing {
                supplier: per_kwh(terms.contract(&id).price),
                feed_in: per_kwh(terms.contract(&id).export_price),
                fee: per_kwh(&terms.rules.fee),
                import_kwh: gross.iter().map(|it| it.import.kwh()).collect(),
                export_kwh: gross.iter().map(|it| it.export.kwh()).collect(),
                in_kwh: it.flows.iter().map(|flow| flow.import.kwh()).collect(),
                out_kwh: it.flows.iter().map(|flow| flow.export.kwh()).collect(),
            }),
        metered_kwh: metered.iter().map(|it| it.map(Wh::kwh)).collect(),
    })
}

pub fn source_name(source: EnergySource) -> &'static str {
    match source {
        EnergySource::Measured => "measured",
        EnergySource::Estimated => "estimated",
        EnergySource::Missing => "missing",
        EnergySource::Held => "held",
    }
}

fn not_a_member(id: &HouseholdId, date: Date) -> anyhow::Error {
    RequestError::absent(tr!(
        "“{id}” was not a member on {date}",
        id = id,
        date = date
    ))
}
