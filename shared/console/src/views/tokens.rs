//! Issues and revokes members' tokens, for the manager.

use anyhow::Result;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_model::HouseholdId;
use wattcommons_web::{Form, Identity, Notice};

use crate::problems::refusal;
use crate::state::Desk;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Whose {
    household: HouseholdId,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Token")]
pub struct Issued {
    household: HouseholdId,
    /// The new token, or `None` after a revocation.
    token: Option<String>,
}

pub fn issue(desk: &Desk, _: &Identity, Whose { household }: Whose) -> Result<Issued> {
    let token = Some(desk.tokens.issue(&household).map_err(refusal)?);
    Ok(Issued { household, token })
}

pub fn revoke(desk: &Desk, _: &Identity, Whose { household }: Whose) -> Result<Issued> {
    desk.tokens.revoke(&household).map_err(refusal)?;
    Ok(Issued {
        household,
        token: None,
    })
}

pub fn form(desk: &Desk, who: &Identity, form: &Form) -> Result<Notice> {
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
