//! The managers and auditors who have sign-ins of their own. Only a hash of each token is kept.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use axum::http::Method;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_journal::{Store, Write};
use wattcommons_protocol::Hash;
use wattcommons_web::{Identity, RequestError, secret};

const KEY: &str = "staff";
const MOST: usize = 100;
/// The first part of each path that an auditor may read. None shows a member's name, address or account.
const AUDITED: [&str; 10] = [
    "",
    "days",
    "statements",
    "statements.csv",
    "findings",
    "history",
    "months",
    "gaps",
    "held",
    "openapi.json",
];

#[derive(Clone)]
pub struct Staff {
    store: Store,
    changing: Arc<Mutex<()>>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum StaffRole {
    Manager,
    /// May only read.
    Auditor,
}

impl Staff {
    pub fn new(store: Store) -> Self {
        Self {
            store,
            changing: Arc::default(),
        }
    }

    pub fn whose(&self, token: &str) -> Result<Option<(String, StaffRole)>> {
        let hash = Hash::of(token.as_bytes());
        Ok(self
            .all()?
            .into_iter()
            .find(|(_, it)| it.1 == hash)
            .map(|(name, it)| (name, it.0)))
    }

    pub(crate) fn all(&self) -> Result<BTreeMap<String, (StaffRole, Hash)>> {
        Ok(self.store.get(KEY)?.unwrap_or_default())
    }

    /// Gives a person a new token with a role, or with no role takes theirs away.
    pub(crate) fn set(&self, name: &str, role: Option<StaffRole>) -> Result<Option<String>> {
        let _changing = self.changing.lock().unwrap_or_else(PoisonError::into_inner);
        let (mut all, token) = (self.all()?, secret());
        if !(1..=64).contains(&name.chars().count()) || name.contains(char::is_control) {
            return Err(RequestError::in_field(
                "name",
                "the name must have 1 to 64 printable characters",
            ));
        }
        if all.remove(name).is_none() && role.is_none() {
            return Err(RequestError::absent(format_args!(
                "{name:?} has no sign-in"
            )));
        }
        all.extend(role.map(|it| (name.to_owned(), (it, Hash::of(token.as_bytes())))));
        if all.len() > MOST {
            return Err(RequestError::invalid(format_args!(
                "at most {MOST} people may have a sign-in"
            )));
        }
        self.store.commit(vec![Write::json(KEY.into(), &all)])?;
        Ok(role.map(|_| token))
    }
}

pub(crate) fn identity((name, role): (String, StaffRole)) -> Identity {
    let role = if role == StaffRole::Manager {
        "manager"
    } else {
        "auditor"
    };
    Identity::Named(format!("{role}/{name}"))
}

/// Returns the name under which the journal records a manager's changes, unless the holder of the community's own
/// token makes them.
pub(crate) fn signed_name(who: &Identity) -> Option<String> {
    Some(who.name().ok()?.strip_prefix("manager/")?.to_owned())
}

/// Whether someone may see members' names. The name of an uploaded file may hold one.
pub(crate) fn sees_names(who: &Identity) -> bool {
    matches!(who, Identity::Owner) || signed_name(who).is_some()
}

/// Says who may send which request to the manager's site.
pub(crate) fn may(who: &Identity, method: &Method, path: &str) -> bool {
    let section = path.split('/').nth(2).unwrap_or_default();
    match who {
        Identity::Owner => true,
        _ if sees_names(who) => section != "staff",
        _ => matches!(*method, Method::GET | Method::HEAD) && AUDITED.contains(&section),
    }
}
