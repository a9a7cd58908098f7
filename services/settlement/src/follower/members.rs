//! Records the manager's changes of membership, and tells the operator of them.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use serde_json::value::RawValue;
use tracing::{error, info};
use wattcommons_books::Books;
use wattcommons_journal::StoreError;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{Head, MembersPage, MembersRequest, PartyListing};

use super::FollowerConfig;

/// The most bytes of records in one reply to the operator, which is half of NATS's payload limit.
const PAGE_BYTES: usize = 512 * 1024;

/// Reads the members that the manager has listed, as they are now.
pub type MemberList = Arc<dyn Fn() -> Result<BTreeMap<HouseholdId, PartyListing>> + Send + Sync>;

pub struct Registrar {
    following: FollowerConfig,
    books: Books,
    /// The last problem that was logged, so that a repeated request does not log it again.
    complaint: String,
}

impl Registrar {
    pub fn new(following: FollowerConfig, books: Books) -> Self {
        Self {
            following,
            books,
            complaint: String::new(),
        }
    }

    /// Records any changes of membership, and returns the next page of records for the operator.
    /// Only a failing store is an error, and other problems are logged.
    pub fn answer(&mut self, request: MembersRequest) -> Result<MembersPage> {
        let problem = match self.record(&request) {
            Ok(()) => String::new(),
            Err(cause) if cause.is::<StoreError>() => return Err(cause),
            Err(cause) => {
                format!("cannot record the members, so the present ones stand: {cause:#}")
            }
        };
        if !problem.is_empty() && problem != self.complaint {
            error!("{problem}");
        }
        self.complaint = problem;
        self.page(request)
    }

    fn record(&self, request: &MembersRequest) -> Result<()> {
        let FollowerConfig {
            author,
            members,
            clock,
            ..
        } = &self.following;
        let Some(list) = members else { return Ok(()) };
        let from = request.next.max(self.books.next_date()?);
        for date in self.books.enrol(from, &list()?, author, clock.now())? {
            info!(%date, "billed anew after a change of members or meters");
        }
        Ok(())
    }

    fn page(&self, request: MembersRequest) -> Result<MembersPage> {
        let own = &self.books.own;
        let mut page = MembersPage {
            after: if own.holds(request.after)? {
                request.after
            } else {
                Head::default()
            },
            nonce: request.nonce,
            records: Vec::new(),
            has_more: false,
        };
        let (first, mut bytes) = (page.after.number + 1, 0);
        for number in own
            .runs(&[None], &[])?
            .into_iter()
            .flat_map(|(from, to)| from.max(first)..=to)
        {
            let line = own.record(number)?.to_bytes();
            bytes += line.len();
            page.has_more = bytes > PAGE_BYTES && !page.records.is_empty();
            if page.has_more {
                break;
            }
            page.records
                .push(RawValue::from_string(String::from_utf8(line)?)?);
        }
        Ok(page)
    }
}
