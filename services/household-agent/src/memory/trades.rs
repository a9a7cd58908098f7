//! Keeps a home's answers in trades, and which plan the trades have left standing.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_journal::{StoreError, Write};
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{Hash, Signed, TradeReply, token};

use super::{AgentStore, key};

/// The plan that stands after a day's trades. It is stored apart from the day-ahead plan and
/// overrides it, because the day-ahead outcome may be sent again at any time.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Amendment {
    pub plan: Hash,
    /// The number of the journal record at which this was the standing plan.
    pub as_of: u64,
}

impl AgentStore {
    pub(crate) fn amendment(
        &self,
        id: &HouseholdId,
        date: Date,
    ) -> Result<Option<Amendment>, StoreError> {
        self.0.get(&key("amended", id, date))
    }

    /// The digest of the plan that stands, and whether the day's market has closed.
    pub(crate) fn standing_plan(
        &self,
        id: &HouseholdId,
        date: Date,
    ) -> Result<(Option<Hash>, bool), StoreError> {
        Ok(match self.amendment(id, date)? {
            Some(amendment) => (Some(amendment.plan), true),
            None => self
                .standing(id, date)?
                .map_or((None, false), |it| (it.plan, it.closed)),
        })
    }

    pub(crate) fn awaited(&self, id: &HouseholdId) -> Result<BTreeMap<Date, u32>, StoreError> {
        Ok(self.0.get(&awaited_key(id))?.unwrap_or_default())
    }

    /// The answer that the home gave to the question with the digest `seen`.
    pub(crate) fn bid(
        &self,
        id: &HouseholdId,
        date: Date,
        seen: Hash,
    ) -> Result<Option<Signed<TradeReply>>, StoreError> {
        self.0.get(&bid_key(id, date, seen))
    }
}

impl Amendment {
    pub fn write(&self, id: &HouseholdId, date: Date) -> Write {
        Write::json(key("amended", id, date), self)
    }
}

pub(crate) fn awaited_write(id: &HouseholdId, awaited: &BTreeMap<Date, u32>) -> Write {
    Write::json(awaited_key(id), awaited)
}

pub(crate) fn bid_write(id: &HouseholdId, reply: &Signed<TradeReply>) -> Write {
    Write::json(bid_key(id, reply.date, reply.seen), reply)
}

fn awaited_key(id: &HouseholdId) -> String {
    format!("awaited/{}", token(id.as_str()))
}

fn bid_key(id: &HouseholdId, date: Date, seen: Hash) -> String {
    format!("{}/{seen}", key("bid", id, date))
}
