//! Fetches the members from settlement, whose journal is the authority on them.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use jiff::civil::Date;
use wattcommons_books::Register;
use wattcommons_journal::Write;
use wattcommons_market::Roster;
use wattcommons_model::{HouseholdId, Terms};
use wattcommons_protocol::{
    CopyMessage, Head, MembersPage, MembersRequest, PartyListing, SettlementRecord,
};
use wattcommons_runtime::blocking;

use crate::Operator;
use crate::writer::nonce;

/// How long the operator waits for each page of settlement's records.
const PATIENCE: Duration = Duration::from_secs(3);
/// The shorter wait for a settlement that has never answered, which may not be running at all.
const FIRST_PATIENCE: Duration = Duration::from_secs(1);
/// The key under which the store remembers that settlement has listed the members before.
const FOLLOWS: &str = "follows-settlement";

type Listings = BTreeMap<HouseholdId, PartyListing>;

/// The members, as folded from the records of settlement's that this process has been sent so far.
#[derive(Default)]
pub struct MemberFeed {
    register: Register,
    after: Head,
}

impl Operator {
    /// Enrols the members that settlement has recorded from `next` on. `listed` is the manager's
    /// own list, which is used only until settlement has answered for the first time. Settlement is
    /// asked if that list differs from the roster, if a market `is_due`, or if this process has
    /// none of its records yet. Returns a warning if the list's changes do not count yet.
    pub(crate) async fn follow_members(
        &mut self,
        mut listed: Option<Listings>,
        next: Date,
        is_due: bool,
    ) -> Result<Option<String>> {
        listed
            .iter_mut()
            .flat_map(BTreeMap::values_mut)
            .for_each(|it| it.meters.sort());
        let has_news = |operator: &Self| {
            let compared = operator.ledger.roster().zip(listed.as_ref());
            compared.is_some_and(|(roster, listed)| !roster.changes(listed).is_empty())
        };
        if !is_due && !has_news(self) && self.members.after != Head::default() {
            return Ok(None);
        }
        let store = self.ledger.journal().store().clone();
        let follows = store.get::<bool>(FOLLOWS)?.is_some();
        let problem = match self
            .ask_settlement(next, if follows { PATIENCE } else { FIRST_PATIENCE })
            .await?
        {
            Ok(members) => {
                if !follows {
                    blocking(|| store.commit(vec![Write::json(FOLLOWS.into(), &true)]))?;
                }
                self.enrol(&members).await?;
                let recorded = self.members.register.members();
                if listed.as_ref().is_none_or(|it| recorded.follow(it, next)) {
                    return Ok(None);
                }
                anyhow!(
                    "settlement has recorded other members, keys or meters, and those stand. Give it the same public.json, and see its log"
                )
            }
            Err(cause) if follows => cause.context("the present members stand"),
            Err(_) => {
                if let Some(listed) = &listed {
                    self.enrol(listed).await?;
                }
                return Ok(None);
            }
        };
        Ok(has_news(self)
            .then(|| format!("the changes in public.json do not count yet: {problem:#}")))
    }

    /// Tells a day of sharing which members have brought no key yet, so that nobody waits for them.
    pub(crate) fn excuse_awaited(&self, terms: &mut Terms) {
        if let Some(listed) = terms.members_mut() {
            for id in self.members.register.members().awaited() {
                listed.homes.entry(id.clone()).or_default().has_agent = false;
            }
        }
    }

    /// Fetches settlement's new records page by page, and returns the present members. The outer
    /// error is the operator's own failure, and the inner one is settlement's.
    async fn ask_settlement(&mut self, next: Date, patience: Duration) -> Result<Result<Listings>> {
        loop {
            let request = MembersRequest {
                nonce: nonce(),
                market: self.records(),
                next,
                after: self.members.after,
            };
            let (link, question) = (
                self.writer.link.clone(),
                CopyMessage::AskMembers(request.clone()),
            );
            let pick = |answer| match answer {
                CopyMessage::Members(page) if page.nonce == request.nonce => Some(page),
                _ => None,
            };
            let answer = tokio::select! {
                biased;
                error = self.idle() => return Err(error),
                answer = link.ask(&question, patience, pick) => answer?,
            };
            let Some(page) = answer else {
                return Ok(Err(anyhow!("settlement does not answer")));
            };
            let roster = self
                .ledger
                .roster()
                .context("the community is not founded")?;
            if let Err(cause) = blocking(|| self.members.take(&page, roster)) {
                self.members = MemberFeed::default();
                return Ok(Err(cause));
            }
            if !page.has_more {
                let members = self.members.register.members();
                let listings = members.all().next().map(|_| members.listings());
                return Ok(listings.context("settlement has recorded no member"));
            }
        }
    }
}

impl MemberFeed {
    pub fn homes(&self) -> Vec<HouseholdId> {
        self.register
            .members()
            .all()
            .map(|it| it.household.clone())
            .collect()
    }

    fn take(&mut self, page: &MembersPage, roster: &Roster) -> Result<()> {
        if page.after != self.after {
            *self = Self::default();
        }
        for line in &page.records {
            let record = SettlementRecord::parse(line.get().as_bytes())
                .context("a record of settlement's cannot be read")?;
            let number = record.number;
            ensure!(
                number > self.after.number
                    && self.register.signer_of(&record, Some(roster)).is_some(),
                "settlement record {number} is out of order, or is not signed by settlement"
            );
            let applied = self.register.apply(number, &record.event);
            applied.map_err(|problem| anyhow!("settlement record {number} {problem}"))?;
            self.after = Head::of(&record);
        }
        Ok(())
    }
}
