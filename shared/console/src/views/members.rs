//! The memberships, with their dates, meters and details.

use std::num::NonZeroUsize;

use anyhow::Result;
use jiff::Timestamp;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_invoicing::MemberDetails;
use wattcommons_model::schema::{DateText, TimeText};
use wattcommons_model::{HouseholdId, MemberNumber};
use wattcommons_protocol::{KeySource, Membership};
use wattcommons_treasury::{AddressBook, DetailsSource};
use wattcommons_web::{Identity, Page, RequestError};

use super::bills::matcher;
use crate::problems::refusal;
use crate::state::ConsoleState;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MembersQuery {
    /// Keeps only the homes whose id holds this text, in either case.
    find: Option<String>,
    /// The page to show, from 1.
    page: Option<NonZeroUsize>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MemberQuery {
    id: HouseholdId,
    /// Which holder of the id is meant. The default is the latest.
    membership: Option<MemberNumber>,
}

#[derive(Serialize, JsonSchema)]
pub struct MemberRow {
    id: HouseholdId,
    membership: MemberNumber,
    #[schemars(with = "DateText")]
    from: Date,
    #[schemars(with = "Option<DateText>")]
    until: Option<Date>,
    /// The listed meters. A home with none goes by its id in meter files.
    meters: Vec<MeterRow>,
    details: MemberDetails,
    source: Option<DetailsSource>,
    /// What would keep a document from being issued to the member.
    problems: Vec<String>,
    /// Whether a home has brought a key, or has one on the manager's list.
    has_key: bool,
    /// When the member's open invitation expires.
    #[schemars(with = "Option<TimeText>")]
    invited_until: Option<Timestamp>,
}

#[derive(Serialize, JsonSchema)]
struct MeterRow {
    meter: String,
    #[schemars(with = "DateText")]
    from: Date,
    #[schemars(with = "Option<DateText>")]
    until: Option<Date>,
}

pub fn list(console: &ConsoleState, _: &Identity, query: MembersQuery) -> Result<Page<MemberRow>> {
    let (parties, found) = (
        console.cache.books.parties()?,
        matcher(query.find.as_deref()),
    );
    let (all, (book, today)) = (
        Vec::from_iter(parties.members().all().filter(|it| found(&it.household))),
        address_book(console)?,
    );
    Page::from_list(&all, query.page, |it| {
        MemberRow::of(console, it, &book, today)
    })
}

pub fn one(
    console: &ConsoleState,
    _: &Identity,
    MemberQuery { id, membership }: MemberQuery,
) -> Result<MemberRow> {
    let (parties, (book, today)) = (console.cache.books.parties()?, address_book(console)?);
    let member = membership.map_or(parties.members().latest(&id), |it| {
        parties.members().numbered(&id, it)
    });
    let member = member
        .ok_or_else(|| RequestError::absent(format_args!("“{id}” has no such membership")))?;
    MemberRow::of(console, member, &book, today)
}

fn address_book(console: &ConsoleState) -> Result<(AddressBook, Date)> {
    let treasury = console.treasury();
    Ok((
        treasury.address_book().map_err(refusal)?,
        treasury.today(console.service.now())?,
    ))
}

impl MemberRow {
    fn of(
        console: &ConsoleState,
        member: &Membership,
        book: &AddressBook,
        today: Date,
    ) -> Result<Self> {
        let account = (member.household.clone(), member.number);
        let (source, details) = book.details(&account).ok().flatten().unzip();
        let meters = member.meters.iter().map(|it| MeterRow {
            meter: it.meter.clone(),
            from: it.from,
            until: it.until,
        });
        Ok(Self {
            has_key: member.key_source != KeySource::Awaited,
            invited_until: console
                .invitations
                .open_until(&account, console.service.now())?,
            from: member.from,
            until: member.until,
            meters: meters.collect(),
            details: details.cloned().unwrap_or_default(),
            problems: book
                .party(&account, today)
                .err()
                .filter(|_| source != Some(DetailsSource::Erased))
                .unwrap_or_default(),
            source,
            id: account.0,
            membership: account.1,
        })
    }
}
