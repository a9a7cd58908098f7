//! A day's bills as the journal holds them.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use wattcommons_model::{BillStatus, HouseholdId, MemberNumber, Money, Wh};

use crate::Head;

/// One issue of a day's bills. A correction is another issue with a higher `revision`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IssuedBills {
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
    pub lines: Option<Vec<RecordedLine>>,
}

/// One line of a bill. Billing defines the kinds, and a reader checks each line by computing it
/// again, so a line of an unknown kind makes a wrong bill.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RecordedLine {
    pub kind: Cow<'static, str>,
    pub quantity: Wh,
    pub amount: Money,
}

impl IssuedBills {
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
