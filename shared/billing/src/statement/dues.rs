//! What each member owes the community over a period, line by line and not yet rounded.

use jiff::civil::Date;
use wattcommons_model::{HouseholdId, MemberNumber, Wh};

use super::BillingPeriod;
use crate::LineKind;

pub struct MemberDues {
    pub household: HouseholdId,
    pub membership: MemberNumber,
    /// The member's billed days, in order.
    pub days: Vec<Date>,
    /// Each line's quantity, and its amount in millionths.
    pub lines: Vec<(LineKind, Wh, i128)>,
}

impl BillingPeriod {
    pub fn currency(&self) -> Option<&str> {
        self.currency.as_deref()
    }

    pub fn dues(&self) -> Vec<MemberDues> {
        let accounts = self.accounts.keys().zip(self.accounts_with_peaks());
        accounts
            .map(|((id, number), totals)| totals.dues(id.clone(), *number))
            .collect()
    }
}
