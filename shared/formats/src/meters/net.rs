//! Joins a meter's channels on time, into intervals of import less export in whole Wh.

use wattcommons_model::Wh;

use super::Interval;
use super::channel::{Channel, Flow};
use crate::error::{FileFault, Result};
use crate::notes::Notes;
use crate::timeline::{FileSample, timestamp};

/// Sums are kept in millionths of a Wh.
const PER_WH: i128 = 1_000_000;

/// Channels that between them should have a value at all times after `since`.
struct ChannelGroup {
    is_export: bool,
    since: i64,
    /// The seconds of the current interval that the group's channels cover.
    covered: i64,
}

/// Joins a meter's channels into intervals of net energy. Where channels differ in resolution, the
/// coarsest sets the interval.
pub fn join(channels: &[Channel], notes: &mut Notes) -> Result<Vec<Interval>> {
    let mut groups: Vec<ChannelGroup> = Vec::new();
    let mut shared = [None, None];
    let mut samples: Vec<(&FileSample, usize)> = Vec::new();
    for channel in channels {
        let is_export = channel.flow == Flow::Export;
        let number = match channel.takes_turns {
            true => *shared[usize::from(is_export)].get_or_insert(groups.len()),
            false => groups.len(),
        };
        if number == groups.len() {
            groups.push(ChannelGroup {
                is_export,
                since: i64::MAX,
                covered: 0,
            });
        }
        let first = channel.samples.iter().find(|sample| sample.value.is_some());
        groups[number].since = groups[number].since.min(first.map_or(i64::MAX, |it| it.at));
        samples.extend(channel.samples.iter().map(|sample| (sample, number)));
    }
    samples.sort_by_key(|(sample, _)| (sample.at, u32::MAX - sample.seconds));
    let imports = groups.iter().any(|it| !it.is_export && it.since < i64::MAX);

    let mut intervals = Vec::with_capacity(samples.len() / channels.len().max(1));
    let (mut rest, mut remainders) = (&samples[..], [0; 2]);
    while let [(first, _), ..] = rest {
        let inside = |(it, _): &&(&FileSample, usize)| it.at < first.end() || it.at == first.at;
        let (parts, after) = rest.split_at(rest.iter().take_while(inside).count());
        rest = after;
        groups.iter_mut().for_each(|group| group.covered = 0);
        let (mut sum, mut exported, mut estimated, mut blank_import) = (0, 0, false, false);
        for (sample, group) in parts {
            let group = &mut groups[*group];
            let Some(value) = sample.value else {
                blank_import |= !group.is_export;
                continue;
            };
            if sample.end() > first.end() {
                let problem = format!(
                    "the interval overlaps part of the one on line {}",
                    first.line
                );
                return Err(FileFault::new(problem, "Correct their times").at(sample.line));
            }
            // The bound keeps the sums from overflowing. Such a value is refused below.
            let energy = (value.clamp(-1e18, 1e18) * PER_WH as f64).round() as i128;
            if group.is_export {
                (sum, exported) = (sum - energy, exported + energy);
            } else {
                sum += energy;
            }
            group.covered += i64::from(sample.seconds.max(1));
            estimated |= sample.estimated;
        }
        let has = |is_export| {
            groups
                .iter()
                .any(|it| it.is_export == is_export && it.covered > 0)
        };
        let (has_import, has_export) = (has(false), has(true));
        if !has_import && (!has_export || (imports && blank_import)) {
            notes.tally("A reading is missing", first.line);
            continue;
        }
        let lacks = |group: &ChannelGroup| {
            group.since < first.end() && group.covered < first.seconds.into()
        };
        if groups.iter().any(lacks) || (imports && !has_import) {
            notes.tally(
                "An interval lacks one of its channels, and counts as an estimate",
                first.line,
            );
            estimated = true;
        }
        let too_large = || {
            let problem = "the value is more than any meter could count";
            FileFault::new(problem, "Correct it or its unit").at(first.line)
        };
        let energy = rounded(sum, &mut remainders[0]).ok_or_else(too_large)?;
        let export = rounded(exported, &mut remainders[1]).ok_or_else(too_large)?;
        let (start, seconds) = (timestamp(first.at), first.seconds);
        intervals.push(Interval {
            start,
            seconds,
            energy,
            export,
            estimated,
        });
    }
    Ok(intervals)
}

/// Rounds a sum to whole Wh, and carries the remainder to the next interval so that the total is
/// exact. Halves go away from zero, so that import and export round alike.
fn rounded(sum: i128, remainder: &mut i128) -> Option<Wh> {
    let exact = sum + *remainder;
    let energy = match sum % PER_WH {
        0 => sum / PER_WH,
        _ => (exact + exact.signum() * PER_WH / 2) / PER_WH,
    };
    *remainder = exact - energy * PER_WH;
    let energy = i64::try_from(energy).ok();
    energy.filter(|wh| wh.abs() < 10_i64.pow(15)).map(Wh)
}
