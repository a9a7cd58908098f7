//! A negotiated day as `run` shows it: the journal's figures, and the hosted agents' device plans.

use anyhow::{Context, Result};
use household_agent::AgentStore;
use jiff::civil::Date;
use rayon::prelude::*;
use serde::Serialize;
use wattcommons_billing::{Billed, DayPlan, SharingTotals, ShownSharing};
use wattcommons_books::{ClosedDay, MarketClose};
use wattcommons_console::MarketSummary;
use wattcommons_market::{ClosedTrade, Game, Player};
use wattcommons_model::{HouseholdId, Money, Wh, kwh, peak_to_average};
use wattcommons_protocol::MarketStatus;

use super::tender::TenderOutcome;

#[derive(Serialize)]
pub struct PrintedDay {
    pub date: Date,
    pub currency: String,
    pub slots: Vec<String>,
    pub status: MarketStatus,
    pub rounds: u32,
    pub seed: u64,
    pub cost: PrintedCost,
    /// What a buyer pays a seller for a shared kWh in each slot, on a day of sharing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sharing_price: Option<Vec<f64>>,
    /// The share of the homes' imports that their neighbours cover, on a day of sharing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub self_sufficiency: Option<f64>,
    /// The most that any home could gain by changing its own plan alone.
    pub max_gain: Option<f64>,
    #[serde(flatten)]
    pub verdict: MarketSummary,
    pub baseline: PrintedLoad,
    pub plan: PrintedLoad,
    pub households: Vec<HomeOutcome>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tender: Option<TenderOutcome>,
}

#[derive(Serialize)]
pub struct PrintedCost {
    pub baseline: f64,
    pub plan: f64,
    pub lower_bound: Option<f64>,
    /// The sums of the homes' figures of these names, on a day of sharing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alone: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alone_unplanned: Option<f64>,
}

/// A home's planned part in a day of sharing.
#[derive(Serialize)]
pub struct PlannedSharing {
    /// The home's least bill with no community.
    pub alone: f64,
    /// Its bill with no community and with its devices on their own controls.
    pub alone_unplanned: f64,
    pub shared_in_kwh: f64,
    pub shared_out_kwh: f64,
    pub due: f64,
    /// Whether the home's plan was held back, because it would have paid more than alone.
    pub held: bool,
}

/// The community's total load over the day.
#[derive(Serialize)]
pub struct PrintedLoad {
    pub load_kwh: Vec<f64>,
    pub peak_kw: f64,
    pub peak_to_average: Option<f64>,
    #[serde(skip)]
    pub slot_hours: f64,
}

#[derive(Serialize)]
pub struct HomeOutcome {
    pub id: HouseholdId,
    pub load_kwh: Vec<f64>,
    pub bill: f64,
    pub baseline_bill: f64,
    #[serde(flatten)]
    pub sharing: Option<PlannedSharing>,
    pub flexible: bool,
    pub silent: bool,
    /// Whether the home chose the flat price. This field and `declared_kwh` are present only in a
    /// one-shot market.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub opted_out: Option<bool>,
    /// The declared load, which the penalty compares with the home's readings.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub declared_kwh: Option<Vec<f64>>,
    /// The plan of each device. The list is empty if the agents' store does not have the home's
    /// plan.
    pub devices: Vec<PrintedDevicePlan>,
    pub shortfalls: Vec<String>,
}

#[derive(Serialize)]
pub struct PrintedDevicePlan {
    kind: &'static str,
    kwh: Vec<f64>,
}

impl PrintedDay {
    pub fn of(game: &Game, memory: &AgentStore, tender: Option<&ClosedTrade>) -> Result<Self> {
        let close = MarketClose::of(game).context("the day has not closed")?;
        let (closing, closed) = (close.outcome.closing, ClosedDay::of(close));
        let (bills, day) = (closed.bills()?, &game.terms().day);
        let households = game.players().par_iter().map(|player| {
            HomeOutcome::of(player, &bills.households[&player.id], &closed.plan, memory)
        });
        let alone = closed.plan.households.values().map(|home| home.alone);
        let unplanned = bills.households.values();
        let unplanned = unplanned.map(|billed| Some(billed.sharing.as_ref()?.alone));
        let sharing = bills.sharing.as_ref();
        let load = |total: &[Wh]| PrintedLoad {
            load_kwh: kwh(total),
            peak_kw: total.iter().max().map_or(0.0, |peak| day.kw(*peak)),
            peak_to_average: peak_to_average(total),
            slot_hours: day.slot_hours(),
        };
        Ok(Self {
            date: game.date(),
            currency: game.terms().currency.clone(),
            slots: day.stamps(),
            status: closing.status,
            rounds: closing.rounds,
            seed: game.opening().seed,
            cost: PrintedCost {
                baseline: closing.baseline_cost.to_f64(),
                plan: closing.cost.to_f64(),
                lower_bound: closing.lower_bound.map(Money::to_f64),
                alone: alone.sum::<Option<Money>>().map(Money::to_f64),
                alone_unplanned: unplanned.sum::<Option<Money>>().map(Money::to_f64),
            },
            sharing_price: sharing.map(|it| it.prices.iter().map(|it| it.to_f64()).collect()),
            self_sufficiency: SharingTotals::of(&bills).self_sufficiency(),
            max_gain: closing.max_gain.map(Money::to_f64),
            verdict: MarketSummary::of(&closed, closing),
            baseline: load(game.baseline_total()),
            plan: load(game.total()),
            households: households.collect::<Result<_>>()?,
            tender: tender.map(TenderOutcome::of),
        })
    }
}

impl HomeOutcome {
    fn of(player: &Player, billed: &Billed, plan: &DayPlan, memory: &AgentStore) -> Result<Self> {
        let (date, one_shot) = (plan.terms.day.date(), plan.one_shot());
        let (mut devices, mut shortfalls) = (Vec::new(), Vec::new());
        if let Some(day) = memory.day_with(&player.id, date, player.standing.digest())? {
            let plans = day.home.devices.iter().zip(&day.plan.devices);
            devices.extend(plans.map(|(device, energy)| PrintedDevicePlan {
                kind: device.kind(),
                kwh: kwh(energy),
            }));
            let unmet = day.household.shortfalls(&day.plan);
            shortfalls.extend(unmet.iter().map(ToString::to_string));
        }
        Ok(Self {
            id: player.id.clone(),
            load_kwh: kwh(&player.standing.load),
            bill: billed.bill.total().to_f64(),
            baseline_bill: billed.baseline_bill.to_f64(),
            sharing: (ShownSharing::of(billed).zip(plan.households[&player.id].alone)).map(
                |(it, alone)| PlannedSharing {
                    alone: alone.to_f64(),
                    alone_unplanned: it.alone,
                    shared_in_kwh: it.shared_in_kwh,
                    shared_out_kwh: it.shared_out_kwh,
                    due: it.due,
                    held: player.holds > 0,
                },
            ),
            flexible: player.flexible,
            silent: player.is_absent(),
            opted_out: one_shot.map(|_| billed.opted_out),
            declared_kwh: one_shot.and_then(|_| Some(kwh(&plan.declared(&player.id)?))),
            devices,
            shortfalls,
        })
    }
}
