//! Adopts the memberships that only the market journal records. Format 1 recorded them nowhere
//! else, and settlement lacks some if it was started after the operator or was restored from an old
//! backup.

use std::collections::BTreeMap;

use jiff::ToSpan;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{Keyring, MarketEvent, MarketRecord, Membership, PublicKey};

use super::{ListingDate, Members, WantedMembership};

/// The market journal's changes of membership, in order.
#[derive(Clone, Default)]
pub struct MarketChanges(Vec<MarketRecord>);

/// A note that a home's enrolment has changed since the last day was opened.
#[derive(Default)]
struct Touched {
    was_removed: bool,
}

/// The enrolled homes, with their keys and meters.
type Enrolled<'a> = BTreeMap<&'a HouseholdId, (&'a PublicKey, &'a [String])>;

impl MarketChanges {
    /// Keeps a record if it changes a home's enrolment. The record must have passed the market's
    /// rules.
    pub fn see(&mut self, record: &MarketRecord) {
        self.0
            .extend(household(&record.event).map(|_| record.clone()));
    }

    /// Applies to `members` the changes after market record `seen`, and returns the memberships
    /// that changed. `days` are the opened days, each with the number of one of its records.
    pub(crate) fn adopt(
        &self,
        members: &mut Members,
        seen: Option<u64>,
        days: &[(Date, u64)],
    ) -> Vec<Membership> {
        let mut days = days.to_vec();
        days.sort_unstable_by_key(|(_, number)| *number);
        let (mut enrolled, mut touched) = (Enrolled::new(), BTreeMap::<_, Touched>::new());
        let (mut records, mut next) = (self.0.iter().peekable(), Date::MIN);
        let mut adopted = BTreeMap::new();
        // The final `None` takes the changes after the last opened day, which count from the next
        // day.
        for day in days.into_iter().map(Some).chain([None]) {
            let end = day.map_or(u64::MAX, |(_, number)| number);
            let mut written = None;
            while let Some(record) = records.next_if(|record| record.number < end) {
                let is_removal = apply(&mut enrolled, &record.event);
                if let Some(id) = household(&record.event).filter(|_| Some(record.number) > seen) {
                    touched.entry(id).or_default().was_removed |= is_removal;
                    written = Some(TimeZone::UTC.to_datetime(record.at).date());
                }
            }
            let Some(date) = day
                .map(|(date, _)| date)
                .or((next > Date::MIN).then_some(next))
                .or(written)
            else {
                break;
            };
            for (id, Touched { was_removed }) in &touched {
                let listed = enrolled
                    .get(id)
                    .map(|(key, meters)| (Keyring::new((*key).clone()), *meters));
                let wanted = listed.as_ref().map(|(keys, meters)| {
                    // Once settlement records the members, a home that returns with a key that it
                    // had before is the same member, not a newcomer.
                    let is_other = |it: &Membership| seen.is_none() || !it.keys.holds(&keys.key);
                    let has_left = |it: &&Membership| *was_removed || it.until.is_some();
                    let is_newcomer =
                        date >= next && members.latest(id).filter(has_left).is_some_and(is_other);
                    WantedMembership {
                        keys,
                        meters,
                        is_newcomer,
                        is_listed: false,
                    }
                });
                for changed in members.revise(id, wanted, ListingDate { date, next }) {
                    adopted.insert((*id, changed.number), changed.clone());
                    members.put(changed);
                }
            }
            if date >= next {
                (next, touched) = (date.saturating_add(1.day()), BTreeMap::new());
            } else {
                // This day fills a gap before the latest one. A home that was removed only to sit
                // it out has not left.
                touched
                    .values_mut()
                    .for_each(|home| home.was_removed = false);
            }
        }
        adopted.into_values().collect()
    }
}

fn household(event: &MarketEvent) -> Option<&HouseholdId> {
    match event {
        MarketEvent::Enrolled { household, .. }
        | MarketEvent::KeyReplaced { household, .. }
        | MarketEvent::MetersListed { household, .. }
        | MarketEvent::Removed { household } => Some(household),
        _ => None,
    }
}

/// Applies an event to the enrolled homes, and returns whether it removed a home.
fn apply<'a>(enrolled: &mut Enrolled<'a>, event: &'a MarketEvent) -> bool {
    match event {
        MarketEvent::Enrolled { household, key }
        | MarketEvent::KeyReplaced { household, key, .. } => {
            enrolled.entry(household).or_insert((key, &[])).0 = key;
        }
        MarketEvent::MetersListed { household, meters } => {
            enrolled.entry(household).and_modify(|home| home.1 = meters);
        }
        MarketEvent::Removed { household } => return enrolled.remove(household).is_some(),
        _ => {}
    }
    false
}
