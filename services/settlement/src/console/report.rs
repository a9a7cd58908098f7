//! A period as one HTML file that needs nothing else.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::civil::Date;
use serde::Serialize;
use serde_json::json;
use wattcommons_billing::audit::{Finding, Patterns};
use wattcommons_billing::statement::Period;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::Status;
use wattcommons_web::Templates;

use super::TEMPLATES;
use super::bills::Billing;
use super::findings::{Evidenced, Hours, Tally};
use super::totals::{Sums, Totals};
use super::trades::Summary;
use crate::review::Verdict;
use crate::{DayBook, Refused};

/// Gathers days in order of date.
#[derive(Default)]
pub struct Report {
    days: Vec<ReportedDay>,
    period: Period,
    patterns: Patterns,
    findings: Vec<Finding>,
    hours: BTreeMap<Date, BTreeMap<HouseholdId, Hours>>,
}

#[derive(Serialize)]
struct ReportedDay {
    #[serde(flatten)]
    totals: Totals,
    status: Status,
    rounds: u32,
    bills: Billing,
    trades: Vec<Summary>,
}

impl Report {
    pub fn add(&mut self, book: &DayBook) -> Result<()> {
        let bills = book.bills()?;
        let added = self.period.add(&book.plan.terms, &bills, book.revision());
        added.map_err(|cause| Refused(cause.to_string()))?;
        self.period.add_supplies(book.date(), book.supplies()?);
        self.patterns.add(&book.plan, &book.readings)?;
        self.findings.extend(book.contradictions());
        self.hours.insert(book.date(), Hours::all(book, &bills));
        self.days.push(ReportedDay {
            totals: Totals::of_book(book, &bills, &Sums::of(book, &bills)),
            status: book.closing.status,
            rounds: book.closing.rounds,
            bills: Billing::of(&bills, book.revision()),
            trades: Summary::all(book, &bills),
        });
        Ok(())
    }

    /// `absent` are days of the period without a closed market. With `totals_only`, no home is named.
    pub fn html(mut self, verdict: &Verdict, absent: &[Date], totals_only: bool) -> Result<String> {
        self.findings.extend(verdict.findings.iter().cloned());
        self.findings.extend(self.patterns.findings());
        self.findings.sort_by_key(|finding| finding.level);
        let evidenced = |finding: &Finding| {
            Evidenced::of(
                finding,
                finding.days.iter().filter_map(|it| self.hours.get(it)),
            )
        };
        let findings: Vec<_> = self.findings.iter().map(evidenced).collect();
        let (statements, roster) = (self.period.statements(), verdict.roster.as_ref());
        let page = json!({
            "site": { "community": roster.map(|it| &it.community), "role": "Report" },
            "view": {
                "days": self.days,
                "absent": absent,
                "currency": statements.currency,
                "cost": statements.cost,
                "homes": statements.households.len(),
                "tally": Tally::of(&self.findings),
                "households": (!totals_only).then_some(&statements.households),
                "meanings": statements.households.iter().map(|one| one.meanings()).rev().max_by_key(Vec::len),
                "findings": (!totals_only).then_some(findings),
                "heads": verdict.heads,
                "operator_key": roster.map(|it| &it.operator.key),
                "settlement_key": roster.map(|it| &it.settlement.key),
            },
        });
        Templates::new(TEMPLATES).render("report.html", &page)
    }
}
