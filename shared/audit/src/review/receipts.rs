//! Compares the journal with homes' receipts, and distinguishes records lost in a restore from
//! records that were rewritten.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use wattcommons_books::Register;
use wattcommons_market::Roster;
use wattcommons_protocol::{
    Hash, Head, MarketEvent, MarketRecord, Receipt, Restore, SettlementEvent, SettlementRecord,
    Signed,
};

use super::ReviewResult;
use crate::finding::{note, proof};
use crate::{Finding, Level};

/// How many days a live market's date can be ahead of the UTC date: it opens a day ahead, and local
/// dates run up to a day ahead of UTC.
const DAYS_AHEAD: i64 = 2;

#[derive(Default)]
pub struct ReceiptCheck<'a> {
    /// The receipts whose record has not been read yet, keyed by that record's number.
    waiting: BTreeMap<u64, Vec<&'a Signed<Receipt>>>,
    matched: Vec<&'a Signed<Receipt>>,
    /// The receipts that differ from the journal, earliest first.
    against: Vec<&'a Signed<Receipt>>,
    /// The number and hash of the record that opened each day.
    openings: BTreeMap<Date, (u64, Hash)>,
    /// Whether the latest day had a deadline, as a live market's days do.
    is_live: bool,
    restores: Vec<OperatorRestore>,
    own_restores: Vec<Finding>,
}

/// One of the operator's restores.
struct OperatorRestore {
    record: Head,
    at: Timestamp,
    restore: Restore,
    was_live: bool,
}

impl<'a> ReceiptCheck<'a> {
    pub fn new(given: &'a [Signed<Receipt>]) -> Self {
        let mut receipts = Self::default();
        for receipt in given {
            receipts
                .waiting
                .entry(receipt.head.number)
                .or_default()
                .push(receipt);
        }
        receipts
    }

    pub fn see_market(&mut self, record: &MarketRecord) {
        for receipt in self.waiting.remove(&record.number).into_iter().flatten() {
            match receipt.head.hash == record.hash() {
                true => self.matched.push(receipt),
                false => self.against.push(receipt),
            }
        }
        match (record.date, &record.event) {
            (Some(date), MarketEvent::Opened(opening)) => {
                self.openings.insert(date, (record.number, record.hash()));
                self.is_live = opening.deadline.is_some();
            }
            (_, MarketEvent::Restored(restore)) => self.restores.push(OperatorRestore {
                record: Head::of(record),
                at: record.at,
                restore: *restore,
                was_live: self.is_live,
            }),
            _ => {}
        }
    }

    pub fn see_settlement(&mut self, record: &SettlementRecord) {
        if let SettlementEvent::Restored { from } = &record.event {
            let explanation = format!(
                "settlement's store was restored up to its record {}, as recorded at {:.0}. Any readings and bills after that one are lost unless they were sent again: compare with members' statements",
                from.number, record.at
            );
            self.own_restores.push(note("restored", explanation));
        }
    }

    pub fn conclude(
        mut self,
        roster: Option<&Roster>,
        register: &Register,
        verdict: &mut ReviewResult,
    ) {
        let end = verdict.heads.market.number;
        let beyond = self.waiting.split_off(&(end + 1)).into_values().flatten();
        self.against.extend(beyond.filter(|_| verdict.whole));
        verdict.receipts.matched = self.matched.len();
        verdict.receipts.unchecked = self.waiting.values().map(Vec::len).sum();
        let (genuine, foreign): (Vec<_>, Vec<_>) = self
            .against
            .iter()
            .copied()
            .partition(|it| is_genuine(it, roster));
        let (mut unexplained, mut doubted) = (genuine.clone(), None);
        for restored in self.restores.iter().rev() {
            let is_attested = register.has_countersigned(restored.record);
            let lost =
                unexplained.extract_if(.., |it| is_attested && self.could_lose(restored, it));
            let lost: Vec<_> = lost.collect();
            let skipped =
                |it: &&'a Signed<Receipt>| Some((*it, self.day_skipped(restored, it, &genuine)?));
            doubted = doubted.or(lost.iter().find_map(skipped));
            verdict.findings.push(restored.finding(is_attested, &lost));
        }
        verdict.findings.append(&mut self.own_restores);

        let (against, beyond): (Vec<_>, Vec<_>) = unexplained
            .into_iter()
            .partition(|it| it.head.number <= end);
        let no_restore = if self.restores.is_empty() {
            ""
        } else {
            ". No restore that settlement countersigned explains this"
        };
        if let Some(first) = against.first() {
            let explanation = format!(
                "the operator signed a receipt to {} for a market record {} that is not the one in this journal, so the history was rewritten at or before it ({} receipts disagree){no_restore}",
                first.holder(),
                first.head.number,
                against.len()
            );
            verdict
                .findings
                .push(proof("rewritten-history", Some(first.date), explanation));
        }
        if let Some(last) = beyond.last() {
            let explanation = format!(
                "the operator signed a receipt to {} for market record {}, and this journal ends at {end}: it is older than the receipt, or records were removed{no_restore}",
                last.holder(),
                last.head.number,
            );
            verdict
                .findings
                .push(proof("missing-records", Some(last.date), explanation));
        }
        let suspicion = |kind, date, explanation| Finding {
            level: Level::Suspicion,
            ..proof(kind, Some(date), explanation)
        };
        if let Some((receipt, skipped)) = doubted {
            let explanation = format!(
                "{} has a receipt for another {} than this journal's. A restore that lost that day would have lost {skipped} too, and no receipt shows that: the day may have been rewritten after the restore",
                receipt.holder(),
                receipt.date
            );
            verdict
                .findings
                .push(suspicion("rewritten-history", receipt.date, explanation));
        }
        if let Some(first) = foreign.first() {
            let explanation = format!(
                "a receipt of {} is not signed by this journal's operator: it belongs to another journal, or one of the two is forged",
                first.holder()
            );
            verdict
                .findings
                .push(suspicion("foreign-receipt", first.date, explanation));
        }
    }

