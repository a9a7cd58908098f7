//! Turns readings of registers that count up into energy on an even grid, without the phantom
//! energy of dropouts, spikes and swapped meters.

mod doubts;
mod frozen;

use super::channel::{Channel, Measure};
use crate::error::{FileFault, Result};
use crate::notes::Notes;
use crate::timeline::{FileSample, SampleLimit};
pub use doubts::{check_unit, tell_from_energy};

/// How many readings a dropout or a spike may last.
const LONGEST_GLITCH: usize = 200;
/// A rise is taken as a jump to another meter's count if it implies more than this power, which is
/// more than a home's connection carries, and also more than `LEAP_TIMES` the register's median
/// power.
const LEAP_WATTS: f64 = 50_000.0;
const LEAP_TIMES: f64 = 20.0;

#[derive(Clone, Copy, Debug)]
struct RegisterReading {
    at: i64,
    wh: f64,
    line: u32,
    estimated: bool,
}

/// Replaces one meter's registers by channels of energy. They share a grid, so that they join.
pub fn differences(
    channels: &mut [Channel],
    budget: &mut SampleLimit,
    notes: &mut Notes,
) -> Result<()> {
    let is_register = |channel: &Channel| channel.measure == Measure::Register;
    let times = || {
        channels
            .iter()
            .filter(|it| is_register(it))
            .flat_map(|it| &it.samples)
    };
    let grid = [3_600, 1_800, 900, 300]
        .into_iter()
        .find(|grid| times().all(|it| it.at % grid == 0));
    let readings = |channel: &Channel| -> Vec<_> {
        let reading = |it: &FileSample| {
            Some(RegisterReading {
                at: it.at,
                wh: it.value?,
                line: it.line,
                estimated: it.estimated,
            })
        };
        channel.samples.iter().filter_map(reading).collect()
    };
    // The times at which any of the meter's registers had moved on.
    let mut moves = Vec::new();
    for channel in channels.iter().filter(|channel| is_register(channel)) {
        moves.extend(
            readings(channel)
                .windows(2)
                .filter(|it| it[1].wh > it[0].wh)
                .map(|it| it[1].at),
        );
    }
    moves.sort_unstable();
    for channel in channels.iter_mut().filter(|channel| is_register(channel)) {
        let mut counts = readings(channel);
        check_counts_up(&counts, &channel.subject)?;
        frozen::thaw(&mut counts, &moves, notes);
        if let (None, Some(first)) = (grid, counts.first()) {
            notes.tally(
                "A register read at uneven times was spread over quarter-hours",
                first.line,
            );
        }
        let usual = median(
            counts
                .windows(2)
                .map(|pair| (pair[1].at - pair[0].at) as f64),
        );
        channel.measure = Measure::Energy;
        channel.samples.clear();
        for run in sound_runs(&counts, notes) {
            spread(
                run,
                grid.unwrap_or(900),
                usual,
                &mut channel.samples,
                budget,
            )?;
        }
    }
    Ok(())
}

/// Refuses a supposed register that falls too often. Power, or the energy of each interval, falls
/// about as often as it rises.
fn check_counts_up(counts: &[RegisterReading], subject: &str) -> Result<()> {
    let falls = || {
        counts
            .windows(2)
            .filter(|pair| 0.0 != pair[1].wh && pair[1].wh < pair[0].wh)
    };
    let rises = counts
        .windows(2)
        .filter(|pair| pair[1].wh > pair[0].wh)
        .count();
    match falls().next() {
        Some(pair) if falls().count() > 3.max(rises / 3) => Err(FileFault::new(
            format!(
                "{subject} falls {} times, so it is not a register that counts up",
                falls().count()
            ),
            "Export a register of import and one of export, or read it as energy for each interval",
        )
        .at(pair[1].line)),
        _ => Ok(()),
    }
}

