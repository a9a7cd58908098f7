//! The tenders of a `run`, and what it shows of them.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use jiff::civil::Date;
use serde::Serialize;
use wattcommons_community::Community;
use wattcommons_feedback::{Progress, amount};
use wattcommons_market::Traded;
use wattcommons_model::Rate;
use wattcommons_model::tender::TenderTerms;
use wattcommons_protocol::{Award, Signer, SupplierId, TradeStatus, TradeTerms};

use super::Agenda;
use crate::host::Host;
use crate::keys::KeyFolder;
use crate::output::{paragraph, table};

/// The tenders that a run holds, one for each day. There are none unless the community file has
/// `[tender]`.
pub struct Tenders {
    community: Arc<Community>,
    terms: BTreeMap<Date, TenderTerms>,
    signers: BTreeMap<SupplierId, Signer>,
}

#[derive(Serialize)]
pub struct TenderOutcome {
    status: TradeStatus,
    /// A few sentences on what the tender did to the tariff, and on which suppliers left it.
    summary: String,
    rounds: u32,
    /// The price in each slot, or an empty list if the tender was not awarded. A slot with no
    /// demand has no price.
    price: Vec<Option<f64>>,
    suppliers: Vec<Supplied>,
}

/// One supplier's award. Its energy and revenue are for the forecast demand.
#[derive(Serialize)]
struct Supplied {
    id: SupplierId,
    kwh: f64,
    price: Option<f64>,
    revenue: f64,
}

impl Tenders {
    /// Reads the tender of each day. Every supplier is read too, so that bad input is refused
    /// before anything is written.
    pub fn read(community: &Arc<Community>, agendas: &[Agenda]) -> Result<Self> {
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
    pub fn held(&self, host: &Host, date: Date) -> Result<Vec<Traded>> {
        if self.terms.is_empty() {
            return Ok(Vec::new());
        }
        let mut trades = host.books.day(date)??.trades;
        trades.retain(|traded| matches!(traded.terms, TradeTerms::Tender(_)));
        Ok(trades)
    }
}

impl TenderOutcome {
    pub fn of(traded: &Traded) -> Self {
        let (closing, figures) = (&traded.closing, traded.tender());
        let awards = figures.and_then(|it| it.awards());
        let supplied = |(id, award): (&SupplierId, &Award)| Supplied {
            id: id.clone(),
            kwh: award.energy.kwh(),
            price: award.price(),
            revenue: award.revenue.to_f64(),
        };
        let left = figures.iter().flat_map(|it| &it.left);
        let left: String = left
            .map(|(id, why)| format!(" {id} {}.", why.text()))
            .collect();
        let verdict = figures.map_or("It lapsed".into(), |it| it.verdict());
        Self {
            status: closing.status,
            summary: format!("{verdict}.{left}"),
            rounds: figures.map_or(0, |it| it.rounds),
            price: awards
                .iter()
                .flat_map(|it| &it.price)
                .map(|it| it.map(Rate::to_f64))
                .collect(),
            suppliers: awards
                .iter()
                .flat_map(|it| &it.suppliers)
                .map(supplied)
                .collect(),
        }
    }

    pub fn text(&self, heading: &str, currency: &str) -> String {
        let rows = self.suppliers.iter().map(|it| {
            let price = it
                .price
                .map(|price| format!("{price:.4}"))
                .unwrap_or_default();
            vec![
                it.id.to_string(),
                format!("{:.3}", it.kwh),
                price,
                amount(it.revenue),
            ]
        });
        let header = [
            "Supplier",
            "Forecast kWh",
            &format!("{currency}/kWh"),
            currency,
        ];
        let summary = paragraph(&format!("{heading}: {}. {}", self.status, self.summary), "");
        match self.suppliers[..] {
            [] => summary,
            _ => format!("{summary}\n{}", table(&header, 1, rows)),
        }
    }
}
