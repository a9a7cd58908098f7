//! Gives invitations out, and lets a browser or a home's agent in by one.

use anyhow::Result;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_books::Instruction;
use wattcommons_invoicing::{Account, account_name};
use wattcommons_language::tr;
use wattcommons_model::schema::TimeText;
use wattcommons_model::{HouseholdId, MemberNumber};
use wattcommons_protocol::{
    InvitationCode, JOIN_VERSION, JoinRequest, KeySource, Membership, Signed, Welcome,
};
use wattcommons_web::{FlashMessage, Form, Identity, NoArguments, RequestError};

use crate::invitations::{Invitation, Inviter, unknown};
use crate::problems::refusal;
use crate::state::ConsoleState;
use crate::tokens::account_of;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct InvitationRequest {
    households: Vec<HouseholdId>,
    /// Which holder of the id is meant. The default is the latest.
    membership: Option<MemberNumber>,
}

#[derive(Serialize, JsonSchema)]
pub struct IssuedInvitation {
    household: HouseholdId,
    /// The link. It is only a path if the service has no `--public-url`.
    link: String,
    #[schemars(with = "TimeText")]
    expires: Timestamp,
}

#[derive(Deserialize)]
pub struct CodeQuery {
    code: String,
}

#[derive(Serialize, JsonSchema)]
pub struct Access {
    household: HouseholdId,
    /// Whether a home has brought a key, or has one on the manager's list.
    has_key: bool,
    /// Whether a link can connect a home's agent.
    may_join: bool,
}

pub fn issue(
    console: &ConsoleState,
    _: &Identity,
    asked: InvitationRequest,
) -> Result<Vec<IssuedInvitation>> {
    invite(
        console,
        &accounts(console, &asked.households, asked.membership)?,
        Inviter::Manager,
        "",
    )
}

pub fn revoke(console: &ConsoleState, _: &Identity, asked: InvitationRequest) -> Result<()> {
    let accounts = accounts(console, &asked.households, asked.membership)?;
    accounts
        .iter()
        .try_for_each(|it| console.invitations.revoke(it))
}

pub fn form(console: &ConsoleState, _: &Identity, form: &Form) -> Result<FlashMessage> {
    let (id, number) = (
        form.need("household", "The home")?,
        form.optional("membership", "The membership")?,
    );
    let accounts = accounts(console, &[id], number.map(MemberNumber))?;
    if form.text("revoke").is_none() {
        return notice(console, &accounts, form);
    }
    console.invitations.revoke(&accounts[0])?;
    Ok(FlashMessage::done("The invitation no longer works"))
}

/// Invites members, and shows the manager their links.
pub fn notice(console: &ConsoleState, accounts: &[Account], form: &Form) -> Result<FlashMessage> {
    let invitations = invite(console, accounts, Inviter::Manager, &form.origin)?;
    Ok(FlashMessage {
        details: vec!["Each works once, within 14 days, and is shown only now. Send it to the member alone, or print this page.".into()],
        links: accounts.iter().map(account_name).zip(invitations.into_iter().map(|it| it.link)).collect(),
        ..FlashMessage::done(if accounts.len() == 1 { "Pass this invitation on" } else { "Pass these invitations on" })
    })
}

pub fn accounts(
    console: &ConsoleState,
    homes: &[HouseholdId],
    number: Option<MemberNumber>,
) -> Result<Vec<Account>> {
    homes
        .iter()
        .map(|id| console.tokens.account(id, number).map_err(refusal))
        .collect()
}

pub fn own(console: &ConsoleState, who: &Identity, _: NoArguments) -> Result<Access> {
    access(console, &account_of(who)?, Inviter::Member)
}

pub fn own_link(
    console: &ConsoleState,
    who: &Identity,
    _: NoArguments,
) -> Result<IssuedInvitation> {
    Ok(invite(console, &[account_of(who)?], Inviter::Member, "")?.remove(0))
}

pub fn own_form(console: &ConsoleState, who: &Identity, form: &Form) -> Result<FlashMessage> {
    let invitation = invite(console, &[account_of(who)?], Inviter::Member, &form.origin)?.remove(0);
    Ok(FlashMessage {
        links: vec![(tr!("It works once, within an hour."), invitation.link)],
        ..FlashMessage::done(tr!("Here is your link"))
    })
}

