//! The kinds of line on a bill. Each kind is one `LineRule` in a module, and is listed here. The
//! journal and every output go through a bill's lines, so a new kind shows everywhere.

mod bill;
mod energy;
mod penalty;
mod residual;
mod sharing;
mod trades;

use serde::{Deserialize, Serialize};
use wattcommons_model::{Money, Overflow, Wh};

use crate::day_facts::DayFacts;
use crate::method::HowBilled;
pub use bill::{Bill, BillLine};
pub use penalty::{slot_penalties, slot_penalty};

macro_rules! line_kinds {
    ($($kind:ident => $rule:expr,)*) => {
        /// A kind of line. Bills show their lines in the order of these variants.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        #[serde(into = "&'static str", try_from = "String")]
        pub enum LineKind {
            $($kind,)*
        }

        impl LineKind {
            pub const ALL: &[Self] = &[$(Self::$kind,)*];

            pub(crate) fn rule(self) -> LineRule {
                match self {
                    $(Self::$kind => $rule,)*
                }
            }
        }
    };
}

line_kinds! {
    Energy => energy::RULE,
    Supplier => sharing::SUPPLIER,
    FeedIn => sharing::FEED_IN,
    SharedIn => sharing::RECEIVED,
    SharedOut => sharing::SUPPLIED,
    GridFee => sharing::GRID_FEE,
    HomePeak => sharing::HOME_PEAK,
    CommunityPeak => sharing::COMMUNITY_PEAK,
    Penalty => penalty::RULE,
    Residual => residual::RULE,
    Trades => trades::RULE,
}

/// Everything that is particular to one kind of line.
pub(crate) struct LineRule {
    /// The line's key in JSON and in the journal, and its column in CSV. It must never change.
    pub name: &'static str,
    pub title: &'static str,
    /// Whether the member owes the amount to the community, and not to a supplier or the grid.
    pub is_due: bool,
    /// Computes the line for every home. The bills hold the lines that were computed before it.
    pub charges: fn(&DayFacts<'_>, &[Bill]) -> Result<Charges, Overflow>,
    /// Returns the sentence that explains the line to a member. A line that the rules always leave
    /// at zero has none, and is not shown.
    pub meaning: fn(&HowBilled<'_>) -> Option<String>,
}

/// For each home in order of id, a line's quantity and the amount that the home pays. A home with
/// `None` has no such line, and an empty list means that no home has.
type Charges = Vec<Option<(Wh, Money)>>;

/// Computes each home's bill, in order of id. The residual comes last, because it is whatever the
/// other lines leave of the community's cost.
pub(crate) fn charge_all(day: &DayFacts<'_>) -> Result<Vec<Bill>, Overflow> {
    let mut bills = vec![Bill::default(); day.plan.households.len()];
    let others = LineKind::ALL.iter().filter(|it| **it != LineKind::Residual);
    for &kind in others.chain([&LineKind::Residual]) {
        let charges = (kind.rule().charges)(day, &bills)?;
        for (bill, charge) in bills.iter_mut().zip(charges) {
            bill.lines.extend(charge.map(|(quantity, amount)| BillLine {
                kind,
                quantity,
                amount,
            }));
        }
    }
    for bill in &mut bills {
        bill.lines.sort_by_key(|line| line.kind);
    }
    Ok(bills)
}

impl LineKind {
    /// Returns the kind's key in JSON, which is also its column in CSV.
    pub fn name(self) -> &'static str {
        self.rule().name
    }

    pub fn title(self) -> &'static str {
        self.rule().title
    }

    /// Whether the member owes this line to the community, and not to a supplier or the grid.
    pub fn is_due(self) -> bool {
        self.rule().is_due
    }
}

impl From<LineKind> for &'static str {
    fn from(kind: LineKind) -> Self {
        kind.name()
    }
}

impl TryFrom<String> for LineKind {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let kind = Self::ALL.iter().copied().find(|kind| kind.name() == name);
        kind.ok_or_else(|| format!("{name:?} is a kind of line that this release does not know"))
    }
}
