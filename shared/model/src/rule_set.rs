//! A rule set fixes a day's game, its bills and the audit's proofs, but not its suspicions.
//! A rule is corrected in a new set, so that earlier days keep verifying under theirs.
//!
//! To add one, raise [`RuleSet::NEWEST`], and give each difference a method here.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "u32")]
pub struct RuleSet(u32);

impl RuleSet {
    /// Governs every day of a journal until a record adopts another.
    pub const FIRST: Self = Self(1);
    /// Governs the days that this release opens.
    pub const NEWEST: Self = Self(2);

    /// Whether a home that had no chance to declare is free of the forecast that stood in for it.
    pub fn spares_the_unasked(self) -> bool {
        self.0 >= 2
    }
}

impl TryFrom<u32> for RuleSet {
    type Error = String;

    fn try_from(number: u32) -> Result<Self, String> {
        let known = Self::FIRST.0..=Self::NEWEST.0;
        known.contains(&number).then_some(Self(number)).ok_or_else(|| {
            format!(
                "it names rule set {number}, and this release knows sets 1 to {}: upgrade wattcommons",
                Self::NEWEST
            )
        })
    }
}

impl fmt::Display for RuleSet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}
