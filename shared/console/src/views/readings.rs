//! Uploads from the browser, and the review of readings that are held.

use std::collections::BTreeMap;

use anyhow::Result;
use axum::http::StatusCode;
use jiff::Timestamp;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use wattcommons_books::{HomeMeters, MeterSource, MeterUpload, UploadDates, UploadReport};
use wattcommons_formats::{Interval, MeterFile};
use wattcommons_model::schema::{DateText, TimeText};
use wattcommons_model::{BillStatus, HouseholdId, Wh, limits};
use wattcommons_protocol::Hash;
use wattcommons_web::{FlashMessage, Form, Identity, Page, RequestError};

use super::days::{self, PageQuery};
use crate::Upload;
use crate::day_summary::HeldRow;
use crate::problems::refusal;
use crate::rows::BillingState;
use crate::state::ConsoleState;
use crate::upload::UploadedFiles;

/// How many of the latest provisional days are searched for held readings.
const REVIEWED_DAYS: usize = 31;
const NOTES_SHOWN: usize = 20;
const FILES_SHOWN: usize = 50;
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

/// The manager's decision on a held reading. Giving the held energy accepts the reading, and giving
/// another value replaces it.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HeldDecision {
    #[schemars(with = "DateText")]
    date: Date,
    household: HouseholdId,
    #[schemars(with = "TimeText")]
    slot: Timestamp,
    kwh: f64,
}

pub fn held(
    console: &ConsoleState,
    _: &Identity,
    PageQuery { page }: PageQuery,
) -> Result<Page<HeldRow>> {
    let dates = days::provisional(console)?.take(REVIEWED_DAYS);
    let summaries = dates.map(|date| console.cache.summary(date?));
    let summaries = summaries.collect::<Result<Vec<_>>>()?;
    let all = summaries.iter().flat_map(|summary| &summary.held);
    Page::of(all.clone().count(), page, |rows| {
        Ok(all.skip(rows.start).take(rows.len()).cloned().collect())
    })
}

pub fn resolve(console: &ConsoleState, _: &Identity, ruling: HeldDecision) -> Result<BillingState> {
    let HeldDecision {
        date,
        household,
        kwh,
        ..
    } = ruling;
    let energy = Wh::from_kwh(kwh).filter(|energy| energy.within_limit());
    let energy = energy.ok_or_else(|| {
        RequestError::invalid(format_args!(
            "{kwh} kWh cannot be billed: a slot holds at most {} kWh. Replace the reading with the right one",
            limits::SLOT_ENERGY.kwh()
        ))
    })?;
    let (closed, summary) = (
        console.cache.closed_day(date)?,
        console.cache.summary(date)?,
    );
    let (day, billed) = (&summary.terms.day, summary.bills.households.get(&household));
    let mut slots = billed.into_iter().flat_map(|billed| &billed.held);
    let slot = slots.find(|slot| day.slot_start(**slot) == ruling.slot);
    let Some(held) = slot.and_then(|slot| closed.readings.slots(&household)?.at(*slot)) else {
        return Err(RequestError::conflict(format_args!(
            "that reading of “{household}” is not held for review. Someone may have dealt with it already"
        )));
    };
    // An estimate that is accepted as it is stays an estimate.
    let estimated = held.quality.is_estimate() && held.energy == energy;
    let interval = |energy| Interval {
        start: ruling.slot,
        seconds: day.slot_minutes() * 60,
        energy,
        export: Wh(0),
        estimated,
    };
    // If the home's id is also the id of one of its several meters, the other meters are set to
    // zero, so that their sum is the given energy.
    let parties = console.cache.books.parties()?;
    let homes = HomeMeters::all(&closed.plan, parties.members(), |meter| {
        closed.metering.meters.contains_key(meter)
    });
    let listed = homes
        .iter()
        .filter(|it| *it.id == household && it.whole.is_none());
    let others = listed.flat_map(|home| &home.parts);
    let mut meters: BTreeMap<_, _> = others
        .map(|it| (it.to_string(), vec![interval(Wh(0))]))
        .collect();
    meters.insert(household.to_string(), vec![interval(energy)]);
    let file = MeterFile::of("review", meters);
    let hash = Hash::of(format!("{},{household},{energy}", ruling.slot).as_bytes());
    let readings = MeterUpload {
        sources: vec![MeterSource::of_instants("the manager's review", hash, file)],
        accept: true,
    };
    let taken = console
        .service
        .take(&readings, UploadDates::These(vec![date]));
    let taken = taken.map_err(refusal)?;
    Ok(BillingState {
        status: taken.days[0].status,
        revision: taken.days[0].revision,
        cost: taken.days[0].cost,
        saving: None,
    })
}

