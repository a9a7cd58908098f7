//! The sign-ins of managers and auditors, which the holder of the community's own token gives out.

use anyhow::Result;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_web::{FlashMessage, Form, Identity, NoArguments};

use crate::staff::StaffRole;
use crate::state::ConsoleState;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StaffSignIn {
    /// The name under which the journal records this person's changes.
    name: String,
    /// `null` takes the sign-in away.
    role: Option<StaffRole>,
}

#[derive(Serialize, JsonSchema)]
pub struct StaffToken {
    token: Option<String>,
}

pub fn list(console: &ConsoleState, _: &Identity, _: NoArguments) -> Result<Vec<StaffSignIn>> {
    let all = console.staff.all()?.into_iter();
    Ok(all
        .map(|(name, (role, _))| StaffSignIn {
            name,
            role: Some(role),
        })
        .collect())
}

pub fn set(console: &ConsoleState, _: &Identity, asked: StaffSignIn) -> Result<StaffToken> {
    let token = console.staff.set(asked.name.trim(), asked.role)?;
    Ok(StaffToken { token })
}

pub fn form(console: &ConsoleState, _: &Identity, form: &Form) -> Result<FlashMessage> {
    let name: String = form.need("name", "The name")?;
    let role = match form.text("role") {
        Some("manager") => Some(StaffRole::Manager),
        Some("auditor") => Some(StaffRole::Auditor),
        _ => None,
    };
    Ok(match console.staff.set(&name, role)? {
        None => FlashMessage::done(format!("{name} can no longer sign in")),
        secret => FlashMessage {
            details: vec![format!(
                "It opens {}/manager, and is shown only this once.",
                form.origin
            )],
            secret,
            ..FlashMessage::done(format!("Give this token to {name}"))
        },
    })
}
