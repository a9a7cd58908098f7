//! Members' tokens. Only a hash of each is kept, beside the journals and not in them.

use anyhow::Result;
use serde::{Deserialize, Serialize};
use wattcommons_journal::Write;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{Hash, PublicKey, token};
use wattcommons_web::{Form, Notice, secret};

use super::Desk;
use super::readings::refusal;
use super::shelf::Members;
use crate::{Books, Refused};

pub struct Tokens {
    books: Books,
    members: Members,
}

/// It holds for as long as the home is a member with this key, so a later home of the same id starts anew.
#[derive(Serialize, Deserialize)]
struct Grant {
    hash: Hash,
    key: PublicKey,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Whose {
    household: HouseholdId,
}

#[derive(Serialize)]
pub struct Issued {
    household: HouseholdId,
    /// `None` once revoked.
    token: Option<String>,
}

impl Tokens {
    pub fn new(books: Books) -> Self {
        Self {
            members: Members::new(books.clone()),
            books,
        }
    }

    /// The member's earlier token stops working.
    pub fn issue(&self, id: &HouseholdId) -> Result<String> {
        let (key, token) = (self.require_member(id)?, secret());
        let hash = Hash::of(token.as_bytes());
        self.books.own.store().commit(vec![
            Write::json(holder_key(hash), id),
            Write::json(grant_key(id), &Grant { hash, key }),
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

    pub(super) fn whose(&self, token: &str) -> Result<Option<HouseholdId>> {
        let hash = Hash::of(token.as_bytes());
        let Some(id) = self.books.own.store().get(&holder_key(hash))? else {
            return Ok(None);
        };
        Ok((self.standing(&id)? == Some(hash)).then_some(id))
    }

    pub(super) fn is_issued(&self, id: &HouseholdId) -> Result<bool> {
        Ok(self.standing(id)?.is_some())
    }

    /// The hash of the one token that works.
    fn standing(&self, id: &HouseholdId) -> Result<Option<Hash>> {
        let grant: Option<Grant> = self.books.own.store().get(&grant_key(id))?.flatten();
        let Some(Grant { hash, key }) = grant else {
            return Ok(None);
        };
        Ok((self.key(id)? == Some(key)).then_some(hash))
    }

    fn key(&self, id: &HouseholdId) -> Result<Option<PublicKey>> {
        let roster = self.members.roster()?;
        Ok(roster.and_then(|roster| Some(roster.members.get(id)?.key.clone())))
    }

    fn require_member(&self, id: &HouseholdId) -> Result<PublicKey> {
        Ok(self.key(id)?.ok_or_else(|| {
            Refused(format!(
                "{:?} is not a member: check the id. A new home becomes one when its first market opens",
                id.as_str()
            ))
        })?)
    }
}

pub(super) fn issue(desk: &Desk, _: &str, Whose { household }: Whose) -> Result<Issued> {
    let token = Some(desk.tokens.issue(&household).map_err(refusal)?);
    Ok(Issued { household, token })
}

pub(super) fn revoke(desk: &Desk, _: &str, Whose { household }: Whose) -> Result<Issued> {
    desk.tokens.revoke(&household).map_err(refusal)?;
    Ok(Issued {
        household,
        token: None,
    })
}

pub(super) fn form(desk: &Desk, who: &str, form: &Form) -> Result<Notice> {
    let household: HouseholdId = form.need("household", "The home")?;
    if form.text("revoke").is_some() {
        let done = revoke(desk, who, Whose { household })?;
        return Ok(Notice::done(format!(
            "The token of {} no longer works",
            done.household
        )));
    }
    let done = issue(desk, who, Whose { household })?;
    Ok(Notice {
        details: vec!["It is shown only this once. Any earlier token has stopped working.".into()],
        secret: done.token,
        ..Notice::done(format!("Give this token to {}", done.household))
    })
}

fn grant_key(id: &HouseholdId) -> String {
    format!("token/of/{}", token(id.as_str()))
}

fn holder_key(hash: Hash) -> String {
    format!("token/holder/{hash}")
}
