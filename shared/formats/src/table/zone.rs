//! The time zone that an option, a heading, a title row or a cell names.

use jiff::tz::{Offset, TimeZone};

use super::header::TextColumn;
use super::stamp;
use super::title::Title;
use crate::Mapping;
use crate::error::{FileFault, Result, option, quoted};
use crate::words::{Term, Words};

/// Names for a clock with summer time, each with a zone that keeps it and its name in winter.
const CIVIL_ZONES: [(&str, &str, &str); 3] = [
    ("cet cest|mez mesz", "Europe/Brussels", "cet|mez"),
    ("eet eest", "Europe/Helsinki", "eet"),
    ("wet west", "Europe/Lisbon", "wet"),
];

#[derive(Clone, Debug)]
pub(super) struct StatedZone {
    pub zone: TimeZone,
    /// For a name such as "CET", its offset in seconds. People use that name both for winter time
    /// and for the clock of the whole year, so a time in summer is in doubt.
    pub winter: Option<i64>,
}

/// The zone that the mapping gives for times without an offset.
pub fn zone_option(mapping: &Mapping) -> Result<Option<TimeZone>> {
    let Some(name) = &mapping.file_zone else {
        return Ok(None);
    };
    let zone = TimeZone::get(name).ok().or_else(|| fixed(name));
    zone.map(Some).ok_or_else(|| unknown(name))
}

impl StatedZone {
    /// Reads the value of a detail or a column that is labelled as the time zone.
    pub fn named(text: &str, local: &TimeZone) -> Result<Self> {
        let words = Words::of(text);
        if let Some((_, name, _)) = CIVIL_ZONES.iter().find(|it| words.is(it.2)) {
            let zone = TimeZone::get(name).map_err(|_| unknown(text))?;
            return Ok(Self {
                zone,
                winter: stamp::parse_offset(&text.to_uppercase()),
            });
        }
        let compact = text.to_uppercase().replace(' ', "");
        let offset = || fixed(&compact).or_else(|| fixed(&format!("+{compact}")));
        let zone = (civil(&words).or_else(offset))
            .or_else(|| {
                text.split_whitespace()
                    .take(8)
                    .filter(|it| it.contains('/'))
                    .find_map(|it| TimeZone::get(it).ok())
            })
            .or_else(|| words.has(Term::LocalTime).then(|| local.clone()));
        zone.map(Self::from).ok_or_else(|| unknown(text))
    }

    /// Reads the zone of a labelled detail, or of a remark such as "All times in UTC".
    pub fn in_title(title: &Title, local: &TimeZone) -> Result<Option<Self>> {
        if let Some(text) = title.detail(Term::Zone) {
            return Self::named(text, local).map(Some);
        }
        // A remark with a time of its own says when the file was made.
        let has_time = |text: &str| {
            text.split_whitespace()
                .any(|it| !it.starts_with(['+', '-']) && stamp::parse(it).is_some())
        };
        let mut remarks = title.remarks().filter(|(text, _)| !has_time(text));
        Ok(remarks
            .find_map(|(text, words)| in_text(text, words))
            .map(Self::from))
    }
}

impl From<TimeZone> for StatedZone {
    fn from(zone: TimeZone) -> Self {
        Self { zone, winter: None }
    }
}

/// The zone that a heading such as "MTU (CET/CEST)" names.
pub(super) fn in_heading(column: &TextColumn) -> Option<TimeZone> {
    in_text(&column.heading, &column.words)
}

/// Names a zone for a person.
pub(super) fn zone_text(zone: &TimeZone) -> String {
    match (zone.iana_name(), zone.to_fixed_offset()) {
        (Some(name), _) => name.to_owned(),
        (None, Ok(offset)) if !offset.is_zero() => format!("UTC{offset}"),
        _ => "UTC".into(),
    }
}

fn in_text(text: &str, words: &Words) -> Option<TimeZone> {
    if !words.has("utc|gmt") {
        return civil(words);
    }
    let text = text.to_uppercase().replace(' ', "");
    let after = &text[text.find("UTC").or(text.find("GMT"))? + 3..];
    let end = after.find(|mark: char| !"+-:0123456789".contains(mark));
    Some(fixed(&after[..end.unwrap_or(after.len())]).unwrap_or(TimeZone::UTC))
}

fn civil(words: &Words) -> Option<TimeZone> {
    let (_, name, _) = CIVIL_ZONES.iter().find(|it| words.has(it.0))?;
    TimeZone::get(name).ok()
}

fn fixed(text: &str) -> Option<TimeZone> {
    Offset::from_seconds(stamp::parse_offset(text)? as i32)
        .ok()
        .map(TimeZone::fixed)
}

fn unknown(name: &str) -> FileFault {
    FileFault::new(
        format!("the time zone {} is unknown", quoted(name)),
        format!(
            "Set {} to such as UTC, +01:00 or Europe/Paris",
            option("file_zone")
        ),
    )
}
