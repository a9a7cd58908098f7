//! What a pass over the journal covered, and what it did not check.

use jiff::civil::Date;
use serde::Serialize;
use wattcommons_feedback::count;
use wattcommons_journal::export::Heads;
use wattcommons_protocol::Fallback;

use crate::review::{AuditEvidence, ReviewResult};

#[derive(Serialize)]
pub struct AuditScope {
    pub community: Option<String>,
    pub heads: Heads,
    pub closed_days: Vec<Date>,
    pub open_day: Option<Date>,
    /// The first and last day, if the file is an archive and not a whole export.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub archive: Option<(Date, Date)>,
    pub operator_key: Option<String>,
    pub settlement_key: Option<String>,
    pub keys_checked: bool,
    pub receipts_matched: usize,
    pub receipts_unchecked: usize,
    pub readings_matched: usize,
    pub readings_unchecked: usize,
    pub prices_matched: usize,
    pub prices_unchecked: usize,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fallbacks: Vec<DatedFallback>,
    pub cannot_show: Vec<String>,
}

#[derive(Serialize)]
pub struct DatedFallback {
    pub date: Date,
    #[serde(flatten)]
    pub fallback: Fallback,
}

impl AuditScope {
    /// Summarises what a review covered. `sought_cheating` says whether homes' declarations were
    /// compared with their readings.
    pub fn of(verdict: &ReviewResult, evidence: &AuditEvidence, sought_cheating: bool) -> Self {
        let ReviewResult {
            receipts,
            readings,
            prices,
            ..
        } = *verdict;
        let limits = [
            (!verdict.whole, "Anything after the break in the journal, or whether any bill is right.".into()),
            (
                verdict.is_excerpt,
                "Anything about the days outside the period, or that no record was dropped between days: run `journal verify` on an export.".into(),
            ),
            (!verdict.is_excerpt && evidence.period.is_some(), "Whether homes cheated outside the period.".into()),
            (!sought_cheating, "Whether homes declared what they then used: run `audit`.".into()),
            (
                evidence.trust.is_none(),
                "That these are the community's real keys. Anyone can sign a made-up journal with new ones: give the keys with --trust.".into(),
            ),
            (
                receipts.matched == 0 && verdict.operator_key.is_some(),
                "That the operator has not rewritten or shortened the history and signed it anew: give any home's receipts with --receipts.".into(),
            ),
            (
                receipts.unchecked > 0,
                format!("Whether {} for records that were not read agree with them.", count(receipts.unchecked, "receipt")),
            ),
            (
                evidence.meters.is_empty(),
                "That the recorded readings are the meter company's: give its files to `audit --readings`.".into(),
            ),
            (
                !evidence.meters.is_empty() && readings.unchecked > 0,
                format!("That the meter company read what the journal says for the {} outside the files given.", count(readings.unchecked, "reading")),
            ),
            (
                evidence.prices.is_none(),
                "That the recorded prices are the contract's: give your own file to `audit --prices`.".into(),
            ),
            (
                evidence.prices.is_some() && prices.unchecked > 0,
                format!("That the prices are the contract's in the {} of days that the file does not wholly cover.", count(prices.unchecked, "slot")),
            ),
            (
                evidence.prices.is_some() && verdict.has_only_base_prices,
                "That the rest of the tariff and the penalty are as agreed: give a community file to --prices.".into(),
            ),
            (!verdict.fallbacks.is_empty(), "That a feed really failed on the days with a fallback, which rests on the operator's word.".into()),
            (true, "That no later bills exist: compare with members' statements.".into()),
        ];
        Self {
            community: verdict.community.clone(),
            heads: verdict.heads,
            closed_days: verdict.dates.iter().copied().collect(),
            open_day: verdict.open,
            archive: verdict.archived.clone().map(|it| it.into_inner()),
            operator_key: verdict.operator_key.as_ref().map(ToString::to_string),
            settlement_key: verdict.settlement_key.as_ref().map(ToString::to_string),
            keys_checked: evidence.trust.is_some(),
            receipts_matched: receipts.matched,
            receipts_unchecked: receipts.unchecked,
            readings_matched: readings.matched,
            readings_unchecked: readings.unchecked,
            prices_matched: prices.matched,
            prices_unchecked: prices.unchecked,
            fallbacks: (verdict.fallbacks.iter().cloned())
                .map(|(date, fallback)| DatedFallback { date, fallback })
                .collect(),
            cannot_show: limits
                .into_iter()
                .filter_map(|(holds, limit)| holds.then_some(limit))
                .collect(),
        }
    }
}
