//! The supplier's service: it answers tenders from the supplier's own costs, signs its answers, and
//! stores its awards.

mod awards;
mod bid;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use prometheus::IntCounterVec;
use tokio::time::timeout;
use tracing::{error, info};
use wattcommons_bus::{SharedBus, Subscription};
use wattcommons_model::tender::{Supplier, TenderTerms};
use wattcommons_protocol::{
    Bid, Keyring, Party, Signed, Signer, Subjects, SupplierId, TenderBid, TradeAsk, TradeNotice,
    TradeQuestion, TradeReply, TradeTerms,
};
use wattcommons_runtime::{Metrics, blocking};

pub use awards::AwardFolder;
pub use bid::bid;

/// After this long without a message, a supplier that has accepted an award asks how the tender
/// ended.
const QUIET: Duration = Duration::from_secs(5);

/// A function that gives the supplier's costs and capacity for the slots of a tender's day. It is
/// called for each question.
pub type DescribeSupplier =
    Arc<dyn Fn(&SupplierId, &TenderTerms) -> Result<Supplier> + Send + Sync>;

pub struct SupplierConfig {
    pub community: String,
    pub id: SupplierId,
    pub signer: Signer,
    pub operator: Keyring,
    pub describe: DescribeSupplier,
    /// The folder for the supplier's awards. `None` for a supplier that is hosted in the same
    /// process as the operator, which stores none.
    pub awards: Option<AwardFolder>,
    pub metrics: SupplierMetrics,
}

#[derive(Clone)]
pub struct SupplierMetrics {
    answers: IntCounterVec,
    unanswered: IntCounterVec,
    tenders: IntCounterVec,
}

pub struct SupplierService {
    config: SupplierConfig,
    party: Party,
    bus: SharedBus,
    subjects: Subjects,
    inbox: Subscription,
    /// The last problem that was logged, kept so that a repeated question does not log it again.
    complaint: String,
}

impl SupplierMetrics {
    pub fn new(metrics: &Metrics) -> Self {
        Self {
            answers: metrics.counters(
                "supplier_answers_total",
                "Answers sent",
                "answer",
                &["enter", "quote", "accept", "withdraw"],
            ),
            unanswered: metrics.counters(
                "supplier_unanswered_total",
                "Notices left unanswered",
                "reason",
                &["signature", "problem"],
            ),
            tenders: metrics.counters(
                "supplier_tenders_total",
                "Outcomes of tenders that the supplier has heard",
                "outcome",
                &["won", "lost"],
            ),
        }
    }
}

impl SupplierService {
    pub async fn start(config: SupplierConfig, bus: SharedBus) -> Result<Self> {
        let (subjects, party) = (
            Subjects::new(&config.community),
            Party::Supplier(config.id.clone()),
        );
        let inbox = bus.subscribe(subjects.to_party(&party)).await?;
        Ok(Self {
            config,
            party,
            bus,
            subjects,
            inbox,
            complaint: String::new(),
        })
    }

    /// Runs until the disk or the bus fails for good.
    pub async fn run(mut self) -> Result<()> {
        loop {
            let replies = match timeout(QUIET, self.inbox.next()).await {
                Ok(message) => blocking(|| self.hear(&message?.payload))?
                    .into_iter()
                    .collect(),
                Err(_) => blocking(|| self.hellos())?,
            };
            for reply in replies {
                let subject = self.subjects.from_party(&self.party);
                self.bus.publish(subject, reply.to_bytes().into()).await?;
            }
        }
    }

    fn hear(&mut self, payload: &[u8]) -> Result<Option<Signed<TradeReply>>> {
        let SupplierConfig {
            community,
            operator,
            metrics,
            awards,
            ..
        } = &self.config;
        let notice = Signed::<TradeNotice>::parse(payload).ok().filter(|notice| {
            (&notice.community, &notice.party) == (community, &self.party)
                && operator.all().rev().take(2).any(|key| notice.is_by(key))
        });
        let Some(notice) = notice else {
            metrics.unanswered.with_label_values(&["signature"]).inc();
            return Ok(self.complain("a notice is not the operator's: check operator.pub".into()));
        };
        let TradeAsk::Question { question, .. } = &notice.ask else {
            return self.conclude(&notice).map(|()| None);
        };
        let bid = match self.answer(&notice, question) {
            Ok(bid) => bid,
            Err(cause) => {
                metrics.unanswered.with_label_values(&["problem"]).inc();
                return Ok(self.complain(format!("cannot answer for {}: {cause:#}", notice.date)));
            }
        };
        let label = match bid {
            TenderBid::Enter(_) => "enter",
            TenderBid::Quote(_) => "quote",
            TenderBid::Withdraw => "withdraw",
            TenderBid::Accept => {
                // The award is stored before the answer is sent, so that it is on disk before the
                // operator can hold the supplier to it.
                awards.iter().try_for_each(|awards| awards.offer(&notice))?;
                "accept"
            }
        };
        metrics.answers.with_label_values(&[label]).inc();
        Ok(Some(notice.reply(Bid::Tender(bid), &self.config.signer)))
    }

    fn answer(&self, notice: &TradeNotice, question: &TradeQuestion) -> Result<TenderBid> {
        let terms = notice.terms().context("the terms are for another trade")?;
        let (TradeTerms::Tender(terms), TradeQuestion::Tender(question)) = (terms, question) else {
            bail!("the trade is not a tender");
        };
        terms.check()?;
        bid(
            &(self.config.describe)(&self.config.id, terms)?,
            terms,
            question,
        )
    }

    fn conclude(&self, notice: &Signed<TradeNotice>) -> Result<()> {
        let (supplier, date) = (&self.config.id, notice.date);
        let figures = match &notice.ask {
            TradeAsk::Outcome { closing, .. } => {
                closing.figures.as_ref().and_then(|it| it.tender())
            }
            _ => None,
        };
        let awards = figures
            .and_then(|it| it.awards())
            .filter(|it| it.sets_tariff);
        let award = awards.and_then(|it| it.suppliers.get(supplier));
        match award {
            Some(award) => {
                info!(%supplier, %date, kwh = %award.energy, revenue = %award.revenue, "the tender is awarded")
            }
            None => info!(%supplier, %date, "the tender has closed with nothing to deliver"),
        }
        let outcome = if award.is_some() { "won" } else { "lost" };
        self.config
            .metrics
            .tenders
            .with_label_values(&[outcome])
            .inc();
        self.config
            .awards
            .iter()
            .try_for_each(|it| it.close(notice, award.is_some()))
    }

    fn hellos(&self) -> Result<Vec<Signed<TradeReply>>> {
        let SupplierConfig {
            community,
            signer,
            awards,
            ..
        } = &self.config;
        let offers = awards
            .as_ref()
            .map(AwardFolder::offers)
            .transpose()?
            .into_iter()
            .flatten();
        let hellos =
            offers.map(|it| TradeReply::hello(community, self.party.clone(), it.date, it.trade));
        Ok(hellos.map(|hello| Signed::new(hello, signer)).collect())
    }

    fn complain(&mut self, problem: String) -> Option<Signed<TradeReply>> {
        if problem != self.complaint {
            error!(supplier = %self.config.id, "{problem}");
            self.complaint = problem;
        }
        None
    }
}
