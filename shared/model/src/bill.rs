//! Meter readings and bills, as the settlement journal holds them.

use serde::{Deserialize, Serialize};

use crate::{Money, Wh};

/// One home's net energy in one slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Reading {
    pub energy: Wh,
    pub quality: Quality,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Quality {
    /// The meter company's estimate.
    Estimated,
    Actual,
    /// Confirmed by the manager, so never held for review.
    Accepted,
}

/// `total` is the sum of the other lines.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bill {
    pub energy: Money,
    pub penalty: Money,
    pub residual: Money,
    /// What the home pays in trades, so negative when it earns. `None` if it has no deal.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trades: Option<Money>,
    pub total: Money,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BillStatus {
    /// No readings yet: what each home pays if all follow the plan.
    Planned,
    /// Some readings are missing, estimated or held for review.
    Provisional,
    Final,
}
