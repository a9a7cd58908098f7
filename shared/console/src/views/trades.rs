//! A day's trades: what each cleared, and what each home delivered and was paid.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_billing::{DayBills, Delivery};
use wattcommons_books::ClosedDay;
use wattcommons_market::ClosedTrade;
use wattcommons_model::schema::{DateText, TimeText};
use wattcommons_model::{BillStatus, Day, HouseholdId, Money, Wh, add_load, kwh};
use wattcommons_protocol::TradeStatus;
use wattcommons_web::{Identity, Page};

use super::bills::matcher;
use super::negotiation::{AdjacentDays, local};
use crate::rows::BillingState;
use crate::state::ConsoleState;
use crate::totals::{CommunityTotals, SummedLoads};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TradesQuery {
    #[schemars(with = "DateText")]
    date: Date,
    /// Keeps only the homes whose id holds this text, in either case.
    find: Option<String>,
    /// The page to show, from 1.
    page: Option<NonZeroUsize>,
}

#[derive(Serialize, JsonSchema)]
pub struct TradesView {
    #[schemars(with = "DateText")]
    date: Date,
    #[serde(flatten)]
    neighbours: AdjacentDays,
    community: CommunityTotals,
    bills: BillingState,
    /// The community's planned load, including the changes from trades.
    amended_kwh: Vec<f64>,
    trades: Vec<TradeSummary>,
    deals: Page<DealRow>,
}

/// The result of one trade. A summary names no home, so every member may see it.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Trade")]
pub struct TradeSummary {
    number: u32,
    kind: &'static str,
    status: TradeStatus,
    #[schemars(with = "TimeText")]
    opened: String,
    /// The window of delivery, if it has one.
    #[schemars(with = "Option<TimeText>")]
    from: Option<String>,
    #[schemars(with = "Option<TimeText>")]
    to: Option<String>,
    /// The trade's figures, in words.
    facts: Vec<Fact>,
    /// The number of homes with a deal.
    homes: u32,
    /// The number of parties that did not answer.
    silent: usize,
    #[serde(flatten)]
    amounts: Amounts,
}

/// One home's part in one trade.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Deal")]
pub struct DealRow {
    trade: u32,
    kind: String,
    id: HouseholdId,
    #[serde(flatten)]
    amounts: Amounts,
}

#[derive(Serialize, JsonSchema)]
struct Fact {
    name: &'static str,
    value: String,
}

#[derive(Serialize, JsonSchema)]
struct Amounts {
    promised_kwh: f64,
    /// The energy delivered, or `None` until readings arrive.
    delivered_kwh: Option<f64>,
    /// What the homes are paid, less what they pay.
    earned: f64,
}

pub fn list(console: &ConsoleState, _: &Identity, search: TradesQuery) -> Result<TradesView> {
    let date = search.date;
    let (closed, summary) = (
        console.cache.closed_day(date)?,
        console.cache.summary(date)?,
    );
    let (bills, found) = (&summary.bills, matcher(search.find.as_deref()));
    let homes = bills.households.iter().filter(|(id, _)| found(id));
    let mut deals: Vec<_> = homes
        .flat_map(|(id, billed)| billed.deliveries.iter().map(move |it| (id, it)))
        .collect();
    deals.sort_by_key(|(_, delivery)| delivery.trade);
    let mut amended = vec![Wh(0); closed.plan.terms.day.slots()];
    for home in closed.plan.households.values() {
        add_load(&mut amended, &home.load);
    }
    Ok(TradesView {
        date,
        neighbours: AdjacentDays::of(console, date)?,
        community: CommunityTotals::of_closed_day(&closed, bills, &SummedLoads::of(&closed, bills)),
        bills: BillingState::of(bills, summary.revision),
        amended_kwh: kwh(&amended),
        trades: TradeSummary::all(&closed, bills),
        deals: Page::from_list(&deals, search.page, |(id, delivery)| {
            Ok(DealRow::of(id, delivery, bills))
        })?,
    })
}

impl TradeSummary {
    pub fn all(closed: &ClosedDay, bills: &DayBills) -> Vec<Self> {
        let mut by_trade: BTreeMap<u32, Vec<&Delivery>> = BTreeMap::new();
        for delivery in bills.households.values().flat_map(|it| &it.deliveries) {
            by_trade.entry(delivery.trade).or_default().push(delivery);
        }
        let summary = |traded: &ClosedTrade| {
            let deliveries = by_trade.remove(&traded.number).unwrap_or_default();
            let amounts = Amounts::of(&deliveries, bills);
            Self::of(traded, &closed.plan.terms.day, amounts)
        };
        closed.trades.iter().map(summary).collect()
    }

    fn of(traded: &ClosedTrade, day: &Day, amounts: Amounts) -> Self {
        let (closing, window) = (&traded.closing, traded.terms.window());
        let facts = closing.figures.iter().flat_map(|figures| figures.facts());
        let facts = facts.chain(traded.remark_on_limits().map(|it| ("Equilibrium", it)));
        let start = |slot| local(day, day.slot_start(slot));
        Self {
            number: traded.number,
            kind: traded.terms.kind(),
            status: closing.status,
            opened: local(day, traded.opened_at),
            from: window.as_ref().map(|window| start(window.start)),
            to: window.map(|window| start(window.end)),
            facts: facts.map(|(name, value)| Fact { name, value }).collect(),
            homes: closing.homes,
            silent: traded.silent.len(),
            amounts,
        }
    }
}

impl DealRow {
    pub fn of(id: &HouseholdId, delivery: &Delivery, bills: &DayBills) -> Self {
        Self {
            trade: delivery.trade,
            kind: delivery.kind.clone(),
            id: id.clone(),
            amounts: Amounts::of(&[delivery], bills),
        }
    }
}

impl Amounts {
    fn of(deliveries: &[&Delivery], bills: &DayBills) -> Self {
        let all = || deliveries.iter();
        let delivered: Wh = all().map(|it| it.delivered).sum();
        Self {
            promised_kwh: all().map(|it| it.promised).sum::<Wh>().kwh(),
            delivered_kwh: (bills.status != BillStatus::Planned).then(|| delivered.kwh()),
            earned: all().map(|it| it.earned).sum::<Money>().to_f64(),
        }
    }
}
