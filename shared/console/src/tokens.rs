//! Members' tokens. Only a hash of each is kept, beside the journals and not in them.

use anyhow::Result;
use serde::{Deserialize, Serialize};
use wattcommons_books::Books;
use wattcommons_feedback::Refused;
use wattcommons_journal::Write;
use wattcommons_model::{HouseholdId, MemberNumber};
use wattcommons_protocol::{Hash, Membership, PublicKey, token};
use wattcommons_web::secret;

pub struct Tokens {
    books: Books,
}

/// The stored record of a member's token. It is valid only while the same membership has the same
/// key, so a later holder of the id needs a new token.
#[derive(Serialize, Deserialize)]
struct Grant {
    hash: Hash,
    key: PublicKey,
    /// The membership that the token was issued to. A grant stored in format 1 has none, and is
    /// valid only if no earlier membership had the key.
    membership: Option<MemberNumber>,
}

impl Tokens {
    pub fn new(books: Books) -> Self {
        Self { books }
    }

    /// Issues a new token to a member. The member's earlier token stops working.
    pub fn issue(&self, id: &HouseholdId) -> Result<String> {
        let (member, token) = (self.require_member(id)?, secret());
        let (key, membership) = (member.keys.key, Some(member.number));
        let hash = Hash::of(token.as_bytes());
        self.books.own.store().commit(vec![
            Write::json(holder_key(hash), id),
            Write::json(
                grant_key(id),
                &Grant {
                    hash,
                    key,
                    membership,
                },
            ),
        ])?;
        Ok(token)
    }

    pub fn revoke(&self, id: &HouseholdId) -> Result<()> {
        let store = self.books.own.store();
        if store.get::<Option<Grant>>(&grant_key(id))?.is_none() {
            self.require_member(id)?;
        }
        Ok(store.commit(vec![Write::json(grant_key(id), &None::<Grant>)])?)
    }

    pub(crate) fn whose(&self, token: &str) -> Result<Option<HouseholdId>> {
        let hash = Hash::of(token.as_bytes());
        let Some(id) = self.books.own.store().get(&holder_key(hash))? else {
            return Ok(None);
        };
        Ok((self.standing(&id)? == Some(hash)).then_some(id))
    }

    pub(crate) fn is_issued(&self, id: &HouseholdId) -> Result<bool> {
        Ok(self.standing(id)?.is_some())
    }

    /// Returns the hash of the member's one valid token, if there is one.
    fn standing(&self, id: &HouseholdId) -> Result<Option<Hash>> {
        let grant: Option<Grant> = self.books.own.store().get(&grant_key(id))?.flatten();
        let Some(Grant {
            hash,
            key,
            membership,
        }) = grant
        else {
            return Ok(None);
        };
        let parties = self.books.parties()?;
        let first_with_key = parties
            .members()
            .of(id)
            .iter()
            .find(|it| it.keys.holds(&key));
        let membership = membership.or(first_with_key.map(|it| it.number));
        let present = parties.members().present(id);
        Ok(present
            .filter(|it| it.keys.key == key && Some(it.number) == membership)
            .map(|_| hash))
    }

    fn require_member(&self, id: &HouseholdId) -> Result<Membership> {
        Ok(self.books.parties()?.members().present(id).cloned().ok_or_else(|| {
            Refused(format!(
                "{:?} is not a member: check the id. A new home becomes one once settlement has recorded it, which is before its first market",
                id.as_str()
            ))
        })?)
    }
}

fn grant_key(id: &HouseholdId) -> String {
    format!("token/of/{}", token(id.as_str()))
}

fn holder_key(hash: Hash) -> String {
    format!("token/holder/{hash}")
}
