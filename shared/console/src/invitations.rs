//! Invitations. Each works once, for a browser or for a home's agent. Only a hash of its secret is kept,
//! beside the journals.

use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use wattcommons_invoicing::Account;
use wattcommons_journal::{Store, Write};
use wattcommons_language::tr;
use wattcommons_protocol::{Hash, InvitationCode, PublicKey, token};
use wattcommons_web::{RequestError, secret};

const BY_MANAGER: SignedDuration = SignedDuration::from_hours(14 * 24);
const BY_MEMBER: SignedDuration = SignedDuration::from_hours(1);

pub struct Invitations {
    store: Store,
    /// Held from the look at an invitation until it is marked as used.
    using: Mutex<()>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Inviter {
    Manager,
    /// The member, for another browser or for their home.
    Member,
}

#[derive(Serialize, Deserialize)]
pub struct Invitation {
    pub account: Account,
    pub inviter: Inviter,
    pub expires: Timestamp,
    is_used: bool,
    /// The key that a home has brought with it.
    pub key: Option<PublicKey>,
}

impl Invitations {
    pub fn new(store: Store) -> Self {
        Self {
            store,
            using: Mutex::default(),
        }
    }

    /// Makes an invitation for each member, in place of any that the same inviter has made before.
    pub fn issue(
        &self,
        accounts: &[Account],
        inviter: Inviter,
        settlement: &PublicKey,
        now: Timestamp,
    ) -> Result<(Vec<InvitationCode>, Timestamp)> {
        let (mut writes, expires) = (
            Vec::new(),
            now + if inviter == Inviter::Manager {
                BY_MANAGER
            } else {
                BY_MEMBER
            },
        );
        let issue = |account: &Account| {
            let code = InvitationCode::new(&secret(), settlement);
            let hash = Hash::of(code.secret.as_bytes());
            let invitation = Invitation {
                account: account.clone(),
                inviter,
                expires,
                is_used: false,
                key: None,
            };
            writes.extend([
                Write::json(invitation_key(hash), &invitation),
                Write::json(latest_key(account, inviter), &hash),
            ]);
            code
        };
        let codes = accounts.iter().map(issue).collect();
        self.store.commit(writes)?;
        Ok((codes, expires))
    }

    pub fn revoke(&self, account: &Account) -> Result<()> {
        let _using = self.using.lock().unwrap_or_else(PoisonError::into_inner);
        let writes = [Inviter::Manager, Inviter::Member]
            .map(|it| Write::json(latest_key(account, it), &None::<Hash>));
        Ok(self.store.commit(writes.into())?)
    }

    /// Returns when the manager's invitation for a member expires, if one is open.
    pub fn open_until(&self, account: &Account, now: Timestamp) -> Result<Option<Timestamp>> {
        let latest = self
            .latest(account, Inviter::Manager)?
            .map(|hash| self.store.get::<Invitation>(&invitation_key(hash)));
        Ok(latest
            .transpose()?
            .flatten()
            .filter(|it| !it.is_used && now < it.expires)
            .map(|it| it.expires))
    }

    /// Returns an invitation that can be used now, or says why it cannot. One that a home has used stays open to
    /// the same `key`, because the answer may have been lost on its way.
    pub fn find(
        &self,
        secret: &str,
        key: Option<&PublicKey>,
        now: Timestamp,
    ) -> Result<Invitation> {
        let hash = Hash::of(secret.as_bytes());
        let invitation: Invitation = self.store.get(&invitation_key(hash))?.ok_or_else(unknown)?;
        let problem = if invitation.is_used && (key.is_none() || invitation.key.as_ref() != key) {
            tr!(
                "this invitation has been used. If that was you, “My home” on your pages gives you another. If not, tell your manager"
            )
        } else if self.latest(&invitation.account, invitation.inviter)? != Some(hash) {
            tr!(
                "this invitation has been revoked, or a newer one has replaced it. Ask your manager"
            )
        } else if now >= invitation.expires {
            tr!("this invitation has expired. Ask your manager for a new one")
        } else {
            return Ok(invitation);
        };
        Err(RequestError::gone(problem))
    }

    /// Uses an invitation up, if `grant` succeeds with it.
    pub fn redeem<T>(
        &self,
        secret: &str,
        key: Option<&PublicKey>,
        now: Timestamp,
        grant: impl FnOnce(&Invitation) -> Result<T>,
    ) -> Result<T> {
        let _using = self.using.lock().unwrap_or_else(PoisonError::into_inner);
        let unused = self.find(secret, key, now)?;
        let place = invitation_key(Hash::of(secret.as_bytes()));
        // It is marked first, so that a crash cannot leave it both granted and open.
        let used = Invitation {
            is_used: true,
            key: key.cloned(),
            account: unused.account.clone(),
            ..unused
        };
        self.store.commit(vec![Write::json(place.clone(), &used)])?;
        grant(&unused).or_else(|cause| {
            self.store.commit(vec![Write::json(place, &unused)])?;
            Err(cause)
        })
    }

    fn latest(&self, account: &Account, inviter: Inviter) -> Result<Option<Hash>> {
        Ok(self.store.get(&latest_key(account, inviter))?.flatten())
    }
}

pub fn unknown() -> anyhow::Error {
    RequestError::absent(tr!(
        "this is no invitation of this community. Check that you have the whole link"
    ))
}

fn invitation_key(hash: Hash) -> String {
    format!("invitation/is/{hash}")
}

fn latest_key((id, number): &Account, inviter: Inviter) -> String {
    let by = if inviter == Inviter::Manager {
        "manager"
    } else {
        "member"
    };
    format!("invitation/by-{by}/{}/{}", token(id.as_str()), number.0)
}
