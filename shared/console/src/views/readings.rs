//! Uploads from the browser, and the review of readings that are held.

use std::collections::BTreeMap;

use anyhow::Result;
use axum::http::StatusCode;
use jiff::Timestamp;
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Deserialize;
use wattcommons_books::{Dates, HomeMeters, MeterFiles, MeterSource, Taken};
use wattcommons_formats::{Interval, MeterFile};
use wattcommons_model::schema::{DateText, TimeText};
use wattcommons_model::{BillStatus, HouseholdId, Wh, limits};
use wattcommons_protocol::Hash;
use wattcommons_web::{Form, Identity, Notice, Page, Problem};

use super::days::{self, Paged};
use crate::Upload;
use crate::day_summary::Held;
use crate::problems::refusal;
use crate::rows::Billing;
use crate::state::Desk;
use crate::upload::Files;

/// How many of the latest provisional days are searched for held readings.
const REVIEWED_DAYS: usize = 31;
const NOTES_SHOWN: usize = 20;
/// The reading options that the upload form has.
const OPTIONS: [&str; 6] = [
    "meter_id",
    "unit",
    "stamps",
    "date_order",
    "decimal",
    "file_zone",
];

/// The manager's decision on a held reading. Giving the held energy accepts the reading, and giving
/// another value replaces it.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Ruling {
    #[schemars(with = "DateText")]
    date: Date,
    household: HouseholdId,
    #[schemars(with = "TimeText")]
    slot: Timestamp,
    kwh: f64,
}

pub fn held(desk: &Desk, _: &Identity, Paged { page }: Paged) -> Result<Page<Held>> {
    let dates = days::provisional(desk)?.take(REVIEWED_DAYS);
    let digests = dates.map(|date| desk.shelf.digest(date?));
    let digests = digests.collect::<Result<Vec<_>>>()?;
    let all = digests.iter().flat_map(|digest| &digest.held);
    Page::of(all.clone().count(), page, |rows| {
        Ok(all.skip(rows.start).take(rows.len()).cloned().collect())
    })
}

pub fn resolve(desk: &Desk, _: &Identity, ruling: Ruling) -> Result<Billing> {
    let Ruling {
        date,
        household,
        kwh,
        ..
    } = ruling;
    let energy = Wh::from_kwh(kwh).filter(|energy| energy.within_limit());
    let energy = energy.ok_or_else(|| {
        Problem::invalid(format_args!(
            "{kwh} kWh cannot be billed: a slot holds at most {} kWh. Replace the reading with the right one",
            limits::SLOT_ENERGY.kwh()
        ))
    })?;
    let (book, digest) = (desk.shelf.book(date)?, desk.shelf.digest(date)?);
    let (day, billed) = (&digest.terms.day, digest.bills.households.get(&household));
    let mut slots = billed.into_iter().flat_map(|billed| &billed.held);
    let slot = slots.find(|slot| day.slot_start(**slot) == ruling.slot);
    let Some(held) = slot.and_then(|slot| book.readings.slots(&household)?.at(*slot)) else {
        return Err(Problem::conflict(format_args!(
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
    let parties = desk.shelf.books.parties()?;
    let homes = HomeMeters::all(&book.plan, parties.members(), |meter| {
        book.metering.meters.contains_key(meter)
    });
    let listed = homes
        .iter()
        .filter(|it| *it.id == household && it.whole.is_none());
    let others = listed.flat_map(|home| &home.parts);
    let mut meters: BTreeMap<_, _> = others
        .map(|it| (it.to_string(), vec![interval(Wh(0))]))
        .collect();
    meters.insert(household.to_string(), vec![interval(energy)]);
    let file = MeterFile {
        format: "review",
        meters,
        notes: Vec::new(),
    };
    let hash = Hash::of(format!("{},{household},{energy}", ruling.slot).as_bytes());
    let readings = MeterFiles {
        sources: vec![MeterSource::of_instants("the manager's review", hash, file)],
        accept: true,
    };
    let taken = desk.service.take(&readings, Dates::These(vec![date]));
    let taken = taken.map_err(refusal)?;
    Ok(Billing {
        status: taken.days[0].status,
        revision: taken.days[0].revision,
        cost: taken.days[0].cost,
    })
}

pub fn resolve_form(desk: &Desk, who: &Identity, form: &Form) -> Result<Notice> {
    let ruling = Ruling {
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
    let bills = resolve(desk, who, ruling)?;
    Ok(Notice {
        details: vec![standing(date, bills.status, bills.revision)],
        ..Notice::done(done)
    })
}

pub fn upload_form(desk: &Desk, _: &Identity, form: &Form) -> Result<Notice> {
    if form.files.is_empty() {
        return Err(Problem::invalid("Choose a meter file."));
    }
    let options = OPTIONS
        .iter()
        .filter_map(|name| Some((*name, form.text(name)?)));
    let upload = Upload {
        accept: form.text("accept").is_some(),
        mapping: Some(serde_json::to_string(&options.collect::<BTreeMap<_, _>>())?),
        ..Upload::default()
    };
    let files = form.files.iter().cloned();
    let files = Files(files.map(|(name, bytes)| (Some(name), bytes)).collect());
    match desk.service.upload(upload, &files) {
        Ok(taken) => Ok(outcome(taken)),
        Err((StatusCode::UNPROCESSABLE_ENTITY, why)) => Err(Problem::invalid(why.trim())),
        Err((_, why)) => Err(Problem::conflict(why.trim())),
    }
}

fn outcome(taken: Taken) -> Notice {
    let days = taken.days.iter();
    let days = days.map(|day| standing(day.date, day.status, day.revision));
    let left_out = taken.notes.len().saturating_sub(NOTES_SHOWN);
    let more = (left_out > 0).then(|| format!("The log has {left_out} more notes."));
    let notes = taken.notes.iter().take(NOTES_SHOWN).cloned();
    Notice {
        details: days.chain(notes).chain(more).collect(),
        ..Notice::done(match taken.changed {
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
