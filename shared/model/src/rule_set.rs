//! Numbered versions of the rules. A rule set fixes how a day's game is played, how its bills are
//! made and what the audit proves, but not which suspicions the audit raises. A rule is corrected
//! in a new set, so that earlier days still verify under their own set.
//!
//! To add a set, raise [`RuleSet::NEWEST`], and give each difference a method here.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "u32")]
pub struct RuleSet(u32);

impl RuleSet {
    /// The rule set that governs every day of a journal until a record adopts another.
    pub const FIRST: Self = Self(1);
    /// The rule set that governs the days that this release opens.
    pub const NEWEST: Self = Self(3);

    /// Whether a home that had no chance to declare is excused from keeping to the forecast that
    /// stood in for its declaration.
    pub fn excuses_unasked_homes(self) -> bool {
        self.0 >= 2
    }

    /// Whether a game under `pts` with an export price ends once its rounds stop making progress.
    /// Earlier sets go on until the very same plans come round again.
    pub fn ends_wandering_games(self) -> bool {
        self.0 >= 3
    }

    /// Whether a call's quotes go on until its price is within 1% of the competitive one. Earlier
    /// sets stop at twelve quotes, and quote nothing more after a winner drops out.
    pub fn quotes_until_near(self) -> bool {
        self.0 >= 3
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
