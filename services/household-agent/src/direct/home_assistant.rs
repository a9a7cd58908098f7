//! Devices through Home Assistant's WebSocket API. A call to a missing entity succeeds there, so every setting is
//! read back.

mod entities;
mod session;
mod settings;

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use serde_json::json;
use tokio::sync::watch;
use tokio::time::Instant;
use wattcommons_model::HouseholdId;
use wattcommons_runtime::blocking;

use super::orders::{Orders, Reports};
use crate::AgentStore;
use crate::link::{Trouble, TroubleKind};
pub use entities::EntityState;
pub use session::{HomeAssistant, HomeAssistantSession};
use settings::{Setting, settings_for};

const TICK: Duration = Duration::from_secs(1);
/// How long a device gets to show a setting, and how many calls it gets before the member is told. After those, the
/// call is repeated only rarely.
const READ_BACK: Duration = Duration::from_secs(5);
const TRIES: u32 = 3;
const RARELY: Duration = Duration::from_secs(600);
const STORED_AS: &str = "home-assistant";

/// Each entity's setting before the agent first changed it.
type FoundSettings = BTreeMap<String, Setting>;

/// A setting that an entity should have, and how far it has come.
struct Attempt {
    setting: Setting,
    calls: u32,
    due: Instant,
    is_shown: bool,
}

impl HomeAssistant {
    pub(super) async fn drive(
        &self,
        orders: &watch::Receiver<Orders>,
        reports: &Reports,
        memory: &AgentStore,
        home: &HouseholdId,
    ) -> Result<()> {
        let (mut session, mut attempts) = (self.open().await?, BTreeMap::<String, Attempt>::new());
        session
            .ask(json!({ "type": "subscribe_events", "event_type": "state_changed" }))
            .await?;
        session.read_states().await?;
        let mut found: FoundSettings = memory.found(home, STORED_AS)?;
        loop {
            session.listen(TICK).await?;
            let Some(orders) = orders.borrow().current() else {
                continue;
            };
            let (mut troubles, mut wanted) = (
                session.entities.report_home(&orders.home, reports),
                BTreeMap::new(),
            );
            for order in orders
                .devices
                .iter()
                .filter(|it| !it.link.contains_key("evcc"))
            {
                troubles.extend(session.entities.report(order, reports));
                // A device that cannot be steered gets no settings, and so is handed back.
                match settings_for(order, &session.entities) {
                    Ok(settings) => wanted.extend(
                        settings
                            .into_iter()
                            .map(|(entity, it)| (entity, (it, Some(order.id.clone())))),
                    ),
                    Err(trouble) => troubles.push(trouble),
                }
            }
            let (before, entities) = (found.clone(), &session.entities);
            for (entity, (setting, _)) in &wanted {
                // What the member sets by hand afterwards stands until the next change, and is what they get back.
                let is_by_hand = attempts
                    .get(entity)
                    .is_some_and(|it| it.is_shown && !entities.shows(entity, &it.setting));
                if is_by_hand || !found.contains_key(entity) {
                    found.extend(
                        entities
                            .present(entity, setting)
                            .map(|it| (entity.clone(), it)),
                    );
                }
            }
            found.retain(|entity, it| wanted.contains_key(entity) || !entities.shows(entity, it));
            if found != before {
                blocking(|| memory.keep_found(home, STORED_AS, &found))?;
            }
            for (entity, setting) in &found {
                wanted
                    .entry(entity.clone())
                    .or_insert((setting.clone(), None));
            }
            wanted.retain(|entity, _| entities.available(entity).is_ok());
            attempts.retain(|entity, it| {
                wanted
                    .get(entity)
                    .is_some_and(|wanted| wanted.0 == it.setting)
            });
            for (entity, (setting, device)) in wanted {
                let fresh = Attempt {
                    setting,
                    calls: 0,
                    due: Instant::now(),
                    is_shown: false,
                };
                let attempt = attempts.entry(entity.clone()).or_insert(fresh);
                attempt.is_shown |= session.entities.shows(&entity, &attempt.setting);
                if !attempt.is_shown && Instant::now() >= attempt.due {
                    attempt.calls += 1;
                    attempt.due = Instant::now()
                        + if attempt.calls > TRIES {
                            RARELY
                        } else {
                            READ_BACK
                        };
                    // A refusal shows as a setting that is not taken.
                    drop(session.try_ask(attempt.setting.call(&entity)).await?);
                }
                troubles.extend(
                    (!attempt.is_shown && attempt.calls > TRIES).then_some(Trouble {
                        device,
                        subject: entity,
                        kind: TroubleKind::Ignores,
                    }),
                );
            }
            troubles.dedup();
            reports.troubles(troubles);
        }
    }

    pub(super) async fn hand_back(&self, memory: &AgentStore, home: &HouseholdId) -> Result<()> {
        let mut found: FoundSettings = memory.found(home, STORED_AS)?;
        if found.is_empty() {
            return Ok(());
        }
        let mut session = self.open().await?;
        for (entity, setting) in &found {
            drop(session.try_ask(setting.call(entity)).await?);
        }
        session.listen(TICK).await?;
        session.read_states().await?;
        found.retain(|entity, it| !session.entities.shows(entity, it));
        memory.keep_found(home, STORED_AS, &found)?;
        anyhow::ensure!(
            found.is_empty(),
            "{:?} did not take it",
            Vec::from_iter(found.keys())
        );
        Ok(())
    }
}
