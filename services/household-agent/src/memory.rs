//! What an agent keeps across restarts: each day's needs, every plan that it offered, its receipts,
//! and its devices' states.

mod changes;
mod history;
mod hours;
mod promises;
mod trades;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io;

use anyhow::Result;
use jiff::civil::Date;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use wattcommons_devices::Home;
use wattcommons_devices::control::{ControlState, SensorSample};
use wattcommons_journal::{Store, StoreError, Write};
use wattcommons_model::{HouseholdId, Terms};
use wattcommons_planner::{Carry, HomePlanner, Plan};
use wattcommons_protocol::{Hash, Head, Receipt, Signed, token};

use crate::warnings::MemberWarning;
pub use history::AnnouncedWeather;
pub(crate) use history::SettledHistory;
pub(crate) use hours::MarketHours;
pub(crate) use promises::{FollowedPlan, OneShotAnswer, opted_out_write};
pub(crate) use trades::{Amendment, awaited_write, bid_write};

#[derive(Clone)]
pub struct AgentStore(Store);

/// A home's day with the plan that stands.
pub struct PlannedDay {
    pub terms: Terms,
    pub home: Home,
    pub household: HomePlanner,
    pub plan: Plan,
    /// The highest power that the home had planned on the month's earlier days.
    pub month_peak_w: u64,
    /// Whether the market has closed, so that only a trade can change the plan.
    pub is_final: bool,
    /// The °C or stored kWh at which each device will end the day according to its sensor, keyed by
    /// the device's position.
    pub closings: BTreeMap<usize, f64>,
}

/// The day as the home declared it. Later edits to its file do not change a day under way.
#[derive(Serialize, Deserialize)]
pub(crate) struct DeclaredDay {
    pub opening: Hash,
    pub terms: Terms,
    pub home: Home,
    pub carry: Carry,
    /// The highest power that the home has planned on the month's earlier days.
    #[serde(default)]
    pub month_peak_w: u64,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct StandingPlan {
    pub date: Date,
    /// The digest of the plan that stands, or `None` if the operator never accepted a plan.
    pub plan: Option<Hash>,
    /// The number of the journal record at which this was the standing plan.
    pub as_of: u64,
    pub closed: bool,
}

/// The state of a home's devices that is kept across restarts.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct SavedDevices {
    /// Each device's control state, keyed by the device's name.
    pub states: BTreeMap<String, ControlState>,
    /// A date, and the °C or stored kWh at which each device will end it according to its sensor,
    /// keyed by the device's position.
    pub closings: Option<(Date, BTreeMap<usize, f64>)>,
    /// Each sensor's last value, so that a restart switches nothing while it waits for the next.
    #[serde(default)]
    pub samples: BTreeMap<String, SensorSample>,
    /// The grid operator's limit on the devices' power, while there is one.
    #[serde(default)]
    pub dimmed_kw: Option<f64>,
    #[serde(default)]
    pub warnings: Vec<MemberWarning>,
    /// The home's own outdoor thermometer: its last value, and its mean over about a day.
    #[serde(default)]
    pub outdoor: Option<(SensorSample, f64)>,
}

impl AgentStore {
    pub fn new(store: Store) -> Self {
        Self(store)
    }

    /// `None` if the home has no accepted plan for the date.
    pub fn planned_day(&self, id: &HouseholdId, date: Date) -> Result<Option<PlannedDay>> {
        let (Some(digest), closed) = self.standing_plan(id, date)? else {
            return Ok(None);
        };
        Ok(self.day_with(id, date, digest)?.map(|day| PlannedDay {
            is_final: closed,
            ..day
        }))
    }

    /// The day with the plan that the journal knows by `digest`.
    pub fn day_with(
        &self,
        id: &HouseholdId,
        date: Date,
        digest: Hash,
    ) -> Result<Option<PlannedDay>> {
        let (Some(setup), Some(plan)) = (self.setup(id, date)?, self.plan(id, date, digest)?)
        else {
            return Ok(None);
        };
        let household = setup.planner()?;
        let closings = self.kept(id)?.closings.filter(|(of, _)| *of == date);
        Ok(Some(PlannedDay {
            terms: setup.terms,
            home: setup.home,
            household,
            plan,
            month_peak_w: setup.month_peak_w,
            is_final: true,
            closings: closings.map(|(_, closings)| closings).unwrap_or_default(),
        }))
    }

    /// The dates that have receipts.
    pub fn dates(&self) -> Result<Vec<Date>, StoreError> {
        self.0.list("date/")
    }

    /// Returns the receipts that this agent's homes got on a date. Each is the operator's signed
    /// statement of the journal's head.
    pub fn receipts(&self, date: Date) -> Result<Vec<Signed<Receipt>>, StoreError> {
        self.0.list(&format!("receipt/{date}/"))
    }

    /// Every receipt, as lines of JSON.
    pub fn receipt_lines(
        &self,
    ) -> Result<impl Iterator<Item = io::Result<Vec<u8>>> + Send + use<>, StoreError> {
        let memory = self.clone();
        let lines = move |date| match memory.receipts(date) {
            Ok(receipts) => receipts.iter().map(|it| Ok(it.to_bytes())).collect(),
            Err(error) => vec![Err(io::Error::other(error))],
        };
        Ok(self.dates()?.into_iter().flat_map(lines))
    }

