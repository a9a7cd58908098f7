//! An auditor's pass over an export: chains, signatures, rules, receipts and bills.
//! It holds one day in memory at a time.

mod meters;
mod spill;
mod witness;

use std::collections::BTreeSet;

use anyhow::Result;
use jiff::civil::Date;
use rayon::prelude::*;
use wattcommons_billing::audit::{Finding, Level};
use wattcommons_journal::export::{Chunk, ExportError, Heads, Lines, Reader};
use wattcommons_market::{Breach, Market, Roster, Rule};
use wattcommons_protocol::{
    Directory, Event, MarketEvent, MarketRecord, Receipt, SettlementRecord, Signed,
};

use crate::DayBook;
use meters::Comparison;
pub use meters::MeterFiles;
use spill::Spill;
use witness::Witness;

/// A journal with more findings than this is not read further.
const MOST_FINDINGS: usize = 1_000;

/// What the reviewer knows from outside the export.
#[derive(Default)]
pub struct Evidence {
    pub trust: Option<Directory>,
    pub receipts: Vec<Signed<Receipt>>,
    pub meters: MeterFiles,
}

#[derive(Default)]
pub struct Verdict {
    /// As the journal leaves it.
    pub roster: Option<Roster>,
    pub heads: Heads,
    /// The days that closed by the rules.
    pub dates: BTreeSet<Date>,
    /// A day that was opened and has not closed.
    pub open: Option<Date>,
    /// Whether both chains were read to the end. If not, no day was visited.
    pub whole: bool,
    /// How many receipts agree with the journal.
    pub receipts: usize,
    /// How many readings agree with the meter files.
    pub readings: usize,
    /// What is wrong with the journal. Homes' conduct is judged from the visited days.
    pub findings: Vec<Finding>,
    /// Those of the findings that void one trade, and leave its day's bills standing without it.
    pub void_trades: Vec<Finding>,
}

struct Review<'a> {
    market: Market,
    witness: Witness<'a>,
    meters: Comparison<'a>,
    spill: Spill,
    /// Settlement's keys follow each other, so a retired one cannot sign again.
    settlement_key: usize,
    verdict: Verdict,
}

/// Calls `visit` with each closed day, in order of date. Only I/O is an error: a broken journal is a finding.
pub fn review(
    lines: Lines<'_>,
    evidence: &Evidence,
    mut visit: impl FnMut(&DayBook) -> Result<()>,
) -> Result<Verdict> {
    let mut review = Review {
        market: Market::default(),
        witness: Witness::new(evidence),
        meters: Comparison::new(&evidence.meters),
        spill: Spill::new()?,
        settlement_key: 0,
        verdict: Verdict::default(),
    };
    let mut reader = Reader::new(lines);
    review.verdict.whole = review.read(&mut reader)?;
    let Review {
        market,
        witness,
        mut meters,
        mut spill,
        mut verdict,
        ..
    } = review;
    if !verdict.whole {
        // The break comes first, and bills cannot be judged against a broken record.
        let findings = &mut verdict.findings;
        let broken = findings.pop();
        findings.retain(|finding| finding.kind != "wrong-bill");
        findings.splice(..0, broken);
    }
    verdict.heads = reader.heads();
    verdict.roster = market.roster().cloned();
    verdict.open = market
        .game()
        .filter(|game| game.closing().is_none())
        .map(|game| game.date());
    witness.conclude(&mut verdict);
    for date in verdict.dates.iter().filter(|_| verdict.whole) {
        let (mut book, events) = spill.day(*date)?;
        let mut wrong = |explanation| {
            verdict
                .findings
                .push(proof("wrong-bill", Some(*date), explanation))
        };
        for (number, event) in events {
            book.apply(&event)
                .unwrap_or_else(|problem| wrong(format!("settlement record {number} {problem}")));
        }
        let unbilled = book.awaits_correction().then(|| {
            book.undo_trades_after(book.issued.as_ref().and_then(|issued| issued.last_trade));
            let explanation = format!("{date} had a trade after its last bills, which stand without it until the day is settled again");
            Finding { level: Level::Note, ..proof("unbilled-trade", Some(*date), explanation) }
        });
        if book.issued.is_none() && !book.readings.is_empty() {
            wrong(format!("{date} has readings, but no bills were issued"));
        } else if book.due()?.is_some()
            && !verdict
                .findings
                .iter()
                .any(|finding| finding.days == [*date] && !verdict.void_trades.contains(finding))
        {
            verdict.findings.push(proof(
                "wrong-bill",
                Some(*date),
                format!("the last bills of {date} leave out later readings"),
            ));
        }
        let (matched, finding) = meters.compare(&book, verdict.roster.as_ref())?;
        verdict.readings += matched;
        verdict.findings.extend(finding.into_iter().chain(unbilled));
        visit(&book)?;
    }
    Ok(verdict)
}

