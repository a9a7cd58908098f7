//! A month's statements: every member's for the manager, and one member's with its days.

use std::num::NonZeroUsize;
use std::sync::Arc;

use anyhow::Result;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_billing::LineKind;
use wattcommons_billing::statement::{BillingPeriod, Cents, Meanings, Statement, Statements};
use wattcommons_language::tr;
use wattcommons_model::schema::DateText;
use wattcommons_model::{BillStatus, HouseholdId, MemberNumber};
use wattcommons_treasury::DayHistory;
use wattcommons_web::{Download, Identity, Page, RequestError};

use super::bills::{Sort, matcher};
use crate::rows::BillRow;
use crate::sharing::SharingSummary;
use crate::state::ConsoleState;
use crate::tokens::account_of;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MonthQuery {
    /// The month, as YYYY-MM. Without it, the latest.
    pub month: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StatementQuery {
    /// The month, as YYYY-MM. Without it, the latest.
    month: Option<String>,
    id: HouseholdId,
    /// Which holder of the id is meant. The default is the last one to have the id in the month.
    membership: Option<MemberNumber>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StatementsQuery {
    /// The month, as YYYY-MM. Without it, the latest.
    month: Option<String>,
    /// Keeps only the homes whose id holds this text, in either case.
    find: Option<String>,
    sort: Option<Sort>,
    /// The page to show, from 1.
    page: Option<NonZeroUsize>,
}

/// The community's figures for a month.
#[derive(Serialize, JsonSchema)]
pub struct MonthTotals {
    /// The month as YYYY-MM, or `None` before any day has closed.
    month: Option<String>,
    /// Every month with a closed day.
    months: Vec<String>,
    /// Whether the manager has closed the month.
    closed: bool,
    currency: String,
    cost: Cents,
    /// The sum of the members' savings.
    saving: Cents,
    homes: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    sharing: Option<SharingSummary>,
}

#[derive(Serialize, JsonSchema)]
pub struct StatementsView {
    #[serde(flatten)]
    month: MonthTotals,
    households: Page<Statement>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "HouseholdMonth")]
pub struct StatementView {
    #[serde(flatten)]
    month: MonthTotals,
    id: HouseholdId,
    /// The member's statement, or `None` if the home has no billed day in the month.
    statement: Option<Statement>,
    #[serde(flatten)]
    meanings: Meanings,
    days: Vec<StatementDayRow>,
    /// Whether the statement belongs to a former member: one who has left, whether or not someone
    /// else now has the id.
    has_left: bool,
    has_token: bool,
    /// The membership that is meant, or `None` if the id has never had it.
    membership: Option<MemberNumber>,
    /// What has changed the member's days since they were first billed.
    corrections: Vec<DayHistory>,
}

#[derive(Serialize, JsonSchema)]
struct StatementDayRow {
    #[schemars(with = "DateText")]
    date: Date,
    status: BillStatus,
    revision: u32,
    bill: BillRow,
}

pub struct MonthStatements {
    month: MonthTotals,
    pub dates: Vec<Date>,
    pub statements: Arc<Statements>,
}

impl MonthStatements {
    pub fn name(&self) -> &str {
        self.month.month.as_deref().unwrap_or_default()
    }
}

pub fn list(
    console: &ConsoleState,
    _: &Identity,
    search: StatementsQuery,
) -> Result<StatementsView> {
    let gathered = gather(console, search.month)?;
    let (all, found) = (
        &gathered.statements.households,
        matcher(search.find.as_deref()),
    );
    let mut rows: Vec<_> = all.iter().filter(|one| found(&one.id)).collect();
    if let Some(sort) = search.sort {
        rows.sort_by_key(|one| match sort {
            Sort::Penalty => -one.lines.amount(LineKind::Penalty).0,
            Sort::Total => -one.total.0,
        });
    }
    Ok(StatementsView {
        households: Page::from_list(&rows, search.page, |one| Ok((*one).clone()))?,
        month: gathered.month,
    })
}

pub fn csv(
    console: &ConsoleState,
    _: &Identity,
    MonthQuery { month }: MonthQuery,
) -> Result<Download> {
    let gathered = gather(console, month)?;
    let name = format!("statements-{}.csv", gathered.name());
    Ok(Download::new(name, gathered.statements.to_csv()))
}

pub fn own(
    console: &ConsoleState,
    who: &Identity,
    MonthQuery { month }: MonthQuery,
) -> Result<StatementView> {
    let (id, number) = account_of(who)?;
    // A member who has left starts at their last month.
    let until = console
        .cache
        .books
        .parties()?
        .members()
        .numbered(&id, number)
        .and_then(|it| it.until);
    let dates = console.cache.books.closed_dates()?;
    let last = until.and_then(|until| dates.iter().rfind(|it| **it <= until));
    let month = month.or(last.map(|it| it.strftime("%Y-%m").to_string()));
    let membership = Some(number);
    any(
        console,
        who,
        StatementQuery {
            month,
            id,
            membership,
        },
    )
}

pub fn any(
    console: &ConsoleState,
    _: &Identity,
    StatementQuery {
        month,
        id,
        membership,
    }: StatementQuery,
) -> Result<StatementView> {
    let gathered = gather(console, month)?;
    let statement = gathered
        .statements
        .households
        .iter()
        .rfind(|one| one.id == id && membership.is_none_or(|it| it == one.membership));
    let number = statement.map(|one| one.membership);
    let parties = console.cache.books.parties()?;
    let members = parties.members();
    let present = members.present(&id).map(|it| it.number);
    let holder = number
        .or(membership)
        .map_or(members.latest(&id), |it| members.numbered(&id, it));
    let account = (id.clone(), holder.map(|it| it.number).unwrap_or_default());
    let (mut days, mut corrections) = (Vec::new(), Vec::new());
    for date in gathered.dates {
        let summary = console.cache.summary(date)?;
        let billed = summary
            .bills
            .households
            .get(&id)
            .filter(|it| Some(it.membership) == number);
        if billed.is_some() {
            corrections.extend(console.treasury().corrections(
                &summary.terms.day,
                &summary.revisions,
                &account,
            )?);
        }
        days.extend(billed.map(|billed| StatementDayRow {
            date,
            status: summary.bills.status,
            revision: summary.revision,
            bill: BillRow::of(&id, billed),
        }));
    }
    Ok(StatementView {
        month: gathered.month,
        meanings: statement.map(Statement::meanings).unwrap_or_default(),
        statement: statement.cloned(),
        days,
        has_left: number.is_some() && number != present,
        has_token: console.tokens.is_issued(&account)?,
        membership: holder.map(|it| it.number),
        corrections,
        id,
    })
}

/// Collects the statements of `month`, or of the latest month if none is given.
pub fn gather(console: &ConsoleState, month: Option<String>) -> Result<MonthStatements> {
    let (cache, name) = (&console.cache, |date: &Date| {
        date.strftime("%Y-%m").to_string()
    });
    let mut dates = cache.books.closed_dates()?;
    let mut months: Vec<String> = dates.iter().map(name).collect();
    months.dedup();
    if let Some(month) = month.as_ref().filter(|month| !months.contains(month)) {
        return Err(RequestError::absent(tr!(
            "no day has closed in “{month}”. A month is written as YYYY-MM",
            month = month
        )));
    }
    let month = month.or(months.last().cloned());
    dates.retain(|date| Some(name(date)) == month);
    let stamps = dates
        .iter()
        .map(|date| Ok((*date, cache.books.stamp(*date)?)));
    let key = dates
        .first()
        .map_or(Date::ZERO, |date| date.first_of_month());
    let closed = cache.books.ledger()?.state().is_closed(key);
    let stamp = (stamps.collect::<Result<_>>()?, closed);
    let statements = cache.statements.current(key, stamp, || {
        let mut period = BillingPeriod::default();
        for date in &dates {
            let summary = cache.summary(*date)?;
            let added = period.add(&summary.terms, &summary.bills, summary.revision);
            added.map_err(RequestError::conflict)?;
            period.add_supplies(*date, summary.supplies.clone());
        }
        Ok(Arc::new(period.statements(|_| closed)))
    })?;
    Ok(MonthStatements {
        month: MonthTotals {
            month,
            months,
            closed,
            currency: statements.currency.clone(),
            cost: statements.cost,
            saving: statements.saving,
            sharing: SharingSummary::of(&statements.sharing),
            homes: statements.households.len(),
        },
        dates,
        statements,
    })
}
