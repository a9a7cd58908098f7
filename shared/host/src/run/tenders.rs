//! The tenders that come before a run's days.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use jiff::civil::Date;
use wattcommons_community::Community;
use wattcommons_feedback::Progress;
use wattcommons_keys::KeyFolder;
use wattcommons_market::ClosedTrade;
use wattcommons_model::tender::TenderTerms;
use wattcommons_protocol::{Signer, SupplierId, TradeTerms};

use super::DayInput;
use crate::Host;

/// The tenders that a run holds, one for each day. There are none unless the community file has
/// `[tender]`.
pub struct Tenders {
    community: Arc<Community>,
    terms: BTreeMap<Date, TenderTerms>,
    signers: BTreeMap<SupplierId, Signer>,
}

impl Tenders {
    /// Reads the tender of each day. Every supplier is read too, so that bad input is refused
    /// before anything is written.
    pub fn read(community: &Arc<Community>, agendas: &[DayInput]) -> Result<Self> {
        let mut terms = BTreeMap::new();
        for agenda in agendas {
            let day = &agenda.terms.day;
            if let Some(tender) = community.tender(day.date(), agenda.members.keys())? {
                community.suppliers(day)?;
                terms.insert(day.date(), tender.terms);
            }
        }
        Ok(Self {
            community: community.clone(),
            terms,
            signers: BTreeMap::new(),
        })
    }

    pub async fn start(&mut self, host: &mut Host, keys: &KeyFolder) -> Result<()> {
        if self.terms.is_empty() {
            return Ok(());
        }
        let community = self.community.clone();
        self.signers = keys.hosted_suppliers(&community.supplier_ids()?)?;
        let describe = move |id: &SupplierId, terms: &TenderTerms| {
            Ok(community.supplier(id, &terms.day, &terms.currency)?)
        };
        host.start_suppliers(&self.signers, Arc::new(describe))
            .await
    }

    pub async fn hold(&self, host: &mut Host, date: Date, progress: &Progress) -> Result<()> {
        let Some(terms) = self.terms.get(&date) else {
            return Ok(());
        };
        progress.say(format!("{date}: suppliers answer the tender"));
        host.tender(terms.clone(), &self.signers).await
    }

    /// Returns the day's tender, if it had one. Settlement must already have copied the day up to
    /// its close.
    pub fn held(&self, host: &Host, date: Date) -> Result<Vec<ClosedTrade>> {
        if self.terms.is_empty() {
            return Ok(Vec::new());
        }
        let mut trades = host.books.day(date)??.trades;
        trades.retain(|traded| matches!(traded.terms, TradeTerms::Tender(_)));
        Ok(trades)
    }
}
