//! Why a device cannot be read or steered.

use serde::{Deserialize, Serialize};

/// Something that keeps a link from reading or steering a device.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Trouble {
    pub device: Option<String>,
    /// The entity or the program.
    pub subject: String,
    pub kind: TroubleKind,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TroubleKind {
    /// The program cannot be reached, for this cause.
    Away(String),
    Missing,
    Unavailable,
    /// The entity is of another kind or unit than its part needs.
    Unfit,
    SwitchedOff,
    Ignores,
}
