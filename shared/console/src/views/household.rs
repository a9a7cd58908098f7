//! One home's day: its bill line by line and slot by slot, beside the community's totals.

use anyhow::{Context, Result};
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_billing::statement::Meanings;
use wattcommons_model::schema::DateText;
use wattcommons_model::{HouseholdId, Overflow, Wh, kwh};
use wattcommons_web::{Identity, Problem};

use super::negotiation::{Neighbours, OnDay};
use super::trades::{Share, Summary};
use crate::rows::{Billing, Line};
use crate::state::Desk;
use crate::totals::{Sums, Totals, usable_readings};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Whose {
    #[schemars(with = "DateText")]
    date: Date,
    id: HouseholdId,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "HouseholdDay")]
pub struct HouseholdDay {
    #[serde(flatten)]
    neighbours: Neighbours,
    community: Totals,
    bills: Billing,
    bill: Line,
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
    #[serde(skip_serializing_if = "Vec::is_empty")]
    trades: Vec<Summary>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    deals: Vec<Share>,
    metered_kwh: Vec<Option<f64>>,
    /// The price in each slot. `amount` holds what the home's energy cost at that price. Both are
    /// `None` unless bills are per time slot.
    price: Option<Vec<f64>>,
    amount: Option<Vec<f64>>,
}

pub fn own(desk: &Desk, who: &Identity, OnDay { date }: OnDay) -> Result<HouseholdDay> {
    let id = who.name()?.parse()?;
    let parties = desk.shelf.books.parties()?;
    let (own, digest) = (parties.members().latest(&id), desk.shelf.digest(date)?);
    let billed = digest.bills.households.get(&id);
    if billed.map(|it| it.membership) != own.map(|it| it.number) {
        return Err(not_a_member(&id, date));
    }
    any(desk, who, Whose { date, id })
}

pub fn any(desk: &Desk, _: &Identity, Whose { date, id }: Whose) -> Result<HouseholdDay> {
    let (book, digest) = (desk.shelf.book(date)?, desk.shelf.digest(date)?);
    let billed = digest.bills.households.get(&id);
    let billed = billed.ok_or_else(|| not_a_member(&id, date))?;
    let home = book
        .plan
        .households
        .get(&id)
        .context("a bill has no plan")?;
    let (terms, sums) = (&book.plan.terms, Sums::of(&book, &digest.bills));
    let metered: Vec<_> = usable_readings(&book, &id, billed).collect();
    let used = metered
        .iter()
        .zip(&home.load)
        .map(|(read, planned)| read.unwrap_or(*planned));
    let used: Vec<Wh> = used.collect();
    let slots = |total: &[Wh]| -> Result<(Vec<f64>, Vec<f64>), Overflow> {
        let charge = |slot: usize, energy: Wh| match &book.plan.cleared {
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
        .priced(terms, &digest.bills)
        .map(slots)
        .transpose()?
        .unzip();
    Ok(HouseholdDay {
        neighbours: Neighbours::of(desk, date)?,
        community: Totals::of_book(&book, &digest.bills, &sums),
        bills: Billing::of(&digest.bills, digest.revision),
        bill: Line::of(&id, billed),
        meanings: Meanings::of_day(terms, &digest.bills, &billed.bill),
        unasked: home.unasked,
        silent: home.silent,
        opted_out: billed.opted_out,
        declared_kwh: (book.plan.declared(&id))
            .filter(|declared| *declared != home.load)
            .map(|declared| kwh(&declared)),
        baseline_kwh: kwh(&home.baseline),
        plan_kwh: kwh(&home.load),
        day_ahead_kwh: (!home.deals.is_empty()).then(|| kwh(&home.day_ahead())),
        trades: Summary::all(&book, &digest.bills),
        deals: billed
            .deliveries
            .iter()
            .map(|it| Share::of(&id, it, &digest.bills))
            .collect(),
        price,
        amount,
        metered_kwh: metered.iter().map(|it| it.map(Wh::kwh)).collect(),
    })
}

fn not_a_member(id: &HouseholdId, date: Date) -> anyhow::Error {
    Problem::absent(format_args!("“{id}” was not a member on {date}"))
}
