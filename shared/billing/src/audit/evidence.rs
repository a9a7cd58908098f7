//! The one statistical test: is a home's daily gap large, steady, and its own?

use jiff::civil::Date;

use super::Level;

/// Fewer days than this could be a long weekend, and give at most a note.
pub(super) const PATTERN_DAYS: usize = 5;
/// With fewer homes to compare, a home's gap cannot be told from the weather's.
const GROUP_HOMES: usize = 3;
/// A pattern lies at least this many times the spread of the group's gaps from their middle.
const PATTERN_SPREADS: f64 = 2.5;
/// The same for a gap on too few days, against the spread of single days.
const NOTE_SPREADS: f64 = 5.0;

/// How large a relative gap must be.
pub(super) struct Bar {
    /// However steady it is.
    pub floor: f64,
    /// Over `n` days, it must clear the floor by `caution / n` standard errors. Errors that last
    /// for days make a short period's standard error look smaller than it is.
    pub caution: f64,
    /// It must also be this many standard errors from zero.
    pub errors: f64,
    /// And `rarity / n` times the group's spread. A forecast takes days to learn a new habit, so
    /// a short period's gap counts only where the other homes' forecasts are much better.
    pub rarity: f64,
}

/// One home's days. Homes are compared within their group.
pub(super) struct Series {
    pub samples: Vec<Sample>,
    /// Sunshine moves the homes that export, and no others.
    pub exports: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub date: Date,
    /// The date's place among all the audited dates.
    pub index: usize,
    pub gap: f64,
    /// Above zero. The relative gap is `gap / size`.
    pub size: f64,
    pub excused: bool,
}

#[derive(Clone)]
pub(super) struct Evidence {
    /// The relative gap beyond the group's, with its sign.
    pub gap: f64,
    /// The size that it is relative to, summed over the compared days.
    pub size: f64,
    pub compared_days: usize,
    /// The days on which the gap went this way.
    pub days: Vec<Date>,
    /// The relative gap of the group's middle home.
    pub usual_gap: f64,
    pub doubt: Option<Doubt>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Doubt {
    FewDays,
    FewHomes,
}

/// For each series, its evidence if it clears the bar.
pub(super) fn weigh(all: &[Series], bar: &Bar) -> Vec<Option<Evidence>> {
    let groups = [false, true].map(|exports| {
        let members = all.iter().filter(|series| series.exports == exports);
        Group::new(
            members
                .filter(|series| !series.samples.is_empty())
                .collect(),
        )
    });
    let judge = |series: &Series| groups[usize::from(series.exports)].judge(series, bar);
    all.iter().map(judge).collect()
}

/// A series' evidence with no regard to other homes.
pub(super) fn weigh_alone(series: &Series, bar: &Bar) -> Option<Evidence> {
    Group::new(Vec::new()).judge(series, bar)
}

/// The value that this part of the others lie below, rounding down. Zero if there are none.
pub(super) fn quantile(mut values: Vec<f64>, part: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else {
        return 0.0;
    };
    let place = (last as f64 * part) as usize;
    *values.select_nth_unstable_by(place, f64::total_cmp).1
}

impl Evidence {
    pub fn level(&self) -> Level {
        self.doubt.map_or(Level::Suspicion, |_| Level::Note)
    }

    /// Why it is only a note, as a sentence that follows another.
    pub fn caveat(&self) -> String {
        match self.doubt {
            Some(Doubt::FewDays) => format!(
                " This stands out, but a change of plans looks the same: a suspicion takes {PATTERN_DAYS} days."
            ),
            Some(Doubt::FewHomes) => " Too few homes are like it to rule out the weather.".into(),
            None => String::new(),
        }
    }
}

#[derive(Default)]
struct Group {
    comparable: bool,
    /// For each date, the median relative gap: what the weather and the calendar did to everyone.
    usual: Vec<f64>,
    /// Of the homes' gaps over the whole period, and over single days.
    spread: f64,
    daily_spread: f64,
}

impl Group {
    fn new(members: Vec<&Series>) -> Self {
        if members.len() < GROUP_HOMES {
            return Self::default();
        }
        let samples = || members.iter().flat_map(|series| &series.samples);
        let dates = samples().map(|sample| sample.index + 1).max();
        let mut gaps = vec![Vec::new(); dates.unwrap_or(0)];
        samples().for_each(|sample| gaps[sample.index].push(sample.gap / sample.size));
        let usual = |gaps: Vec<f64>| {
            if gaps.len() < GROUP_HOMES {
                0.0
            } else {
                median(gaps)
            }
        };
        let group = Self {
            comparable: true,
            usual: gaps.into_iter().map(usual).collect(),
            ..Self::default()
        };
        let pooled = |series: &&Series| pooled(&series.samples, |sample| group.own_gap(sample));
        Self {
            spread: spread(members.iter().map(pooled)),
            daily_spread: spread(samples().map(|sample| group.own_gap(sample))),
            ..group
        }
    }

