//! What homes and the operator tell each other during a day of sharing. Only a [`PlanUpdate`] is stored.

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use wattcommons_model::sharing::LiveBalance;
use wattcommons_model::{HouseholdId, Wh};

use crate::version::versioned;

/// The first version of the message format that has these messages.
pub const LIVE_VERSION: u32 = 2;
/// How long a report and an outlook count, and how far the clocks of a home and the operator may differ.
pub const LIVE_HOLDS: SignedDuration = SignedDuration::from_mins(3);

/// A home's plan after it has planned again. It never changes a declaration or a bill.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PlanUpdate {
    pub version: u32,
    pub community: String,
    pub date: Date,
    pub household: HouseholdId,
    /// The first slot that is not over. In the report after the day it is the number of slots.
    pub slot: usize,
    /// The load that the home now expects, from that slot on.
    pub load: Vec<Wh>,
    /// For each of the day's slots, by how much the devices shift the load from their own controls.
    pub shift: Vec<Wh>,
}

/// A home's report of one minute.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LiveReport {
    pub version: u32,
    pub community: String,
    pub household: HouseholdId,
    pub at: Timestamp,
    pub date: Date,
    /// The load that the home expects in the slots of `date` and of the next day.
    pub expected: Vec<Wh>,
    /// The mean power at the meter, if the member has agreed to send it.
    pub power_w: Option<i64>,
    /// How far the home would move against the community's balance, if it answers that balance.
    pub headroom_w: Option<i64>,
}

/// What the operator tells all homes each minute.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CommunityOutlook {
    pub version: u32,
    pub community: String,
    pub at: Timestamp,
    pub date: Date,
    /// The load that the community expects in the slots of `date` and of the next day.
    pub total: Vec<Wh>,
    /// The number of homes that report what they expect.
    pub planning: u32,
    /// The peak of the day-ahead plan.
    pub ceiling: Wh,
    pub balance: LiveBalance,
}

versioned!(Message: PlanUpdate, LiveReport, CommunityOutlook);
