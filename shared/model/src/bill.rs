//! A bill is a list of lines. The journal and every output go through that list, so a new kind of
//! line is named in [`LineKind`] and shows everywhere.

use serde::{Deserialize, Serialize};

use crate::{Money, Wh};

/// One member's bill for one day, with at most one line of each kind, in the order of their kinds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Bill {
    pub lines: Vec<Line>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Line {
    pub kind: LineKind,
    pub quantity: Wh,
    /// Negative when the member is paid.
    pub amount: Money,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LineKind {
    /// The quantity is the net energy that is billed.
    Energy,
    /// The quantity is the sum of the gaps between meter and declaration.
    Penalty,
    /// The quantity is the imported energy that sets the member's share.
    Residual,
    /// The quantity is the energy delivered. Only a member with a deal has this line.
    Trades,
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

impl Bill {
    pub fn total(&self) -> Money {
        self.lines.iter().map(|line| line.amount).sum()
    }

    pub fn line(&self, kind: LineKind) -> Option<&Line> {
        self.lines.iter().find(|line| line.kind == kind)
    }

    /// Zero if the bill has no such line.
    pub fn amount(&self, kind: LineKind) -> Money {
        self.line(kind).map_or(Money(0), |line| line.amount)
    }
}

impl LineKind {
    /// Its key in JSON, and its column in CSV.
    pub fn name(self) -> &'static str {
        self.words().0
    }

    pub fn title(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Energy => ("energy", "Energy"),
            Self::Penalty => ("penalty", "Penalty"),
            Self::Residual => ("residual", "Residual"),
            Self::Trades => ("trades", "Trades"),
        }
    }
}