    fn usual_gap(&self, sample: &Sample) -> f64 {
        self.usual.get(sample.index).copied().unwrap_or(0.0)
    }

    fn own_gap(&self, sample: &Sample) -> f64 {
        sample.gap / sample.size - self.usual_gap(sample)
    }

    fn judge(&self, series: &Series, bar: &Bar) -> Option<Evidence> {
        // Excused days count here. A forecast that learns from a holiday is too low for a while
        // after it, and the two errors cancel.
        let overall = pooled(&series.samples, |sample| self.own_gap(sample));
        let sign = overall.signum();
        // A home that was right while the others were wrong differs from them too.
        let raw = sign * pooled(&series.samples, |sample| sample.gap / sample.size);
        if overall.abs() < bar.floor || raw < bar.floor / 2.0 {
            return None;
        }
        let compared: Vec<Sample> = series
            .samples
            .iter()
            .filter(|s| !s.excused)
            .copied()
            .collect();
        let gaps: Vec<f64> = compared.iter().map(|s| sign * self.own_gap(s)).collect();
        let days = gaps.len() as f64;
        let (needed, doubt) = if gaps.len() < PATTERN_DAYS {
            let odd = NOTE_SPREADS * self.daily_spread / days.max(1.0).sqrt();
            (odd.max(2.0 * bar.floor), Some(Doubt::FewDays))
        } else {
            // An honest forecast catches up, so its error is gone from one half of the period.
            let (early, late) = compared.split_at(compared.len() / 2);
            let lasts = |half| sign * pooled(half, |s| self.own_gap(s)) >= bar.floor / 2.0;
            if !(lasts(early) && lasts(late)) {
                return None;
            }
            let error = standard_error(&gaps);
            let needed = (bar.floor + error * bar.caution / days)
                .max(bar.errors * error)
                .max(PATTERN_SPREADS.max(bar.rarity / days) * self.spread);
            (needed, (!self.comparable).then_some(Doubt::FewHomes))
        };
        // A few odd days can move the sum, and a lopsided load the median. A lie moves both.
        let gap = overall.abs().min(median(gaps));
        let this_way = |s: &&Sample| sign * self.own_gap(s) > 0.0 && sign * s.gap > 0.0;
        (gap > needed).then(|| Evidence {
            gap: sign * gap,
            size: compared.iter().map(|sample| sample.size).sum(),
            compared_days: compared.len(),
            days: compared.iter().filter(this_way).map(|s| s.date).collect(),
            usual_gap: pooled(&compared, |sample| self.usual_gap(sample)),
            doubt,
        })
    }
}

/// A mean in which each day weighs as much as its size.
fn pooled(samples: &[Sample], value: impl Fn(&Sample) -> f64) -> f64 {
    let size: f64 = samples.iter().map(|sample| sample.size).sum();
    let sum: f64 = samples.iter().map(|s| s.size * value(s)).sum();
    if size > 0.0 { sum / size } else { 0.0 }
}

/// A standard deviation around zero, from the upper quartile of the sizes. It ignores liars up
/// to a quarter of the homes, and widens when more than that share a gap, as heated homes do in a
/// cold spell.
fn spread(gaps: impl Iterator<Item = f64>) -> f64 {
    const NORMAL_UPPER_QUARTILE: f64 = 1.15;
    quantile(gaps.map(f64::abs).collect(), 0.75) / NORMAL_UPPER_QUARTILE
}

pub(super) fn median(mut values: Vec<f64>) -> f64 {
    let count = values.len();
    if count == 0 {
        return 0.0;
    }
    let (below, middle, _) = values.select_nth_unstable_by(count / 2, f64::total_cmp);
    match below.iter().copied().reduce(f64::max) {
        Some(lower) if count.is_multiple_of(2) => (lower + *middle) / 2.0,
        _ => *middle,
    }
}

pub(super) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub(super) fn standard_error(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    let mean = mean(values);
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    (squares / (count - 1.0) / count).sqrt()
}
