//! The memberships, and the rules for changing them. Nothing here reads or writes a journal.

mod adoption;
mod arrivals;
mod dates;
mod register;

use std::collections::BTreeMap;

use jiff::ToSpan;
use jiff::civil::Date;
use wattcommons_model::{HouseholdId, MemberNumber};
use wattcommons_protocol::{KeySource, Keyring, Membership, MeterUse, PartyListing};

pub use adoption::MarketChanges;
pub use arrivals::Arrival;
pub use dates::{MeterSwap, Move};
pub use register::Register;

/// The memberships of each household's id, from its first holder to its latest.
#[derive(Clone, Default, PartialEq)]
pub struct Members {
    holders: BTreeMap<HouseholdId, Vec<Membership>>,
    /// The highest number of each id, which counts void memberships too. Documents go by the number, so
    /// it is never used twice.
    highest: BTreeMap<HouseholdId, MemberNumber>,
}

/// The day for which members are being listed, and its place among the days in the books.
#[derive(Clone, Copy)]
pub(crate) struct ListingDate {
    pub date: Date,
    /// The day after the latest one in the books. If `date` is earlier, it only fills a gap in the
    /// books, so a home that is not listed for it keeps its membership.
    pub next: Date,
}

/// The keys and meters that a home's membership should have after a change.
struct WantedMembership<'a> {
    keys: &'a Keyring,
    meters: &'a [String],
    /// Whether someone else has taken over the id, and so needs a new membership.
    is_newcomer: bool,
    /// Whether the manager's list names the home. The market also enrols those that were added in the books.
    is_listed: bool,
}

impl Members {
    /// Returns the membership that had the id on a date. For a date outside every membership, it
    /// returns the latest one before that date, or else the first.
    pub fn holder(&self, id: &HouseholdId, date: Date) -> Option<&Membership> {
        let all = self.holders.get(id)?;
        all.iter().rfind(|it| it.from <= date).or(all.first())
    }

    pub fn latest(&self, id: &HouseholdId) -> Option<&Membership> {
        self.holders.get(id)?.last()
    }

    /// The membership that has the id now.
    pub fn present(&self, id: &HouseholdId) -> Option<&Membership> {
        self.latest(id).filter(|it| it.until.is_none())
    }

    pub fn of(&self, id: &HouseholdId) -> &[Membership] {
        self.holders.get(id).map_or(&[], Vec::as_slice)
    }

    pub fn all(&self) -> impl Iterator<Item = &Membership> {
        self.holders.values().flatten()
    }

    /// Whether a name in a meter file is, or ever was, a member's id or one of its meters.
    pub fn lists(&self, name: &str) -> bool {
        self.all().any(|it| {
            it.household.as_str() == name || it.meters.iter().any(|used| used.meter == name)
        })
    }

    /// The present members, as the operator enrols them.
    pub fn listings(&self) -> BTreeMap<HouseholdId, PartyListing> {
        let present = self.holders.keys().filter_map(|id| self.present(id));
        let listing = |it: &Membership| {
            let mut meters: Vec<_> = it.latest_meters().map(str::to_owned).collect();
            meters.sort();
            (
                it.household.clone(),
                PartyListing::new(it.keys.clone(), meters),
            )
        };
        present.map(listing).collect()
    }

    /// Whether the home that a community file lists for `date` is someone other than the id's
    /// latest holder. `joins` is the home's date of joining, if the file states one. `next` is the
    /// day after the latest one in the books.
    pub fn is_newcomer(
        &self,
        id: &HouseholdId,
        date: Date,
        joins: Option<Date>,
        next: Date,
    ) -> bool {
        let Some(latest) = self.latest(id).filter(|it| date >= next && it.from < next) else {
            return false;
        };
        joins.map_or(latest.until.is_some(), |joins| joins > latest.from)
    }

    pub(crate) fn put(&mut self, membership: Membership) {
        let all = self
            .holders
            .entry(membership.household.clone())
            .or_default();
        let highest = self
            .highest
            .entry(membership.household.clone())
            .or_default();
        *highest = membership.number.max(*highest);
        all.retain(|it| it.number != membership.number);
        if !membership.void {
            all.insert(
                all.partition_point(|it| it.number < membership.number),
                membership,
            );
        }
    }

    pub fn numbered(&self, id: &HouseholdId, number: MemberNumber) -> Option<&Membership> {
        self.of(id).iter().find(|it| it.number == number)
    }

    /// Returns the highest number that an id's memberships have had, or `None` for an unknown id.
    pub fn highest(&self, id: &HouseholdId) -> Option<MemberNumber> {
        self.highest.get(id).copied()
    }

    fn next_number(&self, id: &HouseholdId) -> MemberNumber {
        MemberNumber(self.highest(id).map_or(1, |it| it.0 + 1))
    }

    /// Whether recording `listings` from `next` on would change nothing.
    pub fn follow(&self, listings: &BTreeMap<HouseholdId, PartyListing>, next: Date) -> bool {
        self.changes(listings, ListingDate { date: next, next })
            .is_empty()
    }

