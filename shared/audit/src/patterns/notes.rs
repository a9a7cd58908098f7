//! Notes on the days that are left out of the evidence: meter faults, absences and silence. None of
//! them accuses a home of cheating.

use jiff::civil::Date;
use wattcommons_feedback::{count, listed};

use super::evidence::PATTERN_DAYS;
use super::history::{Excuse, History};
use crate::{Finding, Level};

pub(super) fn findings(home: &History) -> Vec<Finding> {
    let id = home.id;
    let mut notes = Vec::new();
    let mut note = |kind: &str, days: Vec<Date>, explain: &dyn Fn(String) -> String| {
        if !days.is_empty() {
            notes.push(Finding {
                household: Some(id.clone()),
                kind: kind.into(),
                level: Level::Note,
                explanation: explain(listed(&days)),
                days,
                gain: None,
                harm: None,
            });
        }
    };
    let excused = |excuse| home.dates(|entry| entry.excuse == Some(excuse));
    // Absence or silence is noted only if it is frequent. Now and then it is ordinary life, but
    // frequent use could be a way to escape the audit.
    let often = |days: Vec<Date>| {
        let often = days.len() >= PATTERN_DAYS && 4 * days.len() > home.days.len();
        if often { days } else { Vec::new() }
    };

    let held: usize = home.days.iter().map(|entry| entry.day.held_slots).sum();
    note(
        "meter-fault",
        home.dates(|entry| entry.day.held_slots > 0),
        &|days| {
            format!(
                "The meter of {id} gave implausible readings on {days}. The plan stands in for {} until they are corrected or accepted.",
                count(held, "slot")
            )
        },
    );
    note("meter-fault", excused(Excuse::MeterStopped), &|days| {
        format!(
            "The meter of {id} read only zeros on {days}. They are billed as read: check the meter."
        )
    });
    // For the home's privacy, the explanation counts the days on which it stood empty and does not
    // list them.
    let away = often(excused(Excuse::Away));
    let days = count(away.len(), "day");
    note("absence", away, &|_| {
        format!("{id} used far less than it planned on {days}. Those days are not held against it.")
    });
    note(
        "silence",
        often(home.dates(|entry| entry.day.silent)),
        &|days| {
            format!(
                "{id} declared nothing on {days}. It is billed against the operator's forecast, and those days cannot be audited."
            )
        },
    );
    notes
}
