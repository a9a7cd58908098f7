//! An auditor's pass over an export: chains, signatures, rules, receipts and bills.
//! It holds one day in memory at a time.

mod archive;
mod documents;
mod meters;
mod prices;
mod receipts;
mod sharing;
mod spill;
mod survey;
mod trust;

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::Result;
use jiff::civil::Date;
use rayon::prelude::*;
use wattcommons_books::{
    ClosedDay, Ledger, MarketChanges, MarketClose, MeterSource, Register, Span,
};
use wattcommons_journal::export::{Chunk, ExportError, ExportLines, ExportReader, Heads};
use wattcommons_market::{BreachKind, Market, Roster};
use wattcommons_protocol::{
    Directory, Event, Fallback, MarketEvent, MarketRecord, PublicKey, Receipt, SettlementEvent,
    SettlementRecord, Signed,
};

use crate::finding::{breach_finding, faults_of, proof};
use crate::{Finding, Level};
use documents::DocumentCheck;
pub use prices::{AuditorPrices, PriceList};
use receipts::ReceiptCheck;
use spill::Spill;
pub use survey::survey;
use trust::KeyCheck;

/// A journal with more findings than this is not read further.
const MOST_FINDINGS: usize = 1_000;

/// What the reviewer knows from outside the export.
#[derive(Default)]
pub struct AuditEvidence {
    pub trust: Option<Directory>,
    pub receipts: Vec<Signed<Receipt>>,
    /// The meter company's own files.
    pub meters: Vec<MeterSource>,
    pub prices: Option<PriceList>,
    /// The days that the reviewer asks about, or `None` for all days.
    pub period: Option<Span>,
}

/// The records to review.
pub enum ExportedRecords<'a> {
    /// A whole export, or an archive.
    Whole(ExportLines<'a>),
    /// Only the records that are needed for `AuditEvidence::period`.
    Excerpt(ExportLines<'a>),
}

#[derive(Default)]
pub struct ReviewResult {
    pub community: Option<String>,
    /// The operator's key at the end of the journal, or `None` if the community has had no market.
    pub operator_key: Option<PublicKey>,
    pub settlement_key: Option<PublicKey>,
    pub heads: Heads,
    /// The days that closed by the rules.
    pub dates: BTreeSet<Date>,
    /// A day that was opened and has not closed.
    pub open: Option<Date>,
    /// Whether both chains were read to the end. If not, no day was visited.
    pub whole: bool,
    /// Whether the days outside the period were left unread.
    pub is_excerpt: bool,
    /// The days of the archive that was read, if it was one.
    pub archived: Option<Span>,
    pub receipts: MatchCounts,
    pub readings: MatchCounts,
    /// How many slots' prices were compared with the auditor's own.
    pub prices: MatchCounts,
    /// Whether the auditor gave only base prices, so that the rest of the tariff was not checked.
    pub has_only_base_prices: bool,
    /// The fallbacks that stood in for feeds on the days that the reviewer asks about.
    pub fallbacks: Vec<(Date, Fallback)>,
    /// What is wrong with the journal itself. Findings on homes' conduct are left to the caller,
    /// which gets each day through `visit`.
    pub findings: Vec<Finding>,
    /// The findings that void a single trade. That day's bills still stand, without the trade.
    pub void_trades: Vec<Finding>,
    pub ledger: Arc<Ledger>,
}

/// How many items of one kind, such as receipts or readings, were checked against outside evidence.
#[derive(Clone, Copy, Default)]
pub struct MatchCounts {
    pub matched: usize,
    /// The number of items that had nothing to be compared with.
    pub unchecked: usize,
}

struct Review<'a> {
    market: Market,
    changes: MarketChanges,
    /// Each opened day, with the number of the record that opened it.
    opened: Vec<(Date, u64)>,
    register: Register,
    trust: KeyCheck<'a>,
    receipts: ReceiptCheck<'a>,
    spill: Spill,
    /// The position of the latest settlement key to have signed, so that an earlier, retired key
    /// cannot sign again.
    settlement_key: usize,
    verdict: ReviewResult,
}