    /// Returns the new and changed memberships that make the homes in `listings`, and no others,
    /// the members.
    pub(crate) fn changes(
        &self,
        listings: &BTreeMap<HouseholdId, PartyListing>,
        on: ListingDate,
    ) -> Vec<Membership> {
        let gone = self.holders.keys().filter(|id| !listings.contains_key(*id));
        let mut changes: Vec<_> = gone.flat_map(|id| self.revise(id, None, on)).collect();
        for (id, listing) in listings {
            let is_earlier = |it: &Membership| {
                !it.keys.all().any(|key| listing.keys.holds(key))
                    && it.keys.all().any(|key| listing.has_had(key))
            };
            let wanted = WantedMembership {
                keys: &listing.keys,
                meters: &listing.meters,
                is_newcomer: self.latest(id).is_some_and(is_earlier),
                is_listed: true,
            };
            changes.extend(self.revise(id, Some(wanted), on));
        }
        changes
    }

    fn revise(
        &self,
        id: &HouseholdId,
        wanted: Option<WantedMembership<'_>>,
        on: ListingDate,
    ) -> Vec<Membership> {
        let (is_latest, start) = (on.date >= on.next, on.date.max(on.next));
        let (latest, wanted) = match (self.latest(id), wanted) {
            (None, None) => return Vec::new(),
            (Some(latest), None) => {
                return ended(latest, start)
                    .filter(|_| is_latest && !latest.unlisted)
                    .into_iter()
                    .collect();
            }
            (None, Some(wanted)) => {
                let until = (!is_latest).then_some(on.date);
                let first = begun(id, MemberNumber::default(), on.date, &wanted);
                return vec![Membership { until, ..first }];
            }
            (Some(latest), Some(wanted)) => (latest, wanted),
        };
        let meters = self.after_swaps(id, wanted.meters);
        let wanted = WantedMembership {
            meters: &meters,
            ..wanted
        };
        // A list may still have the key of a member whose move the manager has recorded.
        let has_moved_out = |it: &Membership| it.dated && it.until.is_some();
        let is_outdated =
            (self.of(id).iter()).any(|it| has_moved_out(it) && it.keys.holds(&wanted.keys.key));
        if has_moved_out(latest) && (is_outdated || wanted.keys.holds(&latest.keys.key)) {
            return Vec::new();
        }
        if wanted.is_newcomer || has_moved_out(latest) {
            let start = latest
                .until
                .filter(|_| latest.dated)
                .map_or(start, |it| start.max(it.saturating_add(1.day())));
            let newcomer = begun(id, self.next_number(id), start, &wanted);
            return ended(latest, start).into_iter().chain([newcomer]).collect();
        }
        let mut revised = latest.clone();
        if !revised.dated && on.date < revised.from && revised.number == MemberNumber::default() {
            let first = revised
                .meters
                .iter_mut()
                .filter(|it| it.from == latest.from);
            first.for_each(|meter| meter.from = on.date);
            revised.from = on.date;
        }
        revised.until = revised
            .until
            .filter(|_| !is_latest)
            .map(|until| until.max(on.date));
        // A list may also still have the key that a home has since replaced by an invitation.
        let is_replaced = !latest.key_source.is_list() && latest.keys.holds(&wanted.keys.key);
        if !is_outdated && !is_replaced {
            follow_keys(&mut revised.keys, wanted.keys);
            revised.key_source = KeySource::List;
        }
        revised.unlisted &= !wanted.is_listed;
        list_meters(&mut revised, wanted.meters, start);
        (revised != *latest)
            .then_some(revised)
            .into_iter()
            .collect()
    }
}

fn begun(
    id: &HouseholdId,
    number: MemberNumber,
    from: Date,
    wanted: &WantedMembership<'_>,
) -> Membership {
    let mut membership = Membership::new(id.clone(), number, from, wanted.keys.clone());
    list_meters(&mut membership, wanted.meters, from);
    membership
}

/// Returns the membership with its end set to the day before `before`, or `None` if it has ended
/// already.
fn ended(membership: &Membership, before: Date) -> Option<Membership> {
    membership.until.is_none().then(|| Membership {
        until: Some(eve(before)),
        ..membership.clone()
    })
}

/// Updates a membership's keys to `wanted`, without dropping any key that the membership has had.
fn follow_keys(keys: &mut Keyring, wanted: &Keyring) {
    if keys.all().all(|key| wanted.holds(key)) {
        keys.clone_from(wanted);
    } else {
        keys.replace(wanted.key.clone());
    }
}

fn list_meters(membership: &mut Membership, wanted: &[String], from: Date) {
    let (from, meters) = (from.max(membership.from), &mut membership.meters);
    for used in meters
        .iter_mut()
        .filter(|it| it.until.is_none() && !wanted.contains(&it.meter))
    {
        used.until = Some(eve(from));
    }
    meters.retain(|it| it.until.is_none_or(|until| it.from <= until));
    for meter in wanted {
        if !meters
            .iter()
            .any(|it| it.until.is_none() && it.meter == *meter)
        {
            meters.push(in_use(meter, from));
        }
    }
}

fn in_use(meter: &str, from: Date) -> MeterUse {
    MeterUse {
        meter: meter.to_owned(),
        from,
        until: None,
        replaced_by: None,
    }
}

fn eve(date: Date) -> Date {
    date.saturating_sub(1.day())
}
