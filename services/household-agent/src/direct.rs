//! Reaches devices through the APIs of Home Assistant and evcc, with no broker. Each device's `link` table says where
//! it is. Either program may be away without holding up the other.

mod evcc;
mod home_assistant;
mod orders;

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use async_trait::async_trait;
use jiff::Timestamp;
use tokio::sync::{mpsc, watch};
use tokio::time::{sleep, timeout};
use tracing::warn;
use wattcommons_devices::control::ControlState;
use wattcommons_model::HouseholdId;

use crate::link::{
    CommandOutput, Connection, DeviceLink, LinkInput, Trouble, TroubleKind, pause_before_retry,
};
use crate::{AgentStore, Equipment};
pub use evcc::{Evcc, EvccState};
pub use home_assistant::{EntityState, HomeAssistant, HomeAssistantSession};
use orders::{Orders, Reports};

const QUEUE: usize = 1024;
const HAND_BACK_WITHIN: Duration = Duration::from_secs(8);

#[derive(Clone)]
pub struct DirectLink {
    pub home_assistant: Option<HomeAssistant>,
    pub evcc: Option<Evcc>,
    pub home: HouseholdId,
    /// Keeps how each device was found, so that it is handed back even after a crash.
    pub memory: AgentStore,
}

struct DirectOutput {
    orders: watch::Sender<Orders>,
    situation: Option<(Equipment, Timestamp)>,
}

impl DirectLink {
    /// Puts every device back as it was found.
    pub async fn hand_back(&self) {
        let assistant = async {
            match &self.home_assistant {
                Some(it) => it.hand_back(&self.memory, &self.home).await,
                None => Ok(()),
            }
        };
        let evcc = async {
            match &self.evcc {
                Some(it) => it.hand_back(&self.memory, &self.home).await,
                None => Ok(()),
            }
        };
        let both = timeout(HAND_BACK_WITHIN, async {
            <[_; 2]>::from(tokio::join!(assistant, evcc))
        })
        .await;
        for cause in both
            .unwrap_or_else(|cause| [Err(cause.into()), Ok(())])
            .into_iter()
            .filter_map(Result::err)
        {
            warn!("some devices were not handed back, and keep their last setting: {cause:#}");
        }
    }
}

#[async_trait]
impl DeviceLink for DirectLink {
    fn name(&self) -> &'static str {
        "the link to the devices"
    }

    async fn connect(&self) -> Result<Connection> {
        let ((sender, inputs), (orders, ordered)) =
            (mpsc::channel(QUEUE), watch::channel(Orders::default()));
        let Self {
            home_assistant,
            evcc,
            home,
            memory,
        } = self.clone();
        let traffic = async move {
            let [to_assistant, to_evcc] = ["Home Assistant", "evcc"].map(|program| Reports {
                program,
                sender: sender.clone(),
            });
            let assistant = persist(
                home_assistant
                    .as_ref()
                    .map(|it| || it.drive(&ordered, &to_assistant, &memory, &home)),
                &to_assistant,
            );
            let evcc = persist(
                evcc.as_ref()
                    .map(|it| || it.drive(&ordered, &to_evcc, &memory, &home)),
                &to_evcc,
            );
            tokio::select! {
                cause = assistant => cause,
                cause = evcc => cause,
            }
        };
        Ok(Connection {
            inputs,
            output: Box::new(DirectOutput {
                orders,
                situation: None,
            }),
            traffic: Box::pin(traffic),
        })
    }
}

/// Drives one program's devices for ever, and tells the member while it is out of reach.
async fn persist<F: Future<Output = Result<()>>>(
    drive: Option<impl Fn() -> F>,
    reports: &Reports,
) -> anyhow::Error {
    let Some(drive) = drive else {
        return std::future::pending().await;
    };
    loop {
        if let Err(cause) = drive().await {
            let lost = Trouble {
                device: None,
                subject: reports.program.into(),
                kind: TroubleKind::Away(format!("{cause:#}")),
            };
            drop(
                reports
                    .sender
                    .try_send(LinkInput::Troubles(reports.program, vec![lost])),
            );
        }
        sleep(pause_before_retry()).await;
    }
}

#[async_trait]
impl CommandOutput for DirectOutput {
    fn situate(&mut self, equipment: &Equipment, now: Timestamp) {
        self.situation = Some((equipment.clone(), now));
    }

    async fn announce(&mut self, _: &BTreeMap<String, ControlState>, _: &[String]) -> Result<()> {
        Ok(())
    }

    async fn send(&mut self, states: &BTreeMap<String, ControlState>) -> Result<()> {
        if let Some((equipment, now)) = &self.situation {
            self.orders
                .send_replace(Orders::of(equipment, states, *now)?);
        }
        Ok(())
    }
}