/// Calls `visit` with each closed day, in order of date. Only I/O is an error: a broken journal is a finding.
pub fn review(
    records: ExportedRecords<'_>,
    evidence: &AuditEvidence,
    visit: &mut dyn FnMut(&ClosedDay) -> Result<()>,
) -> Result<ReviewResult> {
    let mut reader = match records {
        ExportedRecords::Whole(lines) => ExportReader::new(lines),
        ExportedRecords::Excerpt(lines) => ExportReader::allowing_gaps(lines),
    };
    let (is_excerpt, archived) = (reader.allows_gaps(), reader.archived());
    let has = |date: Date| match &archived {
        Some(span) => span.contains(&date),
        None => !is_excerpt || evidence.asks_about(date),
    };
    let mut review = Review {
        market: Market::default(),
        changes: MarketChanges::default(),
        opened: Vec::new(),
        register: Register::default(),
        trust: KeyCheck::new(evidence.trust.as_ref()),
        receipts: ReceiptCheck::new(&evidence.receipts),
        spill: Spill::new()?,
        settlement_key: 0,
        verdict: ReviewResult {
            is_excerpt,
            archived: archived.clone(),
            ..ReviewResult::default()
        },
    };
    review.verdict.whole = review.read(&mut reader)?;
    let Review {
        market,
        mut register,
        mut spill,
        mut verdict,
        ..
    } = review;
    if !verdict.whole {
        // The finding that stopped the reading is listed first. `wrong-bill` findings are dropped,
        // because bills cannot be judged against a broken journal.
        let findings = &mut verdict.findings;
        let broken = findings.pop();
        findings.retain(|finding| finding.kind != "wrong-bill");
        findings.splice(..0, broken);
    }
    verdict.heads = reader.heads();
    verdict.open = market
        .game()
        .filter(|game| game.closing().is_none())
        .map(|game| game.date());
    verdict.name_parties(market.roster(), &register);
    review.trust.conclude(&register, &mut verdict);
    review
        .receipts
        .conclude(market.roster(), &register, &mut verdict);
    register.adopt(&review.changes, &review.opened);
    verdict.dates.retain(|date| has(*date));
    let (ledger, mut invoiced) = (verdict.ledger.clone(), DocumentCheck::default());
    for date in verdict
        .dates
        .clone()
        .into_iter()
        .filter(|_| verdict.whole)
        .collect::<Vec<_>>()
    {
        let (close, events) = spill.day(date)?;
        let had_market = close.is_some();
        let events = events.iter().map(|(number, event)| (*number, event));
        let Some(mut day) = ClosedDay::assemble(date, close, events, &register) else {
            verdict.dates.remove(&date);
            verdict.findings.push(proof(
                "wrong-bill",
                Some(date),
                format!("{date} is billed with no market, on terms that are not valid"),
            ));
            continue;
        };
        verdict.examine(&mut day, had_market)?;
        meters::compare(&day, register.members(), evidence, &mut verdict)?;
        sharing::compare(&day, register.members(), evidence, &mut verdict)?;
        prices::compare(&day, evidence, &mut verdict)?;
        invoiced.see(&ledger, &day)?;
        visit(&day)?;
    }
    if verdict.whole {
        verdict.findings.extend(invoiced.conclude(&ledger, has));
        verdict
            .findings
            .extend(archive::absences(&verdict, evidence, market.roster()));
        verdict
            .findings
            .extend(documents::amendments(&ledger, evidence));
    }
    Ok(verdict)
}

impl AuditEvidence {
    pub fn asks_about(&self, date: Date) -> bool {
        self.period.as_ref().is_none_or(|span| span.contains(&date))
    }
}

impl ReviewResult {
    /// Returns whether the journal has no finding more serious than a note.
    pub fn is_sound(&self) -> bool {
        self.findings
            .iter()
            .all(|finding| finding.level == Level::Note)
    }

    fn name_parties(&mut self, roster: Option<&Roster>, register: &Register) {
        self.community = roster
            .map(|it| &*it.community)
            .or(register.community())
            .map(str::to_owned);
        self.operator_key = roster.map(|it| it.operator.key.clone());
        self.settlement_key = register.signers(roster).map(|keys| keys.key.clone());
    }

    /// Checks a day's bills. Any trade made after the latest bills is undone in `day`, so that it
    /// matches what was billed.
    fn examine(&mut self, day: &mut ClosedDay, had_market: bool) -> Result<()> {
        let date = day.date();
        let finding = |level, kind, explanation| Finding {
            level,
            ..proof(kind, Some(date), explanation)
        };
        self.findings.extend(faults_of(day));
        if had_market && day.market.is_none() {
            let explanation = format!(
                "{date} had a market, but is billed as if it had none. Ask which came first"
            );
            self.findings
                .push(finding(Level::Suspicion, "market-unused", explanation));
        }
        if day.awaits_correction() {
            day.undo_unbilled_trades();
            let explanation = format!(
                "{date} had a trade after its last bills, which stand without it until the day is settled again"
            );
            self.findings
                .push(finding(Level::Note, "unbilled-trade", explanation));
        }
        let is_explained = |it: &Finding| {
            it.level == Level::Proof && it.days == [date] && !self.void_trades.contains(it)
        };
        let problem = if day.issued.is_none() && !day.readings.is_empty() {
            format!("{date} has readings, but no bills were issued")
        } else if day.due()?.is_some() && !self.findings.iter().any(is_explained) {
            format!("the last bills of {date} leave out later readings or changes of membership")
        } else {
            return Ok(());
        };
        self.findings
            .push(finding(Level::Proof, "wrong-bill", problem));
        Ok(())
    }
}