/// Shows an invitation and leaves it unused, because mail programs open links by themselves.
pub fn page(console: &ConsoleState, CodeQuery { code }: CodeQuery) -> Result<Access> {
    let invitation =
        console
            .invitations
            .find(&parse(&code)?.secret, None, console.service.now())?;
    access(console, &invitation.account, invitation.inviter)
}

pub fn enter(console: &ConsoleState, CodeQuery { code }: CodeQuery) -> Result<String> {
    let grant = |invitation: &Invitation| console.tokens.add_device(&invitation.account);
    console
        .invitations
        .redeem(&parse(&code)?.secret, None, console.service.now(), grant)
}

/// Records the key that a home has made, and tells the home all that it needs.
pub fn join(console: &ConsoleState, body: &[u8]) -> Result<Vec<u8>> {
    let request = Signed::<JoinRequest>::parse(body)
        .ok()
        .filter(|it| it.is_by(&it.key));
    let request = request.ok_or_else(|| {
        RequestError::invalid("the request cannot be read, or is not signed by its key")
    })?;
    let (treasury, now, key) = (console.treasury(), console.service.now(), &request.key);
    console.invitations.redeem(&request.invitation, Some(key), now, |invitation| {
        let (account, settings) = (&invitation.account, console.joining.get());
        let (settings, nats) = settings.zip(settings.and_then(|it| it.nats.clone())).ok_or_else(|| {
            RequestError::conflict(tr!("this community runs no market, so there is nothing to connect. Open the link in a browser to see your bills"))
        })?;
        let (directory, day) = ((settings.directory)()?, treasury.some_day(now).map_err(refusal)?);
        if member(console, account)?.keys.key != *key {
            let access = access(console, account, invitation.inviter)?;
            if !access.may_join || invitation.key.is_some() {
                return Err(RequestError::conflict(tr!("this link cannot connect a home. Ask your manager for an invitation")));
            }
            if directory.has_had(key) {
                return Err(RequestError::conflict("that key has been used before"));
            }
            let instruction = Instruction::of("the member", &treasury.author, now);
            treasury.books.set_home_key(account, key, &instruction).map_err(refusal)?;
            // Whoever has the replaced key has that home's token too, and may have signed more devices in.
            if access.has_key {
                console.tokens.revoke(&account.0, Some(account.1))?;
            }
        }
        let welcome = Welcome {
            version: JOIN_VERSION,
            community: directory.community,
            household: account.0.clone(),
            membership: account.1,
            key: key.clone(),
            time_zone: day.time_zone().to_owned(),
            slot_minutes: day.slot_minutes(),
            nats,
            nats_authority: settings.nats_authority.clone(),
            operator: directory.operator,
            settlement: directory.settlement,
            token: console.tokens.add_device(account)?,
        };
        Ok(Signed::new(welcome, &treasury.author.signer).to_bytes())
    })
}

/// A member's own link sets only a first key, so that a stolen token cannot take the home's agent over.
fn access(console: &ConsoleState, account: &Account, inviter: Inviter) -> Result<Access> {
    let member = member(console, account)?;
    let (has_key, has_market) = (
        member.key_source != KeySource::Awaited,
        console.joining.get().is_some_and(|it| it.nats.is_some()),
    );
    Ok(Access {
        may_join: has_market && member.until.is_none() && (inviter == Inviter::Manager || !has_key),
        household: member.household,
        has_key,
    })
}

fn member(console: &ConsoleState, (id, number): &Account) -> Result<Membership> {
    console
        .cache
        .books
        .parties()?
        .members()
        .numbered(id, *number)
        .cloned()
        .ok_or_else(unknown)
}

fn invite(
    console: &ConsoleState,
    accounts: &[Account],
    inviter: Inviter,
    origin: &str,
) -> Result<Vec<IssuedInvitation>> {
    let key = console.treasury().author.signer.public();
    let (codes, expires) =
        console
            .invitations
            .issue(accounts, inviter, key, console.service.now())?;
    let origin = console
        .joining
        .get()
        .and_then(|it| it.public_url.as_deref())
        .unwrap_or(origin)
        .trim_end_matches('/');
    let issued = accounts
        .iter()
        .zip(codes)
        .map(|(account, code)| IssuedInvitation {
            household: account.0.clone(),
            link: format!("{origin}/member/join/{code}"),
            expires,
        });
    Ok(issued.collect())
}

fn parse(code: &str) -> Result<InvitationCode> {
    code.parse().map_err(|_| unknown())
}
