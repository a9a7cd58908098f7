//! Members' tokens. Only a hash of each is kept, beside the journals and not in them.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use wattcommons_books::Books;
use wattcommons_feedback::Refused;
use wattcommons_invoicing::Account;
use wattcommons_journal::Write;
use wattcommons_model::{HouseholdId, MemberNumber};
use wattcommons_protocol::{Hash, Membership, PublicKey, token};
use wattcommons_web::{Identity, secret};

/// The most browsers and agents that stay signed in for one member. A further one signs the oldest out.
const MOST_DEVICES: usize = 8;

pub struct Tokens {
    books: Books,
}

/// The stored record of a member's token. It is valid while its membership has the same key, even
/// after the member has left, and never for a later holder of the id.
#[derive(Serialize, Deserialize)]
struct Grant {
    hash: Hash,
    key: PublicKey,
    /// The membership that the token was issued to. A grant stored in format 1 has none, and is
    /// valid only if no earlier membership had the key.
    membership: Option<MemberNumber>,
}

/// Returns the identity under which a member visits the members' site.
pub fn member_identity((id, number): &Account) -> Identity {
    Identity::Named(format!("{}/{id}", number.0))
}

pub(crate) fn account_of(who: &Identity) -> Result<Account> {
    let (number, id) = who
        .name()?
        .split_once('/')
        .context("the visitor is no member")?;
    Ok((id.parse()?, MemberNumber(number.parse()?)))
}

impl Tokens {
    pub fn new(books: Books) -> Self {
        Self { books }
    }

    /// Issues a new token to a member, by default the id's latest. That member's earlier token stops working.
    pub fn issue(
        &self,
        id: &HouseholdId,
        number: Option<MemberNumber>,
    ) -> Result<(Account, String)> {
        let member = self
            .members(id, number)?
            .pop()
            .context("no member is meant")?;
        let (account, token) = ((id.clone(), member.number), secret());
        let grant = Grant {
            hash: Hash::of(token.as_bytes()),
            key: member.keys.key,
            membership: Some(member.number),
        };
        let writes = vec![
            Write::json(holder_key(grant.hash), id),
            Write::json(grant_key(&account), &grant),
        ];
        self.books.own.store().commit(writes)?;
        Ok((account, token))
    }

    /// Issues one more token to a member, for a browser or an agent that came by invitation. It outlasts a new key.
    pub(crate) fn add_device(&self, account: &Account) -> Result<String> {
        self.account(&account.0, Some(account.1))?;
        let (token, mut devices) = (secret(), self.devices(account)?);
        devices.insert(0, Hash::of(token.as_bytes()));
        devices.truncate(MOST_DEVICES);
        let writes = vec![
            Write::json(holder_key(devices[0]), &account.0),
            Write::json(devices_key(account), &devices),
        ];
        self.books.own.store().commit(writes)?;
        Ok(token)
    }

    /// Returns a member's account, by default that of the id's latest holder.
    pub(crate) fn account(
        &self,
        id: &HouseholdId,
        number: Option<MemberNumber>,
    ) -> Result<Account> {
        let member = self
            .members(id, number)?
            .pop()
            .context("no member is meant")?;
        Ok((member.household, member.number))
    }

    fn devices(&self, account: &Account) -> Result<Vec<Hash>> {
        Ok(self
            .books
            .own
            .store()
            .get(&devices_key(account))?
            .unwrap_or_default())
    }

    /// Revokes a member's tokens, by default those of each of the id's holders, and returns whose.
    pub fn revoke(&self, id: &HouseholdId, number: Option<MemberNumber>) -> Result<Vec<Account>> {
        let accounts: Vec<Account> = self
            .members(id, number)?
            .iter()
            .map(|it| (id.clone(), it.number))
            .collect();
        let writes = accounts.iter().flat_map(|it| {
            [
                Write::json(grant_key(it), &None::<Grant>),
                Write::json(devices_key(it), &[(); 0]),
            ]
        });
        self.books.own.store().commit(writes.collect())?;
        Ok(accounts)
    }

    pub(crate) fn whose(&self, token: &str) -> Result<Option<Account>> {
        let hash = Hash::of(token.as_bytes());
        let Some(id) = self
            .books
            .own
            .store()
            .get::<HouseholdId>(&holder_key(hash))?
        else {
            return Ok(None);
        };
        for account in self
            .books
            .parties()?
            .members()
            .of(&id)
            .iter()
            .map(|it| (id.clone(), it.number))
        {
            if self.standing(&account)? == Some(hash) || self.devices(&account)?.contains(&hash) {
                return Ok(Some(account));
            }
        }
        Ok(None)
    }

    pub(crate) fn is_issued(&self, account: &Account) -> Result<bool> {
        Ok(self.standing(account)?.is_some() || !self.devices(account)?.is_empty())
    }

    /// Returns the hash of the member's one valid token, if there is one.
    fn standing(&self, account: &Account) -> Result<Option<Hash>> {
        let (store, parties, (id, number)) =
            (self.books.own.store(), self.books.parties()?, account);
        // Earlier formats kept one grant for each id.
        let by_id = || store.get(&format!("token/of/{}", token(id.as_str())));
        let stored: Option<Option<Grant>> = store
            .get(&grant_key(account))?
            .map_or_else(by_id, |it| Ok(Some(it)))?;
        let is_valid = |grant: &Grant| {
            let first_with_key = parties
                .members()
                .of(id)
                .iter()
                .find(|it| it.keys.holds(&grant.key));
            grant.membership.or(first_with_key.map(|it| it.number)) == Some(*number)
                && parties
                    .members()
                    .numbered(id, *number)
                    .is_some_and(|it| it.keys.key == grant.key)
        };
        Ok(stored.flatten().filter(is_valid).map(|it| it.hash))
    }

    fn members(&self, id: &HouseholdId, number: Option<MemberNumber>) -> Result<Vec<Membership>> {
        let mut members = self.books.parties()?.members().of(id).to_vec();
        members.retain(|it| number.is_none_or(|number| it.number == number));
        if members.is_empty() {
            let which = number
                .map(|it| format!(" with membership {}", it.0))
                .unwrap_or_default();
            return Err(Refused(format!(
                "{:?} is not a member{which}: check the id. A new home becomes one once settlement has recorded it, which is before its first market",
                id.as_str()
            )).into());
        }
        Ok(members)
    }
}

fn grant_key((id, number): &Account) -> String {
    format!("token/for/{}/{}", token(id.as_str()), number.0)
}

fn devices_key((id, number): &Account) -> String {
    format!("token/devices/{}/{}", token(id.as_str()), number.0)
}

fn holder_key(hash: Hash) -> String {
    format!("token/holder/{hash}")
}
