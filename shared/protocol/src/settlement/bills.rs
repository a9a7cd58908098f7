//! A day's bills as the journal holds them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use wattcommons_model::{Bill, BillStatus, HouseholdId, LineKind, MemberNumber, Money};

use crate::Head;

/// One issue of a day's bills. A correction is another issue with a higher `revision`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settled {
    /// The number of this issue of the day's bills, counted from 1.
    pub revision: u32,
    /// The market record that closed the day, if it had a market.
    pub closed: Option<Head>,
    /// The number of the last of the day's trades that the bills pay.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_trade: Option<u32>,
    pub status: BillStatus,
    pub cost: Money,
    pub bills: BTreeMap<HouseholdId, MemberBill>,
}

/// One member's bill, which is the list in `lines`. Format 1 had only the separate amounts, and
/// they are still written because other programs read them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MemberBill {
    pub energy: Money,
    pub penalty: Money,
    pub residual: Money,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trades: Option<Money>,
    pub total: Money,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub membership: Option<MemberNumber>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lines: Option<Bill>,
}

impl Settled {
    pub fn is_format_1(&self) -> bool {
        let is_plain = |bill: &MemberBill| bill.membership.is_none() && bill.lines.is_none();
        self.closed.is_some() && self.bills.values().all(is_plain)
    }

    /// Drops the fields that format 1 lacks if `other` is of format 1, so that the two can be
    /// compared.
    pub fn in_format_of(mut self, other: &Self) -> Self {
        if other.is_format_1() {
            (self.bills.values_mut()).for_each(|bill| (bill.membership, bill.lines) = (None, None));
        }
        self
    }
}

impl MemberBill {
    pub fn new(membership: MemberNumber, bill: Bill) -> Self {
        Self {
            energy: bill.amount(LineKind::Energy),
            penalty: bill.amount(LineKind::Penalty),
            residual: bill.amount(LineKind::Residual),
            trades: bill.line(LineKind::Trades).map(|line| line.amount),
            total: bill.total(),
            membership: Some(membership),
            lines: Some(bill),
        }
    }
}
