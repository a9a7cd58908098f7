//! A register that repeats its count for a while, and then catches up in one jump.
//!
//! A home with panels has true zeros too, so a standstill is spread only where the jump and the
//! meter's habits show that it froze.

use std::ops::Range;

use super::{RegisterReading, median, watts};
use crate::notes::Notes;

const HOUR: i64 = 3_600;
/// A jump of this power is more than a home's fuses carry, so it needs no further evidence.
const IMPOSSIBLE_WATTS: f64 = 24_000.0;
/// A jump is at least this many times the register's median power.
const JUMP_TIMES: f64 = 3.0;
/// The jump, spread over the standstill, may be this many times the median power, or else
/// `PLAUSIBLE_WATTS`. A larger one is a new meter.
const SPREAD_TIMES: f64 = 20.0;
const PLAUSIBLE_WATTS: f64 = 12_000.0;
/// A standstill at a file's end is pointed out from this many seconds.
const NOTABLE_STANDSTILL: i64 = 2 * HOUR;

/// What a register does in each hour of the day.
#[derive(Clone, Copy, Default)]
struct Habits([HourHabit; 24]);

#[derive(Clone, Copy, Default)]
struct HourHabit {
    seconds: f64,
    still_seconds: f64,
    wh: f64,
}

/// Rewrites the readings of each frozen stretch as estimates that lead up to its jump. `moves` are the
/// sorted times at which any of the meter's registers had moved on.
pub(super) fn thaw(counts: &mut [RegisterReading], moves: &[i64], notes: &mut Notes) {
    let rates = counts.windows(2).map(|pair| watts(&pair[0], &pair[1]));
    let rates: Vec<_> = rates.filter(|rate| *rate > 0.0).collect();
    // With so few steps, the jump itself could be the median.
    let usual = (rates.len() > 2).then(|| median(rates.into_iter()));
    let all = Habits::of(counts);
    let mut frozen = Vec::new();
    for still in standstills(counts) {
        let (from, until) = (counts[still.start].at, counts[still.end - 1].at);
        let others = all.without(&Habits::of(
            &counts[still.start..counts.len().min(still.end + 1)],
        ));
        let meter_moved = moves
            .get(moves.partition_point(|at| *at <= from))
            .is_some_and(|at| *at <= until);
        if still.end == counts.len() {
            if !meter_moved && until - from >= NOTABLE_STANDSTILL && others.never_stands_still() {
                notes.caution("A register that otherwise always moves stands still at the end of the file. If it froze, its zeros are wrong: send a longer file");
            }
        } else if froze(counts, &still, usual, &others, meter_moved) {
            frozen.push((still, others));
        }
    }
    for (still, habits) in frozen {
        notes.tally(
            "A register froze and then caught up, so its jump was spread as an estimate",
            counts[still.end].line,
        );
        spread(&mut counts[still.start..=still.end], &habits);
    }
}

/// Returns the runs of equal readings. A run that follows a fall is a dropout or a new meter.
fn standstills(counts: &[RegisterReading]) -> impl Iterator<Item = Range<usize>> {
    let runs = counts.chunk_by(|a, b| a.wh == b.wh).scan(0, |next, run| {
        *next += run.len();
        Some(*next - run.len()..*next)
    });
    runs.filter(|run| {
        let wh = counts[run.start].wh;
        run.len() > 1 && wh > 0.0 && (run.start == 0 || counts[run.start - 1].wh < wh)
    })
}