pub fn resolve_form(console: &ConsoleState, who: &Identity, form: &Form) -> Result<FlashMessage> {
    let ruling = HeldDecision {
        date: form.need("date", "The day")?,
        household: form.need("household", "The home")?,
        slot: form.need("slot", "The slot")?,
        kwh: form.number("kwh", "The energy")?,
    };
    let done = format!(
        "{} is billed {} kWh for that slot",
        ruling.household, ruling.kwh
    );
    let date = ruling.date;
    let bills = resolve(console, who, ruling)?;
    Ok(FlashMessage {
        details: vec![standing(date, bills.status, bills.revision)],
        ..FlashMessage::done(done)
    })
}

pub fn upload_form(console: &ConsoleState, _: &Identity, form: &Form) -> Result<FlashMessage> {
    if form.files.is_empty() {
        return Err(RequestError::invalid("Choose a meter file."));
    }
    let texts = OPTIONS
        .iter()
        .filter_map(|name| Some((*name, Value::from(form.text(name)?))));
    let flags = FLAGS
        .iter()
        .map(|name| (*name, form.text(name).is_some().into()));
    let minutes = form
        .text("interval_minutes")
        .map(|_| form.need::<u32>("interval_minutes", "Minutes in an interval"));
    let options = texts.chain(flags).chain(
        minutes
            .transpose()?
            .map(|it| ("interval_minutes", it.into())),
    );
    let upload = Upload {
        accept: form.text("accept").is_some(),
        mapping: Some(serde_json::to_string(&options.collect::<BTreeMap<_, _>>())?),
        ..Upload::default()
    };
    let files = form.files.iter().cloned();
    let files = UploadedFiles(files.map(|(name, bytes)| (Some(name), bytes)).collect());
    match console.service.upload(upload, &files) {
        Ok(taken) => Ok(outcome(taken)),
        Err((StatusCode::UNPROCESSABLE_ENTITY, why)) => Err(RequestError::invalid(why.trim())),
        Err((_, why)) => Err(RequestError::conflict(why.trim())),
    }
}

fn outcome(taken: UploadReport) -> FlashMessage {
    let days = taken.days.iter();
    let days = days.map(|day| standing(day.date, day.status, day.revision));
    let left_out = taken.notes.len().saturating_sub(NOTES_SHOWN);
    let more = (left_out > 0).then(|| format!("The log has {left_out} more notes."));
    let notes = taken.notes.iter().take(NOTES_SHOWN).cloned();
    let unshown = taken.files.len().saturating_sub(FILES_SHOWN);
    let others = (unshown > 0).then(|| format!("The log says how {unshown} more files were read."));
    let files = taken.files.into_iter().take(FILES_SHOWN);
    FlashMessage {
        details: days.chain(notes).chain(more).chain(others).collect(),
        sections: files.map(|file| (file.name, file.understood)).collect(),
        ..FlashMessage::done(match taken.changed {
            0 => "These readings were taken before, so nothing has changed",
            _ => "The readings were taken",
        })
    }
}

fn standing(date: Date, status: BillStatus, revision: u32) -> String {
    let status = match status {
        BillStatus::Planned => "still planned",
        BillStatus::Provisional => "provisional",
        BillStatus::Final => "final",
    };
    match revision {
        0 | 1 => format!("The bills of {date} are {status}."),
        _ => format!(
            "The bills of {date} are {status} (correction {}).",
            revision - 1
        ),
    }
}
