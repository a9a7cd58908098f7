//! The form of a home's needs. It holds every device's card, so that one button saves all that was typed.

use anyhow::Result;
use wattcommons_language::{date, tr};
use wattcommons_model::{Dates, DayKind, HouseholdId, TimeOfDay};
use wattcommons_web::{FlashMessage, Form, Identity, RequestError};

use super::AtHomeState;
use super::change::{NeedChange, NeedRefusal, fingerprint, save};
use crate::needs::{ComfortBand, EditableNeed};

pub fn take(state: &AtHomeState, who: &Identity, form: &Form) -> Result<FlashMessage> {
    let id: HouseholdId = state.choose(who, Some(&form.need("household", "household")?))?;
    let (mut changes, mut rows) = (Vec::new(), Vec::new());
    for device in form.text("devices").unwrap_or_default().split(' ') {
        let field = |name: &str| format!("{device}/{name}");
        let (need, filled) = match form.text(&field("rows")) {
            _ if form.text("reset") == Some(device) => (None, Vec::new()),
            Some(_) => bands(form, device)
                .map(|(bands, filled)| (Some(EditableNeed::Comfort(bands)), filled))?,
            None => {
                let energy_kwh = form.number(&field("energy_kwh"), &tr!("Energy, kWh"))?;
                let (from, to) = (
                    read_time(form, &field("from"), &tr!("Plugged in"))?,
                    read_time(form, &field("to"), &tr!("Leaves"))?,
                );
                (
                    Some(EditableNeed::Charge {
                        energy_kwh,
                        from,
                        to,
                    }),
                    Vec::new(),
                )
            }
        };
        // A card that was left as it was shown saves nothing, so that it cannot undo another tab's change.
        if need
            .as_ref()
            .is_none_or(|it| Some(&*fingerprint(it)) != form.text(&field("shown")))
        {
            let expected = form.text(&field("expected")).map(str::to_owned);
            changes.push(NeedChange {
                device: device.to_owned(),
                need,
                expected,
            });
            rows.push(filled);
        }
    }
    if changes.is_empty() {
        return Ok(FlashMessage::done(tr!(
            "Nothing was different, so nothing was changed"
        )));
    }
    let saved = save(state, &id, &changes)?.map_err(|NeedRefusal { change, fault }| {
        let row = fault
            .band
            .and_then(|band| rows[change].get(band))
            .or((fault.field == "from")
                .then(|| rows[change].first())
                .flatten());
        let name = format!(
            "{}/{}{}",
            changes[change].device,
            fault.field,
            row.map(|it| format!(".{it}")).unwrap_or_default()
        );
        let place = row
            .filter(|_| fault.band.is_some())
            .map(|it| format!("{}: ", tr!("Window {row}", row = it)));
        RequestError::in_field(
            &name,
            format_args!("{}{}.", place.unwrap_or_default(), fault.problem),
        )
    })?;
    let stays = tr!(
        "The plan for {date} stays as it is.",
        date = date(saved.after, "%A %-d %B")
    );
    Ok(FlashMessage {
        is_warning: !saved.warnings.is_empty(),
        details: saved.warnings.into_iter().chain([stays]).collect(),
        ..FlashMessage::done(tr!("Saved. The next plan will go by it"))
    })
}

/// Reads a time as people type it: `7`, `730`, `7.30`, `7,30`, `7h30` or `07:30`.
pub fn read_time(form: &Form, name: &str, label: &str) -> Result<TimeOfDay> {
    let text: String = form.need(name, label)?;
    let (hours, minutes) = match text.split_once([':', '.', ',', 'h', ' ']) {
        Some((hours, minutes)) => (
            hours,
            Some(minutes).filter(|it| !it.is_empty()).unwrap_or("00"),
        ),
        None => text
            .split_at_checked(text.len().saturating_sub(2))
            .filter(|it| !it.0.is_empty())
            .unwrap_or((&text, "00")),
    };
    let time = format!("{hours:0>2}:{minutes}")
        .parse()
        .ok()
        .filter(|_| minutes.len() == 2);
    time.ok_or_else(|| {
        RequestError::in_field(
            name,
            tr!(
                "{label}: “{text}” is not a time of day such as 7:30",
                label = label,
                text = text
            ),
        )
    })
}

/// Reads the comfort bands of the rows that are filled in, and returns those rows' numbers too.
fn bands(form: &Form, device: &str) -> Result<(Vec<ComfortBand>, Vec<u16>)> {
    let fields = |row| {
        ["from", "to", "min_c", "max_c", "dates"].map(|name| format!("{device}/{name}.{row}"))
    };
    let filled = (1..=form.need(&format!("{device}/rows"), "rows")?)
        .filter(|row| fields(*row)[..4].iter().any(|it| form.text(it).is_some()));
    let band = |row: u16| {
        let ([from, to, min_c, max_c, dates], label) = (fields(row), |name: String| {
            format!("{}, {name}", tr!("Window {row}", row = row))
        });
        let Dates { days, months } = read_dates(form.text(&dates).unwrap_or_default()).map_err(|word| {
            let problem = tr!("{label}: “{text}” is neither a day such as mon or holiday, nor a month's number", label = label(tr!("Only on")), text = word);
            RequestError::in_field(&dates, problem)
        })?;
        let band = ComfortBand {
            from: read_time(form, &from, &label(tr!("From")))?,
            to: read_time(form, &to, &label(tr!("To")))?,
            days,
            months,
            min_c: form.number(&min_c, &label(tr!("Lowest, °C")))?,
            max_c: form.number(&max_c, &label(tr!("Highest, °C")))?,
        };
        Ok((band, row))
    };
    filled.map(band).collect()
}

/// Reads days and months such as `sat sun 12 1`. The error is a word that is neither.
fn read_dates(text: &str) -> Result<Dates, &str> {
    let mut dates = Dates::default();
    for word in text.split([' ', ',']).filter(|word| !word.is_empty()) {
        match DayKind::NAMED
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(word))
        {
            Some((_, kind)) => dates.days.push(*kind),
            None => dates.months.push(word.parse().map_err(|_| word)?),
        }
    }
    Ok(dates)
}