fn froze(
    counts: &[RegisterReading],
    still: &Range<usize>,
    usual: Option<f64>,
    others: &Habits,
    meter_moved: bool,
) -> bool {
    let (first, last, after) = (
        &counts[still.start],
        &counts[still.end - 1],
        &counts[still.end],
    );
    let (jump, mean) = (watts(last, after), watts(first, after));
    let next = counts.get(still.end + 1).map_or(0.0, |it| watts(after, it));
    // A load that has been switched on goes on, and a spike falls back.
    let is_lone_jump = next >= 0.0 && jump > 2.0 * next && jump > JUMP_TIMES * usual.unwrap_or(0.0);
    if !is_lone_jump || mean > PLAUSIBLE_WATTS.max(SPREAD_TIMES * usual.unwrap_or(0.0)) {
        return false;
    }
    if jump > IMPOSSIBLE_WATTS {
        return true;
    }
    let Some(usual) = usual.filter(|_| !meter_moved && still.len() > 2) else {
        return false;
    };
    let steps = counts[still.clone()].windows(2);
    let habits: Option<Vec<_>> = steps.map(|pair| others.at(pair[0].at)).collect();
    let mean_of = |habits: &[HourHabit], part: fn(&HourHabit) -> f64| {
        habits.iter().map(part).sum::<f64>() / habits.len() as f64
    };
    match habits {
        Some(habits) => {
            mean_of(&habits, |it| it.still_seconds / it.seconds) < 0.5
                && mean >= 0.5 * mean_of(&habits, HourHabit::watts)
        }
        None => mean >= 0.5 * usual,
    }
}

/// Spreads the rise of `readings` as the meter's other days do, or evenly if those are not known.
fn spread(readings: &mut [RegisterReading], habits: &Habits) {
    let seconds = |pair: &[RegisterReading]| (pair[1].at - pair[0].at) as f64;
    let by_habit = readings
        .windows(2)
        .map(|pair| Some(habits.at(pair[0].at)?.watts() * seconds(pair)));
    let by_habit: Option<Vec<_>> = by_habit.collect();
    let weights = by_habit.filter(|it| it.iter().sum::<f64>() > 0.0);
    let weights = weights.unwrap_or_else(|| readings.windows(2).map(seconds).collect());
    let (start, rise) = (
        readings[0].wh,
        readings[readings.len() - 1].wh - readings[0].wh,
    );
    let (whole, mut so_far) = (weights.iter().sum::<f64>(), 0.0);
    for (reading, weight) in readings[1..].iter_mut().zip(&weights[..weights.len() - 1]) {
        so_far += weight;
        reading.wh = start + rise * (so_far / whole).min(1.0);
        reading.estimated |= so_far > 0.0;
    }
}

impl Habits {
    fn of(counts: &[RegisterReading]) -> Self {
        let mut habits = Self::default();
        for pair in counts.windows(2) {
            let (seconds, rate) = ((pair[1].at - pair[0].at) as f64, watts(&pair[0], &pair[1]));
            if (0.0..=IMPOSSIBLE_WATTS).contains(&rate) {
                let habit = &mut habits.0[hour_of(pair[0].at)];
                habit.seconds += seconds;
                habit.still_seconds += if rate == 0.0 { seconds } else { 0.0 };
                habit.wh += pair[1].wh - pair[0].wh;
            }
        }
        habits
    }

    fn without(mut self, part: &Self) -> Self {
        for (habit, part) in self.0.iter_mut().zip(&part.0) {
            habit.seconds -= part.seconds;
            habit.still_seconds -= part.still_seconds;
            habit.wh = (habit.wh - part.wh).max(0.0);
        }
        self
    }

    fn at(&self, at: i64) -> Option<HourHabit> {
        Some(self.0[hour_of(at)]).filter(|habit| habit.seconds > 0.0)
    }

    fn never_stands_still(&self) -> bool {
        let seconds: f64 = self.0.iter().map(|it| it.seconds).sum();
        seconds >= (12 * HOUR) as f64 && self.0.iter().all(|it| it.still_seconds == 0.0)
    }
}

impl HourHabit {
    fn watts(&self) -> f64 {
        self.wh * 3_600.0 / self.seconds
    }
}

fn hour_of(at: i64) -> usize {
    at.div_euclid(HOUR).rem_euclid(24) as usize
}
