//! Records changes of membership, and issues new bills for the days that they affect.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_model::{HouseholdId, MemberNumber};
use wattcommons_protocol::{Author, Membership, PartyListing, SettlementEvent};

use super::PendingRecords;
use crate::members::ListingDate;
use crate::{Books, Members};

/// The most memberships in one record, so that the record fits in a message to the operator.
const MEMBERSHIPS_IN_A_RECORD: usize = 100;

impl Books {
    /// Makes the homes in `listings` the members from `date` on, and returns the days whose bills
    /// were issued anew as a result.
    pub fn enrol(
        &self,
        date: Date,
        listings: &BTreeMap<HouseholdId, PartyListing>,
        author: &Author,
        now: Timestamp,
    ) -> Result<Vec<Date>> {
        let mut draft = PendingRecords::begin(self, author, now)?;
        // The operator is sent only recorded members, so adopted memberships must be stored even if
        // nothing else changes.
        if !draft.parties.unrecorded.is_empty() {
            draft.optional = 0;
        }
        draft.enrol(
            listings,
            ListingDate {
                date,
                next: self.next_date()?,
            },
        )?;
        let billed = draft
            .records
            .iter()
            .filter_map(|record| record.date)
            .collect();
        draft.commit()?;
        Ok(billed)
    }
}

impl PendingRecords<'_> {
    pub(super) fn enrol(
        &mut self,
        listings: &BTreeMap<HouseholdId, PartyListing>,
        on: ListingDate,
    ) -> Result<()> {
        self.record_members(self.register.members().changes(listings, on))
    }

    pub(super) fn record_members(&mut self, changed: Vec<Membership>) -> Result<()> {
        if changed.is_empty() {
            return Ok(());
        }
        let before = self.register.as_of(u64::MAX).into_owned();
        let market = self.parties.stamp.0.unwrap_or(0);
        for memberships in changed.chunks(MEMBERSHIPS_IN_A_RECORD).map(<[_]>::to_vec) {
            self.add(
                None,
                SettlementEvent::Members {
                    market,
                    memberships,
                },
            )?;
        }
        // If no member was recorded before, no day's bills depend on recorded members, so none can
        // change.
        if before == Members::default() {
            return Ok(());
        }
        let ids: BTreeSet<_> = changed.iter().map(|it| &it.household).collect();
        for (date, _) in self.books.own.dates()? {
            let after = self.register.as_of(u64::MAX);
            if ids
                .iter()
                .all(|id| billing_inputs(&before, id, date) == billing_inputs(&after, id, date))
            {
                continue;
            }
            // A day that cannot be billed is skipped, so that it does not block a new member. The
            // audit reports such a day.
            if let Ok(Ok(mut day)) = self.day(date) {
                self.issue(&mut day)?;
            }
        }
        Ok(())
    }
}

/// Everything that a day's bills take from one id's memberships.
#[derive(PartialEq)]
struct BillingInputs<'a> {
    number: MemberNumber,
    is_member: bool,
    is_unasked: bool,
    /// The meters on the day, each with whether it was swapped on it.
    meters: Vec<(&'a str, bool)>,
    latest_meters: Vec<&'a str>,
}

/// Returns the inputs, and whether the manager's dates take the home off the day. For a day before the
/// home first joined there are no inputs, as for an unknown id.
fn billing_inputs<'a>(
    members: &'a Members,
    id: &HouseholdId,
    date: Date,
) -> (Option<BillingInputs<'a>>, bool) {
    let holder = members.holder(id, date).filter(|it| it.from <= date);
    let inputs = holder.map(|holder| BillingInputs {
        number: holder.number,
        is_member: holder.covers(date),
        is_unasked: holder.unasked_until >= Some(date),
        meters: holder
            .meters_on(date)
            .map(|it| (it, holder.is_swapped_on(it, date)))
            .collect(),
        latest_meters: holder.latest_meters().collect(),
    });
    (inputs, members.is_vacant(id, date))
}
