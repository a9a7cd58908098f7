//! Uploads from the browser, and the review of readings that are held.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::civil::Date;
use serde::Serialize;
use serde_json::Value;
use wattcommons_books::{HeldDecision, Instruction};
use wattcommons_treasury::HistoryRow;
use wattcommons_web::{FlashMessage, Form, Identity, Page, RequestError};

use super::changes::{preview, show};
use super::days::{self, PageQuery};
use crate::day_summary::HeldRow;
use crate::pending::Proposal;
use crate::problems::refusal;
use crate::rows::BillingState;
use crate::state::ConsoleState;
use crate::{Upload, UploadedFiles};

const CHANGES_SHOWN: usize = 5;
/// The reading options that the upload form has.
const OPTIONS: [&str; 14] = [
    "meter_id",
    "unit",
    "stamps",
    "date_order",
    "decimal",
    "file_zone",
    "value_column",
    "export_column",
    "household_column",
    "time_column",
    "date_column",
    "measured_flags",
    "sheet",
    "encoding",
];
/// The reading options that are check boxes.
const FLAGS: [&str; 3] = ["cumulative", "wide", "allocation"];

#[derive(Serialize)]
pub struct ReadingsPage {
    /// The single readings that are held.
    held: Page<HeldRow>,
    /// The days on which homes are held whole, each with the number of those homes.
    spoilt: Vec<(Date, usize)>,
    latest: Vec<HistoryRow>,
}

pub fn held(
    console: &ConsoleState,
    _: &Identity,
    PageQuery { page }: PageQuery,
) -> Result<Page<HeldRow>> {
    let days = days::provisional(console)?.map(|date| console.cache.gaps(date?));
    let days = days.collect::<Result<Vec<_>>>()?;
    let all: Vec<&HeldRow> = days.iter().flat_map(|it| &it.held).collect();
    Page::from_list(&all, page, |it| Ok((*it).clone()))
}

pub fn page(
    console: &ConsoleState,
    _: &Identity,
    PageQuery { page }: PageQuery,
) -> Result<ReadingsPage> {
    let (mut single, mut spoilt) = (Vec::new(), Vec::new());
    for date in days::provisional(console)? {
        let (date, mut homes) = (date?, 0);
        let day = console.cache.gaps(date)?;
        for rows in day.held.chunk_by(|a, b| a.household == b.household) {
            match 2 * rows.len() > day.slots {
                true => homes += 1,
                false => single.extend_from_slice(rows),
            }
        }
        spoilt.extend((homes > 0).then_some((date, homes)));
    }
    let history = console.treasury().history(None, None, |_| Ok(Vec::new()))?;
    Ok(ReadingsPage {
        held: Page::from_list(&single, page, |it| Ok(it.clone()))?,
        latest: history
            .into_iter()
            .filter(|it| !it.days.is_empty())
            .take(CHANGES_SHOWN)
            .collect(),
        spoilt,
    })
}

pub fn resolve(
    console: &ConsoleState,
    who: &Identity,
    decision: HeldDecision,
) -> Result<BillingState> {
    decision.energy().map_err(refusal)?;
    decision
        .held(&*console.cache.closed_day(decision.date)?)
        .map_err(RequestError::conflict)?;
    let by = crate::staff::signed_name(who);
    let instruction = Instruction::of(
        by.as_deref().unwrap_or("manager"),
        &console.treasury().author,
        console.service.now(),
    );
    let taken = console
        .cache
        .books
        .review(&decision, &instruction)
        .map_err(refusal)?;
    Ok(BillingState {
        status: taken.days[0].status,
        revision: taken.days[0].revision,
        cost: taken.days[0].cost,
        saving: None,
    })
}

pub fn upload_form(console: &ConsoleState, _: &Identity, form: &Form) -> Result<FlashMessage> {
    if form.files.is_empty() {
        return Err(RequestError::invalid("Choose a meter file."));
    }
    let files = form.files.iter().cloned();
    propose(
        console,
        upload(form)?,
        UploadedFiles(files.map(|(name, bytes)| (Some(name), bytes)).collect()),
    )
}

/// Reads the files of a preview again, with other options.
pub fn reread_form(console: &ConsoleState, _: &Identity, form: &Form) -> Result<FlashMessage> {
    let (upload, pending) = (
        upload(form)?,
        console.pending.take(form.text("key").unwrap_or_default()),
    );
    match pending.as_ref().map(|it| &it.proposal) {
        Some(Proposal::Upload(_, files)) => propose(console, upload, files.clone()),
        _ => Err(RequestError::conflict(
            "That preview is too old. Choose the files again",
        )),
    }
}

fn propose(console: &ConsoleState, upload: Upload, files: UploadedFiles) -> Result<FlashMessage> {
    Ok(show(
        console,
        preview(
            console,
            Proposal::Upload(Box::new(upload), files),
            "/manager/readings",
        )?,
    ))
}

fn upload(form: &Form) -> Result<Upload> {
    let texts = OPTIONS
        .iter()
        .filter_map(|name| Some((*name, Value::from(form.text(name)?))));
    let flags = FLAGS
        .iter()
        .map(|name| (*name, form.text(name).is_some().into()));
    let minutes = form.optional::<u32>("interval_minutes", "Interval minutes")?;
    let options = texts
        .chain(flags)
        .chain(minutes.map(|it| ("interval_minutes", it.into())));
    Ok(Upload {
        accept: form.text("accept").is_some(),
        mapping: Some(serde_json::to_string(&options.collect::<BTreeMap<_, _>>())?),
        ..Upload::default()
    })
}
