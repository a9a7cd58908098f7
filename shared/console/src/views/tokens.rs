//! Issues and revokes members' tokens, for the manager.

use anyhow::Result;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_model::{HouseholdId, MemberNumber};
use wattcommons_web::{FlashMessage, Form, Identity};

use crate::problems::refusal;
use crate::state::ConsoleState;
use crate::tokens::member_identity;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TokenRequest {
    household: HouseholdId,
    /// Which holder of the id is meant. Without it, the latest gets a token, and all lose theirs.
    membership: Option<MemberNumber>,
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
    TokenRequest {
        household,
        membership,
    }: TokenRequest,
) -> Result<IssuedToken> {
    let (account, token) = console
        .tokens
        .issue(&household, membership)
        .map_err(refusal)?;
    console.member_site.sign_out(&member_identity(&account));
    Ok(IssuedToken {
        household,
        token: Some(token),
    })
}

pub fn revoke(
    console: &ConsoleState,
    _: &Identity,
    TokenRequest {
        household,
        membership,
    }: TokenRequest,
) -> Result<IssuedToken> {
    for account in console
        .tokens
        .revoke(&household, membership)
        .map_err(refusal)?
    {
        console.invitations.revoke(&account)?;
        console.member_site.sign_out(&member_identity(&account));
    }
    Ok(IssuedToken {
        household,
        token: None,
    })
}

pub fn form(console: &ConsoleState, who: &Identity, form: &Form) -> Result<FlashMessage> {
    let request = TokenRequest {
        household: form.need("household", "The home")?,
        membership: form
            .optional("membership", "The membership")?
            .map(MemberNumber),
    };
    if form.text("revoke").is_some() {
        let done = revoke(console, who, request)?;
        return Ok(FlashMessage::done(format!(
            "The token of {} no longer works",
            done.household
        )));
    }
    let done = issue(console, who, request)?;
    Ok(FlashMessage {
        details: vec!["It is shown only this once. Any earlier token has stopped working.".into()],
        secret: done.token,
        ..FlashMessage::done(format!("Give this token to {}", done.household))
    })
}