    pub(crate) fn setup(
        &self,
        id: &HouseholdId,
        date: Date,
    ) -> Result<Option<DeclaredDay>, StoreError> {
        self.0.get(&key("setup", id, date))
    }

    pub(crate) fn standing(
        &self,
        id: &HouseholdId,
        date: Date,
    ) -> Result<Option<StandingPlan>, StoreError> {
        self.0.get(&key("standing", id, date))
    }

    /// The standing of the day that the home heard of last.
    pub(crate) fn latest(&self, id: &HouseholdId) -> Result<Option<StandingPlan>, StoreError> {
        self.0
            .get(&latest_key(id))?
            .map_or(Ok(None), |date| self.standing(id, date))
    }

    pub(crate) fn plan(
        &self,
        id: &HouseholdId,
        date: Date,
        digest: Hash,
    ) -> Result<Option<Plan>, StoreError> {
        self.0.get(&format!("{}/{digest}", key("plan", id, date)))
    }

    pub(crate) fn kept(&self, id: &HouseholdId) -> Result<SavedDevices, StoreError> {
        Ok(self.0.get(&kept_key(id))?.unwrap_or_default())
    }

    /// Returns the mean of the home's own outdoor thermometer over about the last day, if it has one.
    pub fn recent_outdoor_c(&self, id: &HouseholdId) -> Result<Option<f64>, StoreError> {
        Ok(self.kept(id)?.outdoor.map(|it| it.1))
    }

    /// Returns how a program's devices were set before the agent changed them.
    pub(crate) fn found<T: DeserializeOwned + Default>(
        &self,
        id: &HouseholdId,
        program: &str,
    ) -> Result<T, StoreError> {
        Ok(self.0.get(&found_key(id, program))?.unwrap_or_default())
    }

    pub(crate) fn keep_found(
        &self,
        id: &HouseholdId,
        program: &str,
        found: &impl Serialize,
    ) -> Result<(), StoreError> {
        self.commit(vec![Write::json(found_key(id, program), found)])
    }

    pub fn store(&self) -> &Store {
        &self.0
    }

    pub(crate) fn commit(&self, writes: Vec<Write>) -> Result<(), StoreError> {
        self.0.commit(writes)
    }
}

impl DeclaredDay {
    /// Builds the home's planner. A device that prices work left for tomorrow does so at the prices
    /// of the home's own contract.
    pub fn planner(&self) -> Result<HomePlanner> {
        let own = self
            .terms
            .sharing()
            .and_then(|it| it.own_contract(&self.home.id));
        let mut terms = Cow::Borrowed(&self.terms);
        own.inspect(|own| terms.to_mut().tariff.price.clone_from(&own.price));
        Ok(HomePlanner::new(&terms, &self.home, &self.carry)?)
    }

    pub fn writes(&self) -> [Write; 2] {
        let (id, date) = (&self.home.id, self.terms.day.date());
        [
            Write::json(key("setup", id, date), self),
            Write::json(latest_key(id), &date),
        ]
    }
}

impl StandingPlan {
    pub fn write(&self, id: &HouseholdId) -> Write {
        Write::json(key("standing", id, self.date), self)
    }
}

impl SavedDevices {
    pub fn write(&self, id: &HouseholdId) -> Write {
        Write::json(kept_key(id), self)
    }

    /// Replaces the planned end-of-day states of `date` in `carry` with the estimates from the
    /// sensors.
    pub fn correct(&self, carry: &mut Carry, date: Date, home: &Home) {
        let closings = self.closings.iter().filter(|(of, _)| *of == date);
        for (position, closing) in closings.flat_map(|(_, closings)| closings) {
            if let Some(device) = home.devices.get(*position) {
                carry.start_at(*position, device, *closing);
            }
        }
    }
}

pub(crate) fn plan_write(id: &HouseholdId, date: Date, digest: Hash, plan: &Plan) -> Write {
    Write::json(format!("{}/{digest}", key("plan", id, date)), plan)
}

/// Returns the writes that store a receipt. Its key includes the head's hash, so a rewritten
/// history cannot overwrite the receipt that exposes it.
pub(crate) fn receipt_writes<T>(
    notice: &Signed<T>,
    id: &HouseholdId,
    date: Date,
    head: Head,
) -> [Write; 2] {
    let receipt = format!(
        "{}/{:020}/{}",
        key("receipt", id, date),
        head.number,
        head.hash
    );
    [
        Write::json(receipt, notice),
        Write::json(format!("date/{date}"), &date),
    ]
}

fn key(kind: &str, id: &HouseholdId, date: Date) -> String {
    format!("{kind}/{date}/{}", token(id.as_str()))
}

fn latest_key(id: &HouseholdId) -> String {
    format!("latest/{}", token(id.as_str()))
}

fn found_key(id: &HouseholdId, program: &str) -> String {
    format!("found/{}/{program}", token(id.as_str()))
}

fn kept_key(id: &HouseholdId) -> String {
    format!("devices/{}", token(id.as_str()))
}