    /// Whether the receipt can be for a record that the restore lost.
    fn could_lose(&self, restored: &OperatorRestore, receipt: &Receipt) -> bool {
        let (Restore { from, abandoned }, number) = (restored.restore, receipt.head.number);
        let opened = self.openings.get(&receipt.date);
        let is_later = opened.is_some_and(|(at, hash)| {
            *at > restored.record.number && receipt.opening == Some(*hash)
        });
        let horizon = TimeZone::UTC
            .to_datetime(restored.at)
            .date()
            .saturating_add(DAYS_AHEAD.days());
        let is_too_far_ahead = restored.was_live && receipt.date > horizon;
        (number > from.number || abandoned.is_some_and(|it| it.spans(number)))
            && !is_later
            && !is_too_far_ahead
    }

    /// Looks for an earlier day that the restore must also have lost if it lost the receipt's day,
    /// but whose receipts all match the journal. Such a day suggests that the history was rewritten
    /// after the restore.
    fn day_skipped(
        &self,
        restored: &OperatorRestore,
        receipt: &Receipt,
        against: &[&Signed<Receipt>],
    ) -> Option<Date> {
        let earlier = self.openings.range(..receipt.date);
        let mut later = earlier
            .filter(|(_, (at, _))| *at > restored.record.number)
            .map(|(date, _)| *date);
        let has =
            |receipts: &[&Signed<Receipt>], date: Date| receipts.iter().any(|it| it.date == date);
        later.find(|date| has(&self.matched, *date) && !has(against, *date))
    }
}

/// Whether the journal's operator signed the receipt, with its present key or a former one.
pub fn is_genuine(receipt: &Signed<Receipt>, roster: Option<&Roster>) -> bool {
    roster.is_some_and(|roster| {
        receipt.community == roster.community && roster.operator.all().any(|key| receipt.is_by(key))
    })
}

impl OperatorRestore {
    fn finding(&self, is_attested: bool, lost: &[&Signed<Receipt>]) -> Finding {
        let Restore { from, abandoned } = self.restore;
        let mut explanation = format!(
            "the operator's store was restored up to market record {}, as recorded at {:.0}. ",
            from.number, self.at
        );
        explanation += match is_attested {
            true => "Settlement countersigned that it held nothing later.",
            false => "Settlement has not countersigned that.",
        };
        if let Some(branch) = abandoned {
            explanation += &format!(
                " It ended a fork after record {}, and gave up the side that ended in record {} ({}): ask for that side's export.",
                branch.after, branch.head.number, branch.head.hash
            );
        }
        let days: BTreeSet<Date> = lost.iter().map(|receipt| receipt.date).collect();
        explanation += &match lost.iter().map(|receipt| receipt.head.number).max() {
            None => " No receipt that was given shows a lost record.".to_owned(),
            Some(last) => format!(
                " Receipts show that it lost records up to at least number {last}, of {}. Homes may have planned on those.",
                days.iter()
                    .map(Date::to_string)
                    .collect::<Vec<_>>()
                    .join(", ")
            ),
        };
        Finding {
            days: days.into_iter().collect(),
            ..note("restored", explanation)
        }
    }
}
