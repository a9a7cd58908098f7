//! Records changes of membership, and bills anew the days that they bear on.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use jiff::Timestamp;
use jiff::civil::Date;
use wattcommons_model::{HouseholdId, MemberNumber};
use wattcommons_protocol::{Listing, Membership, SettlementEvent};

use super::{Author, Draft};
use crate::members::Occasion;
use crate::{Books, Members};

/// So that a record fits in a message to the operator.
const MEMBERSHIPS_IN_A_RECORD: usize = 100;

impl Books {
    /// Makes these the members from `date` on, and gives the days that were billed anew for it.
    pub fn enrol(
        &self,
        date: Date,
        listings: &BTreeMap<HouseholdId, Listing>,
        author: &Author,
        now: Timestamp,
    ) -> Result<Vec<Date>> {
        let mut draft = Draft::begin(self, author, now)?;
        // The operator is sent only what is recorded.
        if !draft.parties.unrecorded.is_empty() {
            draft.optional = 0;
        }
        draft.enrol(
            listings,
            Occasion {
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

impl Draft<'_> {
    pub(super) fn enrol(
        &mut self,
        listings: &BTreeMap<HouseholdId, Listing>,
        on: Occasion,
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
        // Until members are recorded, no day rests on them.
        if before == Members::default() {
            return Ok(());
        }
        let ids: BTreeSet<_> = changed.iter().map(|it| &it.household).collect();
        for (date, _) in self.books.own.dates()? {
            let after = self.register.as_of(u64::MAX);
            if ids
                .iter()
                .all(|id| standing(&before, id, date) == standing(&after, id, date))
            {
                continue;
            }
            // A day that cannot be billed is the audit's to report, and holds up no new member.
            if let Ok(Ok(mut day)) = self.day(date) {
                self.issue(&mut day)?;
            }
        }
        Ok(())
    }
}

/// All that a day's bills take from one id's memberships. A home that joins later is to an earlier
/// day as if it were unknown.
fn standing<'a>(
    members: &'a Members,
    id: &HouseholdId,
    date: Date,
) -> Option<(MemberNumber, bool, Vec<&'a str>, Vec<&'a str>)> {
    let holder = members.holder(id, date).filter(|it| it.from <= date)?;
    let meters = holder.meters_on(date).collect();
    Some((
        holder.number,
        holder.covers(date),
        meters,
        holder.latest_meters().collect(),
    ))
}
