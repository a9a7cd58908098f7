//! Issues and revokes members' tokens, for the manager.

use anyhow::Result;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_model::HouseholdId;
use wattcommons_web::{FlashMessage, Form, Identity};

use crate::problems::refusal;
use crate::state::ConsoleState;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TokenRequest {
    household: HouseholdId,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Token")]
pub struct IssuedToken {
    household: HouseholdId,
    /// The new token, or `None` after a revocation.
    token: Option<String>,
}

pub fn issue(
    console: &ConsoleState,
    _: &Identity,
    TokenRequest { household }: TokenRequest,
) -> Result<IssuedToken> {
    let token = Some(console.tokens.issue(&household).map_err(refusal)?);
    Ok(IssuedToken { household, token })
}

pub fn revoke(
    console: &ConsoleState,
    _: &Identity,
    TokenRequest { household }: TokenRequest,
) -> Result<IssuedToken> {
    console.tokens.revoke(&household).map_err(refusal)?;
    Ok(IssuedToken {
        household,
        token: None,
    })
}

pub fn form(console: &ConsoleState, who: &Identity, form: &Form) -> Result<FlashMessage> {
    let household: HouseholdId = form.need("household", "The home")?;
    if form.text("revoke").is_some() {
        let done = revoke(console, who, TokenRequest { household })?;
        return Ok(FlashMessage::done(format!(
            "The token of {} no longer works",
            done.household
        )));
    }
    let done = issue(console, who, TokenRequest { household })?;
    Ok(FlashMessage {
        details: vec!["It is shown only this once. Any earlier token has stopped working.".into()],
        secret: done.token,
        ..FlashMessage::done(format!("Give this token to {}", done.household))
    })
}
