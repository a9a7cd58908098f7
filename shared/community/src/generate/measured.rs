//! Homes and their loads from real meter files.

use std::collections::HashSet;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use wattcommons_formats::{Interval, MeterFile, read_meters};
use wattcommons_model::{Day, HouseholdId, Wh};

use super::{GenerateOptions, Profile, check_size};
use crate::InputError;
use crate::calendar::Calendar;
use crate::meters::{IntervalsByMeter, energy_on, with_whole_slots};

/// The zones that `likely_zone` tries: one for each common pair of UTC offset and clock-change
/// rule.
const ZONES: &[&str] = &[
    "UTC",
    "Europe/Brussels",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "America/Phoenix",
    "America/Anchorage",
    "America/Halifax",
    "America/St_Johns",
    "America/Sao_Paulo",
    "America/Bogota",
    "America/Mexico_City",
    "Pacific/Honolulu",
    "Africa/Lagos",
    "Africa/Johannesburg",
    "Africa/Nairobi",
    "Asia/Dubai",
    "Asia/Karachi",
    "Asia/Kolkata",
    "Asia/Dhaka",
    "Asia/Bangkok",
    "Asia/Singapore",
    "Asia/Tokyo",
    "Australia/Adelaide",
    "Australia/Darwin",
    "Australia/Sydney",
    "Australia/Brisbane",
    "Pacific/Auckland",
];

/// How many meters get a line of their own in what is said about the files.
const METERS_SHOWN: usize = 20;

#[derive(Default)]
pub(super) struct MeasuredHomes {
    pub homes: Vec<Profile>,
    /// The ids of the meters that lack a value in some slot.
    pub left_out: Vec<String>,
    pub understood: Vec<String>,
}

/// Returns as many homes as `options` wants, from those that have a value for every slot of `days`.
pub(super) fn homes(
    paths: &[PathBuf],
    options: &GenerateOptions,
    days: &[Day],
    calendar: &Calendar,
) -> Result<MeasuredHomes, InputError> {
    let (mut files, mut cautions, wanted) = (Vec::new(), Vec::new(), options.homes);
    for path in paths {
        let mut file =
            read_meters(path, calendar.zone(), &options.mapping).map_err(InputError::new)?;
        cautions.extend(
            file.cautions
                .iter()
                .map(|note| format!("{}: {note}.", path.display())),
        );
        file.notes.clear();
        files.push(with_whole_slots(file, calendar));
    }
    let file = MeterFile::join(files);
    let mut understood = file.summary(calendar.zone()).lines(METERS_SHOWN);
    understood.extend(
        file.notes
            .iter()
            .map(|note| format!("{note}."))
            .chain(cautions),
    );
    let path = &match paths {
        [path] => path.clone(),
        _ => format!("{} and {} more", paths[0].display(), paths.len() - 1).into(),
    };
    let (mut homes, mut left_out) = (Vec::new(), Vec::new());
    for (id, intervals) in &file.meters {
        if wanted == Some(homes.len()) {
            break;
        }
        id.parse::<HouseholdId>().map_err(|invalid| {
            let problem = format_args!("names {id:?}, but a household's {invalid}: rename it");
            InputError::in_file(path, problem)
        })?;
        let energy: Option<Vec<_>> = days.iter().map(|day| whole_day(intervals, day)).collect();
        match energy {
            Some(energy) => homes.push(Profile {
                id: id.clone(),
                energy: energy.concat(),
            }),
            None => left_out.push(id.clone()),
        }
    }
    if homes.is_empty() {
        return Err(InputError::in_file(
            path,
            not_covered(&file.meters, days, calendar),
        ));
    }
    if let Some(wanted) = wanted.filter(|wanted| homes.len() < *wanted) {
        let count = homes.len();
        return Err(InputError::in_file(
            path,
            format_args!(
                "only {count} of its homes have every slot of {}: ask for at most {count}, not {wanted}",
                span(days[0].date(), days[days.len() - 1].date())
            ),
        ));
    }
    check_size(homes.len(), days.len())?;
    if !left_out.is_empty() {
        tracing::warn!(
            "{} of the meters in {} lack a sound value for some slot and were left out: see the top of community.toml",
            left_out.len(),
            path.display()
        );
    }
    Ok(MeasuredHomes {
        homes,
        left_out,
        understood,
    })
}

/// Returns the first of `ZONES` that agrees with every offset in the files' first columns, or UTC if
/// there are no offsets or no zone agrees.
pub(super) fn likely_zone(paths: &[PathBuf]) -> &'static str {
    let mut stamps = HashSet::new();
    for file in paths.iter().flat_map(File::open) {
        for line in BufReader::new(file).split(b'\n').map_while(Result::ok) {
            let mut cells = line.split(|byte| b",;\t".contains(byte));
            stamps.insert(cells.next().unwrap_or_default().to_vec());
        }
    }
    let stamps: Vec<(Timestamp, DateTime)> = stamps
        .iter()
        .filter_map(|stamp| {
            let text = str::from_utf8(stamp).ok()?.trim_matches(['"', ' ']);
            Some((text.parse().ok()?, text.parse().ok()?))
        })
        .collect();
    let agrees = |name: &&str| {
        TimeZone::get(name).is_ok_and(|zone| {
            let mut stamps = stamps.iter();
            stamps.all(|(instant, local)| zone.to_datetime(*instant) == *local)
        })
    };
    ZONES.iter().copied().find(agrees).unwrap_or("UTC")
}

fn whole_day(intervals: &[Interval], day: &Day) -> Option<Vec<Wh>> {
    let energy = energy_on(intervals, day).ok()?;
    energy.iter().all(|it| it.within_limit()).then_some(energy)
}

fn not_covered(meters: &IntervalsByMeter, days: &[Day], calendar: &Calendar) -> String {
    const SHOWN: usize = 6;
    let mut dates = HashSet::new();
    for intervals in meters.values() {
        // Each unbroken stretch of readings covers the days that lie wholly inside it.
        for stretch in intervals.chunk_by(|a, b| a.end_second() == b.start.as_second()) {
            let before = calendar.date_at(stretch[0].start.as_second() - 1);
            let after = calendar.date_at(stretch[stretch.len() - 1].end_second());
            let following = std::iter::successors(before.tomorrow().ok(), |it| it.tomorrow().ok());
            dates.extend(following.take_while(|date| *date < after));
        }
    }
    let mut dates: Vec<Date> = dates.into_iter().collect();
    dates.sort_unstable();
    let mut spans: Vec<_> = dates
        .chunk_by(|a, b| a.tomorrow().is_ok_and(|next| next == *b))
        .map(|run| span(run[0], run[run.len() - 1]))
        .collect();
    if spans.len() > SHOWN {
        spans.splice(SHOWN / 2..spans.len() - SHOWN / 2, ["…".to_owned()]);
    }
    let covered = if spans.is_empty() {
        "It covers no whole day: check the time zone".to_owned()
    } else {
        format!("It covers {}: choose among those dates", spans.join(", "))
    };
    format!(
        "no meter has a sound value for every slot of {} in {}. {covered}",
        span(days[0].date(), days[days.len() - 1].date()),
        calendar.zone_name()
    )
}

fn span(first: Date, last: Date) -> String {
    if first == last {
        first.to_string()
    } else {
        format!("{first} to {last}")
    }
}
