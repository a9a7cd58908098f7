//! One member's bill for one day.

use wattcommons_model::{Money, Wh};

use super::LineKind;

/// One member's bill for one day, with at most one line of each kind, in the order of their kinds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bill {
    pub lines: Vec<BillLine>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BillLine {
    pub kind: LineKind,
    pub quantity: Wh,
    /// The amount that the member pays. It is negative when the member is paid.
    pub amount: Money,
}

impl Bill {
    pub fn total(&self) -> Money {
        self.lines.iter().map(|line| line.amount).sum()
    }

    /// Returns what the member owes the community. It is negative if the member is owed.
    pub fn due(&self) -> Money {
        let lines = self.lines.iter().filter(|line| line.kind.is_due());
        lines.map(|line| line.amount).sum()
    }

    pub fn line(&self, kind: LineKind) -> Option<&BillLine> {
        self.lines.iter().find(|line| line.kind == kind)
    }

    /// Returns the amount of the line of this kind, or zero if the bill has no such line.
    pub fn amount(&self, kind: LineKind) -> Money {
        self.line(kind).map_or(Money(0), |line| line.amount)
    }
}
