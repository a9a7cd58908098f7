//! Tells a register from the energy of each interval, and checks a unit that was only assumed.

use super::LEAP_WATTS;
use crate::Mapping;
use crate::error::{FileFault, Result, option};
use crate::meters::channel::{Channel, Measure};
use crate::notes::Notes;
use crate::timeline::FileSample;

/// A channel that rises this many times, and hardly ever falls, looks like a register.
const REGISTER_RISES: usize = 12;
/// A register's power is judged over at least this many seconds, so that its resolution does not
/// count.
const SHORTEST_STRETCH: i64 = 900;

/// Decides what a channel is if it may be a register, and refuses a register that would be taken for
/// the energy of each interval.
pub fn tell_from_energy(channel: &mut Channel, mapping: &Mapping, notes: &mut Notes) -> Result<()> {
    if !matches!(channel.measure, Measure::Energy | Measure::RegisterOrEnergy) {
        return Ok(());
    }
    let counts = || channel.samples.iter().filter(|it| it.value > Some(0.0));
    let (mut steps, mut rises, mut falls, mut too_much) = (0, 0, 0, 0);
    for (from, to) in counts().zip(counts().skip(1)) {
        steps += 1;
        rises += usize::from(to.value > from.value);
        falls += usize::from(to.value < from.value);
        too_much += usize::from(to.value > Some(LEAP_WATTS * (to.at - from.at) as f64 / 3_600.0));
    }
    // A few falls are dropouts or a new meter.
    let below_zero = channel
        .samples
        .iter()
        .filter(|it| it.value.is_some_and(|it| it < 0.0));
    let climbs = rises > 0 && falls + below_zero.count() <= rises / 10;
    let is_long = climbs && rises >= REGISTER_RISES;
    // In a short file, only steps that are small beside the count tell it from a load that grows.
    let creeps = counts()
        .zip(counts().skip(1))
        .all(|(from, to)| to.value < from.value.map(|it| it * 1.05));
    let is_beyond_a_home = (climbs && creeps && too_much == steps) || (is_long && too_much > 0);
    let first_line = counts().next().map_or(0, |it| it.line);
    if channel.measure == Measure::RegisterOrEnergy {
        // A register that stands still, as one for export may, never falls either.
        let is_register = is_beyond_a_home
            || is_long
            || (falls == 0
                && (too_much > 0
                    || (steps >= REGISTER_RISES && steps + 1 == channel.samples.len())));
        channel.measure = if is_register {
            Measure::Register
        } else {
            Measure::Energy
        };
        if is_register {
            channel.takes_turns = false;
            notes.tally(
                "Values with a register's code that only rise were read as a register",
                first_line,
            );
        }
    } else if is_beyond_a_home && mapping.stamps.is_none() {
        return Err(FileFault::new(
            format!("{} only ever rises, as a register does, and is more than a home uses in an interval", channel.subject),
            format!("Set {}", option("cumulative")),
        )
        .at(first_line));
    } else if is_beyond_a_home || is_long {
        notes.caution(format!(
            "The values of {} keep rising, but were read as the energy of each interval. If they are a running count, set {}",
            channel.subject,
            option("cumulative")
        ));
    }
    Ok(())
}

/// Refuses a register that, in its assumed unit, often counts more than a home can use. A single leap
/// among ordinary steps is a new meter.
pub fn check_unit(channel: &Channel) -> Result<()> {
    let mut counts = channel.samples.iter().filter(|it| it.value > Some(0.0));
    let (Measure::Register, Some(mut from)) = (channel.measure, counts.next()) else {
        return Ok(());
    };
    let (mut stretches, mut leaps, mut first) = (0, 0, None::<(&FileSample, f64)>);
    for to in counts {
        if to.at - from.at < SHORTEST_STRETCH {
            continue;
        }
        let rise = to.value.unwrap_or(0.0) - from.value.unwrap_or(0.0);
        let watts = rise * 3_600.0 / (to.at - from.at) as f64;
        stretches += usize::from(watts > 0.0);
        if watts > LEAP_WATTS {
            leaps += 1;
            first.get_or_insert((to, watts));
        }
        from = to;
    }
    match first.filter(|_| leaps == stretches || (leaps > 1 && leaps * 10 > stretches)) {
        None => Ok(()),
        Some((sample, watts)) => Err(FileFault::new(
            format!("the file gives no unit, and {} rises by {:.0} in an hour, which no home uses in kWh", channel.subject, watts / 1e3),
            format!("Set {} to the sensor's unit, which is probably Wh", option("unit")),
        )
        .at(sample.line)),
    }
}
