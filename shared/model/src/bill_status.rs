//! How far a day's bills rest on real readings.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum BillStatus {
    /// No readings have arrived yet, so the bill is what the home pays if every home follows its
    /// plan.
    Planned,
    /// Some readings are missing, estimated or held for review.
    Provisional,
    Final,
}