impl Verdict {
    /// Nothing is wrong with the journal.
    pub fn is_sound(&self) -> bool {
        self.findings
            .iter()
            .all(|finding| finding.level == Level::Note)
    }
}

impl Review<'_> {
    /// Whether it got to a sound end line.
    fn read(&mut self, reader: &mut Reader<'_>) -> Result<bool> {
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
            self.market.prepare(run);
            for record in run {
                if let Err(breach) = self.market.apply(record) {
                    self.verdict.findings.push(breach_finding(&breach));
                    if breach.rule == Rule::Signature {
                        return Ok(false);
                    }
                    if record.event.is_trade() {
                        self.verdict.void_trades.push(breach_finding(&breach));
                    } else {
                        self.verdict.dates.retain(|date| breach.date != Some(*date));
                    }
                }
                self.witness.see(record, &mut self.verdict);
                if let Some(date) = record.date.filter(|_| record.event.is_trade())
                    && let Some(traded) = self.market.trades(date).last()
                    && traded.closed.number == record.number
                {
                    self.spill.put_trade(date, traded)?;
                }
                if matches!(record.event, MarketEvent::Closed(_))
                    && let Some(book) = self.market.game().and_then(DayBook::of)
                {
                    self.verdict.dates.insert(book.date());
                    self.meters.note_members(book.date(), self.market.roster());
                    self.spill.put_day(book)?;
                }
            }
        }
        Ok(true)
    }

    fn read_settlement(&mut self, records: &[SettlementRecord]) -> Result<bool> {
        let keys: Vec<_> = self
            .market
            .roster()
            .into_iter()
            .flat_map(|roster| roster.settlement.all())
            .collect();
        let signer = |record: &SettlementRecord, from: usize| {
            (from..keys.len()).find(|&index| record.is_by(keys[index]))
        };
        let signers: Vec<_> = records
            .par_iter()
            .map(|record| signer(record, self.settlement_key))
            .collect();
        for (record, signer) in records.iter().zip(signers) {
            let number = record.number;
            let Some(signer) = signer.filter(|signer| *signer >= self.settlement_key) else {
                self.verdict.findings.push(proof(
                    Rule::Signature.name(),
                    None,
                    format!(
                        "settlement record {number} was changed, or was not signed by settlement"
                    ),
                ));
                return Ok(false);
            };
            self.settlement_key = signer;
            match record.date.filter(|date| self.verdict.dates.contains(date)) {
                Some(date) => self.spill.put_event(date, number, &record.event)?,
                None if self.verdict.findings.last().is_some_and(|last| {
                    last.kind == "wrong-bill" && last.days == record.date.as_slice()
                }) => {}
                None => self.verdict.findings.push(proof(
                    "wrong-bill",
                    record.date,
                    format!(
                        "settlement record {number} is for a day that did not close by the rules"
                    ),
                )),
            }
        }
        Ok(true)
    }
}

/// The operator answers for its records, so the finding names no home as the culprit.
pub(crate) fn breach_finding(breach: &Breach) -> Finding {
    proof(breach.rule.name(), breach.date, breach.to_string())
}

fn proof(kind: &str, date: Option<Date>, explanation: String) -> Finding {
    Finding {
        household: None,
        kind: kind.to_owned(),
        level: Level::Proof,
        explanation,
        days: date.into_iter().collect(),
        gain: None,
        harm: None,
    }
}