impl Review<'_> {
    /// Reads the whole export, and returns whether it reached a valid end line.
    fn read(&mut self, reader: &mut ExportReader<'_>) -> Result<bool> {
        loop {
            let going = match reader.next_chunk() {
                Ok(None) => return Ok(true),
                Ok(Some(Chunk::Market(records))) => self.read_market(&records)?,
                Ok(Some(Chunk::Settlement(records))) => self.read_settlement(&records)?,
                Err(ExportError::Io(cause)) => return Err(cause.into()),
                Err(broken) => {
                    self.verdict
                        .findings
                        .push(proof("broken-chain", None, broken.to_string()));
                    false
                }
            };
            if !going || self.verdict.findings.len() > MOST_FINDINGS {
                return Ok(false);
            }
        }
    }

    fn read_market(&mut self, records: &[MarketRecord]) -> Result<bool> {
        // Keys change between days, and each day's messages are checked against its own.
        for run in records.chunk_by(|a, b| a.date == b.date && a.number > 1) {
            self.market.check_signatures(run);
            for record in run {
                let signer = self.market.roster().map(|it| it.operator.key.clone());
                match self.market.apply(record) {
                    Ok(()) => self.keep(record)?,
                    Err(breach) if breach.rule == BreachKind::Signature => {
                        self.verdict.findings.push(breach_finding(&breach));
                        return Ok(false);
                    }
                    Err(breach) => {
                        self.verdict.findings.push(breach_finding(&breach));
                        if record.event.is_trade() {
                            self.verdict.void_trades.push(breach_finding(&breach));
                        } else {
                            self.verdict.dates.retain(|date| breach.date != Some(*date));
                        }
                    }
                }
                if let (Some(date), MarketEvent::Opened(_)) = (record.date, &record.event) {
                    self.opened.push((date, record.number));
                }
                self.trust.see_market(record, signer.as_ref());
                self.receipts.see_market(record);
            }
        }
        Ok(true)
    }

    /// Saves what the bills will need from a record that has passed the rules.
    fn keep(&mut self, record: &MarketRecord) -> Result<()> {
        match (record.date, &record.event) {
            (None, _) => self.changes.see(record),
            (Some(date), MarketEvent::Trade(_)) => {
                let last = self.market.trades(date).last();
                if let Some(traded) = last.filter(|it| it.closed.number == record.number) {
                    self.spill.put_trade(date, traded)?;
                }
            }
            (_, MarketEvent::Replanned { message }) => self.spill.put_shift(message)?,
            (_, MarketEvent::Closed(_)) => {
                if let Some(close) = self.market.game().and_then(MarketClose::of) {
                    self.verdict.dates.insert(close.date());
                    self.spill.put_close(&close)?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn read_settlement(&mut self, records: &[SettlementRecord]) -> Result<bool> {
        let roster = self.market.roster();
        // This checks the signatures on every core, so that the loop finds them done.
        records.par_iter().for_each(|record| {
            self.register.signer_of(record, roster);
        });
        for record in records {
            let (number, findings) = (record.number, &mut self.verdict.findings);
            let signer = self.register.signer_of(record, roster);
            let Some(signer) = signer.filter(|signer| *signer >= self.settlement_key) else {
                let explanation = format!(
                    "settlement record {number} was changed, or was not signed by settlement"
                );
                findings.push(proof(BreachKind::Signature.name(), None, explanation));
                return Ok(false);
            };
            self.settlement_key = signer;
            self.trust.see_settlement(record, roster.is_some());
            self.receipts.see_settlement(record);
            let wrong = |problem: &str| {
                proof(
                    "wrong-bill",
                    record.date,
                    format!("settlement record {number} {problem}"),
                )
            };
            if record.date.is_none() && record.event.is_in_ledger() {
                let problem = Arc::make_mut(&mut self.verdict.ledger).apply(record).err();
                findings.extend(problem.map(|it| {
                    proof(
                        "wrong-document",
                        None,
                        format!("settlement record {number} {it}"),
                    )
                }));
                continue;
            }
            let Some(date) = record.date else {
                findings.extend(
                    self.register
                        .apply(number, &record.event)
                        .err()
                        .map(|it| wrong(&it)),
                );
                continue;
            };
            if matches!(record.event, SettlementEvent::Priced { .. }) {
                self.verdict.dates.insert(date);
            }
            if self.verdict.dates.contains(&date) {
                self.spill.put_event(date, number, &record.event)?;
            } else if findings
                .last()
                .is_none_or(|last| last.kind != "wrong-bill" || last.days != [date])
            {
                findings.push(wrong("is for a day that did not close by the rules"));
            }
        }
        Ok(true)
    }
}
