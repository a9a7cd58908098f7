//! Cars and a battery through evcc's REST API. A device's `link.evcc` is a load point's number, or `battery`.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde_json::Value;
use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use url::Url;
use wattcommons_devices::control::BatteryMode;
use wattcommons_model::HouseholdId;
use wattcommons_runtime::blocking;

use super::orders::{Order, Orders, Reports, Wish};
use crate::AgentStore;
use crate::link::{Trouble, TroubleKind};

const POLL: Duration = Duration::from_secs(2);
const PATIENCE: Duration = Duration::from_secs(5);
/// evcc drops a battery's mode after 60 seconds, unless it is repeated.
const REPEAT: Duration = Duration::from_secs(10);
const TRIES: u32 = 3;
const STORED_AS: &str = "evcc";

#[derive(Clone)]
pub struct Evcc {
    api: String,
    agent: ureq::Agent,
}

/// What evcc says of the home. Powers are in W.
pub struct EvccState(Value);

/// Each load point's mode before the agent first changed it.
type FoundModes = BTreeMap<usize, String>;

impl Evcc {
    pub fn new(address: &str) -> Result<Self, &'static str> {
        let url = Url::parse(address)
            .ok()
            .filter(|it| ["http", "https"].contains(&it.scheme()) && it.password().is_none());
        let url =
            url.ok_or("--evcc must be such as http://evcc.local:7070, with no password in it")?;
        let agent = ureq::Agent::config_builder()
            .timeout_global(Some(PATIENCE))
            .proxy(None)
            .max_redirects(0);
        Ok(Self {
            api: format!("{}/api", url.as_str().trim_end_matches('/')),
            agent: agent.build().into(),
        })
    }

    pub fn state(&self) -> Result<EvccState> {
        let answer = self.agent.get(format!("{}/state", self.api)).call()?;
        let mut state: Value = serde_json::from_reader(answer.into_body().into_reader())
            .context("its answer is not evcc's")?;
        // Older versions wrap the state.
        let state = state.get_mut("result").map(Value::take).unwrap_or(state);
        if !state["loadpoints"].is_array() {
            bail!("its answer is not evcc's");
        }
        Ok(EvccState(state))
    }

    pub(super) async fn drive(
        &self,
        orders: &watch::Receiver<Orders>,
        reports: &Reports,
        memory: &AgentStore,
        home: &HouseholdId,
    ) -> Result<()> {
        let mut found: FoundModes = memory.found(home, STORED_AS)?;
        // Each load point's wanted mode, with how often it was sent, or `None` once evcc has shown it.
        let mut sent: BTreeMap<usize, (String, Option<u32>)> = BTreeMap::new();
        let mut battery: (&str, Instant) = ("normal", Instant::now());
        loop {
            let (state, orders) = (blocking(|| self.state())?, orders.borrow().current());
            let Some(orders) = orders else {
                sleep(POLL / 10).await;
                continue;
            };
            let (mut troubles, mut wanted, mut battery_mode) =
                (Vec::new(), found.clone(), "normal");
            if let Some(watts) = state
                .site("grid", "power", "gridPower")
                .filter(|_| !orders.home.contains_key("power"))
            {
                reports.value("meter", "power", watts / 1e3);
            }
            let (mut steered, before) = (BTreeMap::new(), found.clone());
            for (order, place) in orders
                .devices
                .iter()
                .filter_map(|it| Some((it, it.link.get("evcc")?)))
            {
                let number = place.parse::<usize>().ok();
                if !state.report(order, number, reports) {
                    troubles.push(Trouble {
                        device: Some(order.id.clone()),
                        subject: format!("evcc {place}"),
                        kind: TroubleKind::Missing,
                    });
                    continue;
                }
                match (number, order.wish) {
                    (Some(number), Wish::Power { is_on, .. }) => {
                        found
                            .entry(number)
                            .or_insert_with(|| state.mode(number).into());
                        wanted.insert(number, if is_on { "now" } else { "off" }.into());
                        steered.insert(number, order.id.clone());
                    }
                    (
                        None,
                        Wish::Battery {
                            mode: BatteryMode::Hold,
                            ..
                        },
                    ) => battery_mode = "hold",
                    (
                        None,
                        Wish::Battery {
                            mode: BatteryMode::Charge,
                            ..
                        },
                    ) => battery_mode = "charge",
                    _ => {}
                }
            }
            found
                .retain(|number, mode| steered.contains_key(number) || state.mode(*number) != mode);
            if found != before {
                blocking(|| memory.keep_found(home, STORED_AS, &found))?;
            }
            sent.retain(|number, (mode, _)| wanted.get(number) == Some(mode));
            for (number, mode) in wanted {
                let (mode, tries) = sent.entry(number).or_insert((mode, Some(0)));
                // A mode that the member chooses in evcc afterwards stands until the next change.
                *tries = tries
                    .filter(|_| state.mode(number) != mode)
                    .map(|it| it.saturating_add(1));
                match *tries {
                    Some(..=TRIES) => drop(self.post(&format!("loadpoints/{number}/mode/{mode}"))),
                    Some(_) => troubles.push(Trouble {
                        device: steered.remove(&number),
                        subject: format!("evcc {number}"),
                        kind: TroubleKind::Ignores,
                    }),
                    None => {}
                }
            }
            if battery_mode != battery.0
                || battery_mode != "normal" && battery.1.elapsed() >= REPEAT
            {
                self.post(&format!("batterymode/{battery_mode}"))?;
                battery = (battery_mode, Instant::now());
            }
            reports.troubles(troubles);
            sleep(POLL).await;
        }
    }

    /// The battery needs nothing, because its mode lapses.
    pub(super) async fn hand_back(&self, memory: &AgentStore, home: &HouseholdId) -> Result<()> {
        for (number, mode) in memory.found::<FoundModes>(home, STORED_AS)? {
            self.post(&format!("loadpoints/{number}/mode/{mode}"))?;
        }
        Ok(memory.keep_found(home, STORED_AS, &FoundModes::new())?)
    }

    fn post(&self, path: &str) -> Result<()> {
        blocking(|| {
            self.agent
                .post(format!("{}/{path}", self.api))
                .send_empty()
                .map(drop)
        })
        .with_context(|| format!("it refused {path}"))
    }
}

