//! The month's bill at home, a way to the member's pages, and the check of the bill against the home's receipts.

use anyhow::Result;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use wattcommons_language::{date, tr};
use wattcommons_web::{FlashMessage, Form, Identity, RequestError};

use super::{HomePages, refusal};
use crate::Joined;
use crate::check::BilledDay;

#[derive(Deserialize)]
pub struct MonthQuery {
    month: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Month {
    month: Option<String>,
    months: Vec<String>,
    currency: String,
    statement: Option<Statement>,
    days: Vec<DayRow>,
    /// Whether the home plans devices that it has no program to drive.
    #[serde(default)]
    is_undriven: bool,
}

#[derive(Serialize, Deserialize)]
struct Statement {
    total: f64,
    due: Option<f64>,
    alone: Option<f64>,
    baseline: f64,
    spared_kwh: f64,
    status: String,
}

#[derive(Serialize, Deserialize)]
struct DayRow {
    date: Date,
}

pub fn page(pages: &HomePages, _: &Identity, MonthQuery { month }: MonthQuery) -> Result<Month> {
    let joined = pages.membership()?;
    let mut month = ask_month(&joined, month.as_deref()).map_err(RequestError::conflict)?;
    if let Some(last) = month.days.last().filter(|_| !pages.has_program()) {
        let day = pages
            .memory
            .planned_day(&joined.welcome.household, last.date)?;
        month.is_undriven = day.is_some_and(|it| it.household.is_flexible());
    }
    Ok(month)
}

pub fn link(pages: &HomePages, _: &Identity, _: &Form) -> Result<FlashMessage> {
    let joined = pages.membership()?;
    let answer: Value = joined
        .ask("/v1/member/link", Some(json!({})))
        .map_err(|cause| refusal("", cause))?;
    let code = answer["link"]
        .as_str()
        .and_then(|it| it.rsplit('/').next())
        .unwrap_or_default();
    Ok(FlashMessage {
        links: vec![(
            tr!("It works once, within an hour."),
            format!("{}/member/join/{code}", joined.service),
        )],
        ..FlashMessage::done(tr!("Here is your link"))
    })
}

pub fn check(pages: &HomePages, _: &Identity, form: &Form) -> Result<FlashMessage> {
    check_month(pages, &pages.membership()?, form.text("month")).map_err(|cause| refusal("", cause))
}

fn check_month(pages: &HomePages, joined: &Joined, month: Option<&str>) -> Result<FlashMessage> {
    let (days, mut faults) = (ask_month(joined, month)?.days, Vec::new());
    let (mut receipts, mut repriced, mut unplanned) = (0, 0, 0);
    for DayRow { date: day } in &days {
        let heads = Vec::from_iter(
            pages
                .memory
                .receipts(*day)?
                .iter()
                .map(|it| (it.head.number, it.head.hash)),
        );
        let answer: Value = joined.ask("/v1/member/receipts", Some(json!({ "heads": heads })))?;
        let held = Vec::from_iter((0..heads.len()).map(|at| answer["held"][at] == true));
        let (billed, own): (BilledDay, _) = (
            joined.ask(&format!("/v1/member/days/{day}"), None)?,
            pages.memory.planned_day(&joined.welcome.household, *day)?,
        );
        faults.extend(
            billed
                .faults(own.as_ref(), &held)
                .into_iter()
                .map(|it| format!("{}: {it}", date(*day, "%-d %B"))),
        );
        (receipts, repriced, unplanned) = (
            receipts + heads.len(),
            repriced + usize::from(billed.repriced),
            unplanned + usize::from(own.is_none()),
        );
    }
    let failed = !faults.is_empty();
    let notes = [
        Some(tr!("Days checked: {days}. Receipts checked: {receipts}.", days = days.len(), receipts = receipts)),
        (repriced > 0).then(|| tr!("The manager has corrected the prices of {n} day, so they differ from the signed ones.|The manager has corrected the prices of {n} days, so they differ from the signed ones.", n = repriced)),
        (unplanned > 0).then(|| tr!("Your home has no plan for {n} day, so only its sums were checked.|Your home has no plan for {n} days, so only their sums were checked.", n = unplanned)),
        Some(match failed {
            true => tr!("Tell your manager, and give your receipts to an auditor."),
            false => tr!("This cannot check your meter's readings or your share of the neighbours' energy. An auditor can, from the whole journal."),
        }),
    ];
    faults.extend(notes.into_iter().flatten());
    let headline = if failed {
        tr!("Your bill does not agree with your receipts")
    } else {
        tr!("Your bill agrees with your receipts")
    };
    Ok(FlashMessage {
        details: faults,
        failed,
        ..FlashMessage::done(headline)
    })
}

fn ask_month(joined: &Joined, month: Option<&str>) -> Result<Month> {
    let month = month.filter(|it| it.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-'));
    joined.ask(
        &format!("/v1/member/statement?month={}", month.unwrap_or_default()),
        None,
    )
}
