//! Members whom the manager adds in the books themselves, and the keys that they bring by invitation.

use jiff::civil::Date;
use wattcommons_model::{HouseholdId, MemberNumber, limits};
use wattcommons_protocol::{KeySource, Keyring, Membership, PublicKey};

use super::dates::check_meter_id;
use super::{Members, in_use};

pub struct Arrival<'a> {
    pub household: &'a HouseholdId,
    pub meters: &'a [String],
    pub first_day: Date,
}

impl Members {
    /// Returns the membership of a new home. `key` stands in until the home brings its own.
    pub(crate) fn arrived(
        &self,
        arrival: &Arrival<'_>,
        key: PublicKey,
    ) -> Result<Membership, String> {
        let Arrival {
            household: id,
            meters,
            first_day,
        } = *arrival;
        if !self.of(id).is_empty() {
            return Err(format!(
                "{id} is or was a member. For a new tenant there, record a move"
            ));
        }
        if self.holders.len() >= limits::HOUSEHOLDS {
            return Err(format!(
                "a community has at most {} homes",
                limits::HOUSEHOLDS
            ));
        }
        for name in meters.iter().map(String::as_str).chain([id.as_str()]) {
            check_meter_id(name)?;
            self.check_free(name, id, first_day)?;
        }
        Ok(Membership {
            meters: meters.iter().map(|it| in_use(it, first_day)).collect(),
            dated: true,
            unlisted: true,
            key_source: KeySource::Awaited,
            ..Membership::new(
                id.clone(),
                self.next_number(id),
                first_day,
                Keyring::new(key),
            )
        })
    }

    /// Returns a present member's membership with the key that its home has made.
    pub(crate) fn rekeyed(
        &self,
        id: &HouseholdId,
        number: MemberNumber,
        key: &PublicKey,
    ) -> Result<Membership, String> {
        let mut member = self
            .present(id)
            .filter(|it| it.number == number)
            .cloned()
            .ok_or("the membership has ended")?;
        if self.all().any(|it| it.keys.holds(key)) {
            return Err("that key has been used before".into());
        }
        member.keys.replace(key.clone());
        member.key_source = KeySource::Invitation;
        Ok(member)
    }

    /// Returns the present members who have not brought a key, and so have no agent.
    pub fn awaited(&self) -> impl Iterator<Item = &HouseholdId> {
        let awaited = self
            .all()
            .filter(|it| it.until.is_none() && it.key_source == KeySource::Awaited);
        awaited.map(|it| &it.household)
    }
}
