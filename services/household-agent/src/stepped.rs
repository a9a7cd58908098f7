//! Steps a home's controller by hand, on a simulated clock and with no bus. The back-test drives its
//! simulated devices through this, so they get the commands that real ones would.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::Timestamp;
use wattcommons_devices::control::ControlState;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{CommunityOutlook, LiveReport};

use crate::controller::DeviceController;
use crate::live::HomeNews;
use crate::{AgentStore, Equipment, LiveLink, ReportedValue, live_channel};

/// The agent of a home whose member has agreed to send its live power.
pub struct SteppedAgent {
    id: HouseholdId,
    controller: DeviceController,
    link: LiveLink,
}

impl SteppedAgent {
    pub fn new(
        id: HouseholdId,
        memory: AgentStore,
        equipment: Equipment,
        now: Timestamp,
    ) -> Result<Self> {
        let mut controller = DeviceController::new(id.clone(), memory, equipment, now)?;
        let (end, link) = live_channel(true);
        controller.live = end;
        Ok(Self {
            id,
            controller,
            link,
        })
    }

    /// Takes a value as a link would bring it. One that a live agent would ignore is ignored.
    pub fn hear(&mut self, (device, signal): (&str, &str), text: String, now: Timestamp) {
        let value = ReportedValue {
            device: device.to_owned(),
            signal: signal.to_owned(),
            text: text.into_bytes(),
            is_replayed: false,
            source: String::new(),
        };
        let _ = self.controller.hear(&value, now);
    }

    pub fn update_equipment(&mut self, equipment: Equipment, now: Timestamp) -> Result<()> {
        self.controller.update_equipment(equipment, now).map(drop)
    }

    /// Decides for every device, under the operator's latest word. Returns the report for the operator,
    /// if one is due.
    pub fn decide(
        &mut self,
        community: &str,
        outlook: Option<&CommunityOutlook>,
        now: Timestamp,
    ) -> Result<Option<LiveReport>> {
        self.link.outlook.send_replace(outlook.cloned());
        self.controller.follow(now)?;
        self.controller.replan(now)?;
        self.controller.step(now);
        let news = std::iter::from_fn(|| self.link.outgoing.try_recv().ok());
        let reports = news.filter_map(|news| match news {
            HomeNews::Minute(news) => Some(news.report(community, &self.id)),
            HomeNews::Replanned { .. } => None,
        });
        Ok(reports.last())
    }

    /// Returns each device's state by its name, with the command in force.
    pub fn states(&self) -> &BTreeMap<String, ControlState> {
        self.controller.states()
    }

    /// Stores the sensors' states, from which tomorrow's declaration starts.
    pub fn save(&mut self, now: Timestamp) -> Result<()> {
        self.controller.save(now)
    }
}