impl EvccState {
    /// Returns each load point's title, and its highest power in kW.
    pub fn load_points(&self) -> Vec<(String, f64)> {
        let describe = |it: &Value| {
            let phases = it["phasesConfigured"]
                .as_f64()
                .filter(|it| *it > 0.0)
                .unwrap_or(3.0);
            (
                it["title"].as_str().unwrap_or("evcc").to_owned(),
                it["maxCurrent"].as_f64().unwrap_or(16.0) * 0.23 * phases,
            )
        };
        self.0["loadpoints"]
            .as_array()
            .into_iter()
            .flatten()
            .map(describe)
            .collect()
    }

    /// Returns the battery's charge in percent, and its capacity in kWh if that is known.
    pub fn battery(&self) -> Option<(f64, Option<f64>)> {
        let capacity = self
            .site("battery", "capacity", "batteryCapacity")
            .filter(|it| *it > 0.0);
        Some((self.site("battery", "soc", "batterySoc")?, capacity))
    }

    /// Reads a figure from its group, or from where older versions have it.
    fn site(&self, group: &str, name: &str, formerly: &str) -> Option<f64> {
        self.0[group][name].as_f64().or(self.0[formerly].as_f64())
    }

    fn load_point(&self, number: usize) -> &Value {
        &self.0["loadpoints"][number.wrapping_sub(1)]
    }

    fn mode(&self, number: usize) -> &str {
        let mode = self.load_point(number)["mode"].as_str();
        mode.filter(|it| it.bytes().all(|byte| byte.is_ascii_lowercase()))
            .unwrap_or_default()
    }

    /// Passes on the sensors of a load point, or with no number the battery's. Returns whether evcc has it.
    fn report(&self, order: &Order, number: Option<usize>, reports: &Reports) -> bool {
        let (watts, charge) = match number.map(|it| self.load_point(it)) {
            Some(Value::Null) => return false,
            Some(point) => {
                let is_plugged = point["connected"] == true;
                reports.value(&order.id, "plugged", if is_plugged { "on" } else { "off" });
                // evcc gives zero for a car that reports no charge.
                (
                    point["chargePower"].as_f64(),
                    point["vehicleSoc"]
                        .as_f64()
                        .filter(|it| is_plugged && *it > 0.0),
                )
            }
            // evcc counts a discharge as positive.
            None => (
                self.site("battery", "power", "batteryPower").map(|it| -it),
                self.battery().map(|it| it.0),
            ),
        };
        watts.inspect(|it| reports.value(&order.id, "power", it / 1e3));
        charge.inspect(|it| reports.value(&order.id, "charge", it));
        number.is_some() || charge.is_some()
    }
}
