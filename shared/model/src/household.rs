//! A household's id, and the numbers of the members who have held it.

use std::borrow::Borrow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Invalid, limits};

/// A household's id, which may be any printable text. It is escaped wherever it goes into a NATS
/// subject, a path or a spreadsheet.
#[derive(
    Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(try_from = "String", into = "String")]
pub struct HouseholdId(Arc<str>);

/// A number that tells apart the successive members who have had the same household id. The first
/// member has number 1.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[schemars(rename = "Membership")]
pub struct MemberNumber(pub u32);

impl Default for MemberNumber {
    fn default() -> Self {
        Self(1)
    }
}

impl HouseholdId {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for HouseholdId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let sound = (1..=limits::ID_CHARS).contains(&text.chars().count())
            && !text.contains(char::is_control)
            && text.trim() == text;
        Invalid::unless(sound, "id", || {
            format!(
                "must be 1 to {} printable characters, with no space at either end",
                limits::ID_CHARS
            )
        })?;
        Ok(Self(text.into()))
    }
}

impl TryFrom<String> for HouseholdId {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        text.parse()
    }
}

impl From<HouseholdId> for String {
    fn from(id: HouseholdId) -> Self {
        id.as_str().to_owned()
    }
}

impl Borrow<str> for HouseholdId {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for HouseholdId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&self.0)
    }
}
