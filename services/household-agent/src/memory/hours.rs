//! Keeps what the operator has last said of the time.

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_journal::{StoreError, Write};
use wattcommons_model::HouseholdId;
use wattcommons_protocol::token;

use super::AgentStore;

/// When a day's market opened and when it must close, by the operator's clock.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct MarketHours {
    pub date: Date,
    pub opened: Timestamp,
    pub deadline: Timestamp,
}

impl AgentStore {
    pub(crate) fn market_hours(&self, id: &HouseholdId) -> Result<Option<MarketHours>, StoreError> {
        self.0.get(&hours_key(id))
    }
}

impl MarketHours {
    pub fn write(&self, id: &HouseholdId) -> Write {
        Write::json(hours_key(id), self)
    }
}

fn hours_key(id: &HouseholdId) -> String {
    format!("hours/{}", token(id.as_str()))
}
