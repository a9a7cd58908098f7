//! Keeps what a home agreed to in a one-shot market, and the plan that it has really followed.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use wattcommons_journal::{StoreError, Write};
use wattcommons_model::{HouseholdId, Rate, Wh};
use wattcommons_planner::Plan;
use wattcommons_planner::Replanned;
use wattcommons_protocol::Hash;

use super::{AgentStore, key};

/// A home's answer to the day's prices.
#[derive(Serialize, Deserialize)]
pub(crate) struct OneShotAnswer {
    /// The digest of the plan that the home offered with this answer.
    pub plan: Hash,
    pub flat: Rate,
    pub prices: Vec<Rate>,
    /// The load that the home declared, or `None` if it opted out.
    pub declared: Option<Vec<Wh>>,
}

/// The day's plan as it was last replanned.
#[derive(Serialize, Deserialize)]
pub(crate) struct FollowedPlan {
    /// The digest of the day-ahead plan that replanning started from.
    pub origin: Hash,
    /// The slot at whose start the home last replanned.
    pub slot: usize,
    pub course: Replanned,
    /// On a day of sharing, the base load of each slot that is over, and what each device took in it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub measured: Vec<Wh>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub taken: Vec<Vec<Wh>>,
}

impl AgentStore {
    /// Returns the standing plan as replanning last changed it, or `None` if the home has not
    /// replanned.
    pub fn followed_plan(&self, id: &HouseholdId, date: Date) -> Result<Option<Plan>, StoreError> {
        let (Some(digest), _) = self.standing_plan(id, date)? else {
            return Ok(None);
        };
        Ok(self.followed(id, date, digest)?.map(|it| it.course.plan))
    }

    pub(crate) fn promise(
        &self,
        id: &HouseholdId,
        date: Date,
    ) -> Result<Option<OneShotAnswer>, StoreError> {
        let promise: Option<OneShotAnswer> = self.0.get(&key("promise", id, date))?;
        let is_out = self.0.get(&key("opted-out", id, date))?.unwrap_or(false);
        Ok(promise.map(|promise| OneShotAnswer {
            declared: promise.declared.filter(|_| !is_out),
            ..promise
        }))
    }

    pub(crate) fn followed(
        &self,
        id: &HouseholdId,
        date: Date,
        origin: Hash,
    ) -> Result<Option<FollowedPlan>, StoreError> {
        let followed: Option<FollowedPlan> = self.0.get(&key("followed", id, date))?;
        Ok(followed.filter(|it| it.origin == origin))
    }
}

impl OneShotAnswer {
    pub fn write(&self, id: &HouseholdId, date: Date) -> Write {
        Write::json(key("promise", id, date), self)
    }
}

impl FollowedPlan {
    pub fn write(&self, id: &HouseholdId, date: Date) -> Write {
        Write::json(key("followed", id, date), self)
    }
}

/// Stores the operator's notice that the home is opted out. The notice overrides a declaration that
/// reached the operator too late.
pub(crate) fn opted_out_write(id: &HouseholdId, date: Date) -> Write {
    Write::json(key("opted-out", id, date), &true)
}
