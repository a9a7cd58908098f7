//! Tells a wide table, with a column for each household, from the columns of one meter.

use std::collections::BTreeSet;

use super::choice::{Candidate, doubt};
use super::meaning::{Counting, Meaning, OtherQuantity, Side, has_no_name};
use crate::error::{FileFault, Result, option, quoted};
use crate::meters::channel::{Channel, Channels};
use crate::table::is_clock;
use crate::timeline::timestamp;
use crate::units::EnergyUnit;
use crate::words::{Term, Words};
use crate::{Mapping, Purpose};

/// Whether a column could be a household's. "Gas" cannot, but "Gas Street 4" can.
pub fn could_be_household(column: &Candidate<'_>) -> bool {
    match column.meaning.other {
        None => true,
        Some(OtherQuantity::Unmistakable) => false,
        Some(_) => !column.meaning.has_obis_code && !has_no_name(&Words::of(column.name)),
    }
}

/// Whether the headings are names of households, and not words for what is measured.
pub fn names_households(columns: &[Candidate<'_>]) -> bool {
    let is_measured = |column: &Candidate| {
        let (meaning, words) = (column.meaning, Words::of(without_unit(column)));
        let has_direction = matches!(
            meaning.side,
            Some(Side::Import | Side::Consumption | Side::Export)
        );
        // A number after "load" or "pv" makes it a household's name.
        let is_numbered = words.iter().any(|word| word.starts_with(char::is_numeric));
        let is_word =
            meaning.is_known() && has_no_name(&words) && !is_numbered && !words.is(Term::Total);
        let is_part = (meaning.is_value || meaning.side.is_some()) && meaning.is_part;
        has_direction
            || meaning.counting != Counting::PerInterval
            || EnergyUnit::named(column.name).is_some()
            || (is_word && (words.has(Term::Value) || meaning.side.is_some()))
            // Among more columns, "Ström" is a family.
            || (is_word && meaning.is_value && columns.len() <= 2)
            || (is_part && words.has(Term::Electricity))
    };
    let is_lone_unit = matches!(columns, [column] if column.meaning.unit.is_some());
    // Two kinds of "energy" are two directions, whatever the words for those.
    let is_energy = |it: &Candidate| {
        let first = Words::of(it.name.split([' ', '_']).next().unwrap_or_default());
        it.meaning.unit.is_some()
            && first.has([Term::Value, Term::Electricity])
            && !first.is("load")
    };
    let is_pair = columns.len() == 2 && columns.iter().all(is_energy);
    !columns.is_empty() && !is_pair && !is_lone_unit && !columns.iter().any(is_measured)
}

/// Returns the columns of the households, without one of totals.
pub fn households<'a>(
    mut columns: Vec<Candidate<'a>>,
    mapping: &Mapping,
) -> Result<Vec<Candidate<'a>>> {
    // A heading such as "flat_k_wh" is ambiguous: it could be `flat` in kWh, or `flat_k` in Wh.
    let is_doubtful = |column: &&Candidate| {
        let suffix = EnergyUnit::named(&column.name[without_unit(column).len()..]);
        suffix.is_some() && suffix != column.meaning.unit
    };
    if let (Some(column), None) = (columns.iter().find(is_doubtful), &mapping.unit) {
        return Err(FileFault::new(
            format!(
                "it is unclear which part of {} is its unit",
                quoted(column.name)
            ),
            format!("Write it as in \"flat (kWh)\", or set {}", option("unit")),
        ));
    }
    if let Some(column) = columns.iter().find(|it| !mapping.wide && is_clock(it.name)) {
        let problem = format!(
            "{} is a time of day, but the columns do not divide a day evenly",
            quoted(column.name)
        );
        return Err(FileFault::new(
            problem,
            "Export it with one row for each interval",
        ));
    }
    columns.retain(|column| {
        !(column.meaning.is_total && Words::of(without_unit(column)).is(Term::Total))
    });
    for column in &mut columns {
        column.name = without_unit(column);
        column.meaning = Meaning {
            unit: column.meaning.unit,
            ..Meaning::default()
        };
    }
    Ok(columns)
}

/// Refuses two columns of which one has values only by day. Under headings in a language that is not
/// known, those are one meter's import and export.
pub fn check_has_no_feed_in(channels: &Channels, mapping: &Mapping) -> Result<()> {
    if mapping.wide || mapping.purpose == Purpose::Generation || channels.meters.len() != 2 {
        return Ok(());
    }
    let follows_the_sun = |channel: &Channel| {
        let hour = |at| channels.zone.to_datetime(timestamp(at)).hour();
        let positive = || {
            channel
                .samples
                .iter()
                .filter_map(|it| Some((hour(it.at), it.value.filter(|it| *it > 0.0)?)))
        };
        let peak = positive().max_by(|a, b| a.1.total_cmp(&b.1));
        positive().all(|(hour, _)| (4..=21).contains(&hour))
            && peak.is_some_and(|(hour, _)| (10..=15).contains(&hour))
            && channel
                .samples
                .iter()
                .all(|it| it.value.is_none_or(|it| it >= 0.0))
            && channel.samples.iter().any(|it| hour(it.at) < 4)
            && positive()
                .map(|(_, value)| value.to_bits())
                .collect::<BTreeSet<_>>()
                .len()
                >= 3
    };
    let sunny: Vec<_> = channels
        .meters
        .iter()
        .filter(|it| it.channels.iter().any(follows_the_sun))
        .collect();
    match sunny[..] {
        [meter] => Err(doubt(format!(
            "the headings {} and {} are not known, and {} has values only by day, as export has",
            quoted(&channels.meters[0].id),
            quoted(&channels.meters[1].id),
            quoted(&meter.id)
        ))
        .or_fix(&format!("If each is a household, set {}", option("wide")))),
        _ => Ok(()),
    }
}

fn without_unit<'a>(column: &Candidate<'a>) -> &'a str {
    let marks = |mark: char| !mark.is_alphanumeric();
    match column.name.trim_end_matches(marks).rsplit_once(marks) {
        Some((id, unit)) if column.meaning.unit.is_some() && EnergyUnit::named(unit).is_some() => {
            id.trim_end_matches([' ', '_', '-'])
        }
        _ => column.name,
    }
}
