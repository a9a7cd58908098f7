//! The report of a period, as one self-contained HTML file.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::civil::Date;
use serde::Serialize;
use serde_json::json;
use wattcommons_audit::review::ReviewResult;
use wattcommons_audit::{Finding, Level, Patterns, contradictions};
use wattcommons_billing::statement::BillingPeriod;
use wattcommons_books::ClosedDay;
use wattcommons_feedback::Refused;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::MarketStatus;
use wattcommons_web::Templates;

use crate::day_summary::HourlyLoads;
use crate::rows::BillingState;
use crate::sharing::SharingSummary;
use crate::templates::TEMPLATES;
use crate::totals::{CommunityTotals, SummedLoads};
use crate::views::findings::{FindingCounts, FindingWithLoad};
use crate::views::trades::TradeSummary;

/// Collects the days of a report, which must be added in order of date.
#[derive(Default)]
pub struct HtmlReport {
    days: Vec<ReportedDay>,
    period: BillingPeriod,
    patterns: Patterns,
    findings: Vec<Finding>,
    hours: BTreeMap<Date, BTreeMap<HouseholdId, HourlyLoads>>,
}

#[derive(Serialize)]
struct ReportedDay {
    #[serde(flatten)]
    totals: CommunityTotals,
    has_market: bool,
    status: Option<MarketStatus>,
    rounds: Option<u32>,
    bills: BillingState,
    trades: Vec<TradeSummary>,
}

impl HtmlReport {
    pub fn add(&mut self, closed: &ClosedDay) -> Result<()> {
        let bills = closed.bills()?;
        let added = self
            .period
            .add(&closed.plan.terms, &bills, closed.revision());
        added.map_err(|cause| Refused(cause.to_string()))?;
        self.period.add_supplies(closed.date(), closed.supplies()?);
        self.patterns.add(&closed.plan, &closed.readings)?;
        self.findings.extend(contradictions(closed));
        self.hours
            .insert(closed.date(), HourlyLoads::all(closed, &bills));
        self.days.push(ReportedDay {
            totals: CommunityTotals::of_closed_day(
                closed,
                &bills,
                &SummedLoads::of(closed, &bills),
            ),
            has_market: closed.market.is_some(),
            status: closed.market.as_ref().map(|it| it.closing.status),
            rounds: closed.market.as_ref().map(|it| it.closing.rounds),
            bills: BillingState::of(&bills, closed.revision()),
            trades: TradeSummary::all(closed, &bills),
        });
        Ok(())
    }

    /// Renders the report. `absent` lists the period's days that have no closed market. With
    /// `totals_only`, no home is named.
    pub fn html(
        mut self,
        verdict: &ReviewResult,
        absent: &[Date],
        totals_only: bool,
    ) -> Result<String> {
        let is_reported = |date: &Date| self.hours.contains_key(date);
        let of_period = |it: &&Finding| it.days.is_empty() || it.days.iter().any(is_reported);
        self.findings
            .extend(verdict.findings.iter().filter(of_period).cloned());
        self.findings.extend(self.patterns.findings());
        self.findings.sort_by_key(|finding| finding.level);
        let evidenced = |finding: &Finding| {
            FindingWithLoad::of(
                finding,
                finding.days.iter().filter_map(|it| self.hours.get(it)),
            )
            .without_a_homes_days()
        };
        // Notes on single homes are left out, because a report gets passed around and they show
        // when a home was empty, silent or unmetered.
        let is_private = |it: &&Finding| it.level == Level::Note && it.household.is_some();
        let (private, shown): (Vec<_>, Vec<_>) = self.findings.iter().partition(is_private);
        let findings: Vec<_> = shown.into_iter().map(evidenced).collect();
        let state = verdict.ledger.state();
        let statements = self.period.statements(|month| state.is_closed(month));
        let meanings = statements
            .households
            .iter()
            .flat_map(|one| one.meanings().0);
        let meanings: BTreeMap<_, _> = meanings.rev().collect();
        let meanings: Vec<_> = meanings
            .into_iter()
            .map(|(kind, meaning)| (kind.title(), meaning))
            .collect();
        let page = json!({
            "site": { "community": verdict.community, "role": "Report" },
            "view": {
                "days": self.days,
                "absent": absent,
                "closed": statements.households.iter().all(|it| it.closed),
                "currency": statements.currency,
                "cost": statements.cost,
                "saving": statements.saving,
                "sharing": SharingSummary::of(&statements.sharing),
                "homes": statements.households.len(),
                "tally": FindingCounts::of(&self.findings),
                "households": (!totals_only).then_some(&statements.households),
                "meanings": meanings,
                "private_notes": private.len(),
                "findings": (!totals_only).then_some(findings),
                "heads": verdict.heads,
                "operator_key": verdict.operator_key,
                "settlement_key": verdict.settlement_key,
            },
        });
        Templates::new(TEMPLATES).render("report.html", &page)
    }
}
