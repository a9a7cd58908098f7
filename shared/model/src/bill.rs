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
    /// The amount that the member pays. It is negative when the member is paid.
    pub amount: Money,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LineKind {
    /// The charge for energy. The line's quantity is the net energy that is billed.
    Energy,
    /// The penalty for deviating from the declaration. The line's quantity is the sum of the gaps
    /// between meter and declaration.
    Penalty,
    /// The member's share of the community's cost that the other lines leave uncovered. The line's
    /// quantity is the imported energy that sets this share.
    Residual,
    /// The settlement of the member's deals, which only a member with a deal has. The line's
    /// quantity is the energy delivered.
    Trades,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BillStatus {
    /// No readings have arrived yet, so the bill is what the home pays if every home follows its
    /// plan.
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

    /// Returns the amount of the line of this kind, or zero if the bill has no such line.
    pub fn amount(&self, kind: LineKind) -> Money {
        self.line(kind).map_or(Money(0), |line| line.amount)
    }
}

impl LineKind {
    /// Returns the kind's key in JSON, which is also its column in CSV.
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