/// Splits a register's readings into runs that each belong to one continuous count. The energy used
/// between two runs is not known.
fn sound_runs(counts: &[RegisterReading], notes: &mut Notes) -> Vec<Vec<RegisterReading>> {
    let mut rates: Vec<_> = counts
        .windows(2)
        .map(|pair| watts(&pair[0], &pair[1]))
        .collect();
    rates.retain(|rate| *rate > 0.0);
    // With so few steps, a leap could itself be the median, so no median is used.
    let usual = if rates.len() > 2 {
        median(rates.into_iter())
    } else {
        0.0
    };
    let leaps = |from: &RegisterReading, to: &RegisterReading| {
        watts(from, to) > LEAP_WATTS.max(usual * LEAP_TIMES)
    };

    let mut runs: Vec<Vec<RegisterReading>> = Vec::new();
    let mut rest = counts;
    while let [count, after @ ..] = rest {
        let Some((last, run)) = runs.last_mut().and_then(|run| Some((*run.last()?, run))) else {
            runs.push(vec![*count]);
            rest = after;
            continue;
        };
        let follows = |next: &RegisterReading| next.wh >= last.wh && !leaps(&last, next);
        // After a glitch, the old count comes back with a jump. A new count that merely climbs to
        // the old value is not a return.
        let returns = || {
            let back = rest.iter().take(LONGEST_GLITCH).position(follows)?;
            let before = rest[back - 1].wh;
            ((rest[back].wh - before).abs() > (before - count.wh).abs()).then_some(back)
        };
        let before_last = run.len().checked_sub(2).map(|index| run[index].wh);
        if follows(count) {
            run.push(*count);
        } else if let Some(back) = returns() {
            notes.tally("A register's dropout or spike was bridged", count.line);
            rest = &rest[back..];
            continue;
        } else if count.wh > 0.0
            && count.wh < last.wh
            && before_last.is_some_and(|wh| wh <= count.wh)
        {
            notes.tally("A register's dropout or spike was bridged", last.line);
            run.pop();
            run.push(*count);
        } else {
            notes.tally(
                "A register starts a new count, so the energy just before is missing",
                count.line,
            );
            runs.push(vec![*count]);
        }
        rest = after;
    }
    runs
}

/// Turns a run into samples of energy, by interpolating the count at each mark of the grid. The
/// run's ends move to the nearest mark, so that no energy is lost.
fn spread(
    run: Vec<RegisterReading>,
    grid: i64,
    usual: f64,
    out: &mut Vec<FileSample>,
    budget: &mut SampleLimit,
) -> Result<()> {
    let (first, last) = (run[0], run[run.len() - 1]);
    let nearest = |at: i64| (at + grid / 2).div_euclid(grid) * grid;
    let (start, end) = (nearest(first.at), nearest(last.at));
    budget.fill(((end - start) / grid) as usize)?;
    let (mut next, mut counted) = (1, first.wh.round());
    for at in (start..end).step_by(grid as usize) {
        let to = at + grid;
        while next + 1 < run.len() && run[next].at <= at {
            next += 1;
        }
        let from = next - 1;
        while next + 1 < run.len() && run[next].at < to {
            next += 1;
        }
        let (before, after) = (run[next - 1], run[next]);
        let share = (to - before.at) as f64 / (after.at - before.at) as f64;
        let count = if to == end {
            last.wh
        } else {
            before.wh + (after.wh - before.wh) * share
        };
        // Energy over a long gap is marked as estimated, because its total is known but not when it
        // was used.
        let is_guess = |pair: &[RegisterReading]| {
            let silent = (pair[1].at - pair[0].at) as f64 > usual.max(grid as f64) * 1.5;
            pair[0].estimated || pair[1].estimated || (silent && pair[1].wh > pair[0].wh)
        };
        let is_moved = (at == start && (first.at - start).abs() > 60)
            || (to == end && (last.at - end).abs() > 60);
        let estimated = is_moved || run[from..=next].windows(2).any(is_guess);
        let energy = Some(count.round() - counted);
        out.push(FileSample {
            estimated,
            ..FileSample::new(at, grid as u32, energy, after.line)
        });
        counted = count.round();
    }
    Ok(())
}

/// The mean power between two readings.
fn watts(from: &RegisterReading, to: &RegisterReading) -> f64 {
    (to.wh - from.wh) * 3_600.0 / (to.at - from.at) as f64
}

/// Returns the median, taking the lower of the two middle values if their number is even.
fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values
        .get(values.len().saturating_sub(1) / 2)
        .copied()
        .unwrap_or(0.0)
}
