//! Follows the real-time price and load, and grants a discharge permission when the contract calls for one.

use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use prometheus::IntCounterVec;
use tracing::{debug, info, warn};
use wattcommons_market::{Market, TradingPlan, permissions};
use wattcommons_model::discharge::{DischargeContract, PermissionDecision, SignalReading};
use wattcommons_model::{Day, Wh};
use wattcommons_protocol::{Permission, TradeRequest, TradeTerms};
use wattcommons_runtime::Metrics;

use crate::{Operator, TradeTrigger};

/// The time allowed for a discharge trade, on top of the wait for silent homes.
const MARGIN: Duration = Duration::from_secs(90);

/// The source of the discharge contract, and of the real-time price and load.
pub trait DischargeFeed: Send + Sync {
    /// Takes up any changes in the source. It is called before each slot is checked.
    fn refresh(&mut self) -> Result<()> {
        Ok(())
    }

    /// Returns the discharge contract for a day, or `None` if discharge is switched off.
    fn contract(&self, day: &Day) -> Result<Option<DischargeContract>>;

    /// Returns the real-time figures for a slot. `planned` is the community's load, as its trades
    /// have amended it.
    fn sighting(&self, day: &Day, slot: usize, planned: &[Wh]) -> Result<SignalReading>;
}

/// The operator's decision on whether one slot gets a discharge permission.
pub struct SlotDecision {
    pub verdict: PermissionDecision,
    /// The names of the real-time figures that are missing or stale.
    pub lacking: Vec<&'static str>,
    pub request: Option<TradeRequest>,
}

struct DischargeTrigger<F> {
    feed: F,
    /// How long before its slot a permission opens.
    lead: Duration,
    /// The start of the last slot that was checked, so that none is checked twice.
    looked: Timestamp,
    slots: IntCounterVec,
}

impl SlotDecision {
    /// Decides whether a slot gets a permission. A day keeps the contract of its first permission.
    /// A slot that is not after the day's last permission gets `PermissionDecision::Closed`.
    pub fn at(
        market: &Market,
        plan: &TradingPlan,
        slot: usize,
        feed: &impl DischargeFeed,
    ) -> Result<Self> {
        let day = &plan.terms.day;
        let contract = match permissions(market.trades(day.date())).last() {
            Some((last, _)) => (last.slot < slot).then(|| last.contract.clone()),
            None => feed.contract(day)?,
        };
        let Some(contract) = contract.filter(|it| it.is_open(day, slot)) else {
            return Ok(Self {
                verdict: PermissionDecision::Closed,
                lacking: Vec::new(),
                request: None,
            });
        };
        let SignalReading { signal, lacking } = feed.sighting(day, slot, &plan.total)?;
        let verdict = contract.verdict(day, slot, signal);
        let request = match verdict {
            PermissionDecision::Permit { price, unforecast } => Some(TradeRequest {
                date: day.date(),
                terms: TradeTerms::Discharge(Permission {
                    contract,
                    slot,
                    price,
                    unforecast,
                }),
                deadline: None,
            }),
            _ => None,
        };
        Ok(Self {
            verdict,
            lacking,
            request,
        })
    }
}

impl Operator {
    /// Makes the operator check the feed once for each slot, shortly before the slot starts.
    pub fn watch_for_discharge(&mut self, feed: impl DischargeFeed + 'static, metrics: &Metrics) {
        self.add_trigger(Box::new(DischargeTrigger {
            feed,
            lead: self.config.patience + MARGIN,
            looked: Timestamp::MIN,
            slots: metrics.counters(
                "market_discharge_slots_total",
                "Slots of the discharge window, by what the operator made of them",
                "outcome",
                &["permit", "quiet", "no-room", "no-data", "error"],
            ),
        }));
    }
}

impl<F: DischargeFeed> TradeTrigger for DischargeTrigger<F> {
    fn due(&mut self, now: Timestamp, market: &Market) -> Result<Option<TradeRequest>> {
        let next = market.plans().find_map(|plan| {
            let day = &plan.terms.day;
            let slot = day.slot_at(now + Duration::from_secs(60) * day.slot_minutes())?;
            Some((plan, slot, day.slot_start(slot)))
        });
        let is_due = |start: Timestamp| start > self.looked && start <= now + self.lead;
        let Some((plan, slot, start)) = next.filter(|(_, _, start)| is_due(*start)) else {
            return Ok(None);
        };
        self.looked = start;
        let count = |outcome: &str| self.slots.with_label_values(&[outcome]).inc();
        let look =
            (self.feed.refresh()).and_then(|()| SlotDecision::at(market, plan, slot, &self.feed));
        let look = look.inspect_err(|_| count("error"))?;
        let (slot, reason) = (plan.terms.day.stamp(slot), look.verdict.reason());
        match look.verdict {
            PermissionDecision::Closed => return Ok(None),
            PermissionDecision::NoData => {
                warn!(
                    slot,
                    lacking = look.lacking.join(", "),
                    "no discharge permission: {reason}"
                );
            }
            PermissionDecision::NoRoom => info!(slot, "no discharge permission: {reason}"),
            PermissionDecision::Quiet => debug!(slot, "no discharge permission: {reason}"),
            PermissionDecision::Permit { .. } => info!(slot, "granting a discharge permission"),
        }
        count(look.verdict.name());
        Ok(look.request.map(|request| TradeRequest {
            deadline: Some(start),
            ..request
        }))
    }
}
