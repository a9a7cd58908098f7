//! The audit's statistical test of whether a home's daily gap is large, steady, and not shared by
//! the other homes.

use jiff::civil::Date;

use crate::Level;

/// The fewest days that can give a suspicion. Fewer could be a long weekend, and give at most a
/// note.
pub(super) const PATTERN_DAYS: usize = 5;
/// The fewest homes that make a group. With fewer to compare, a home's own gap cannot be told from
/// one that the weather caused.
const GROUP_HOMES: usize = 3;
/// A suspicious gap lies at least this many times the spread of the group's gaps away from their
/// median.
const PATTERN_SPREADS: f64 = 2.5;
/// A gap on fewer than `PATTERN_DAYS` days must be this many times the spread of single days' gaps,
/// divided by the square root of the number of days.
const NOTE_SPREADS: f64 = 5.0;

/// The thresholds that a home's relative gap must pass to count as evidence.
pub(super) struct GapThresholds {
    /// The least relative gap that counts, however steady it is.
    pub floor: f64,
    /// Over `n` days, the gap must exceed `floor` by `caution / n` standard errors. This allows for
    /// forecast errors that last for days, which make a short period's standard error look smaller
    /// than it is.
    pub caution: f64,
    /// The gap must be at least this many standard errors from zero.
    pub errors: f64,
    /// Over `n` days, the gap must be at least `rarity / n` times the group's spread. A forecast
    /// takes days to learn a new habit, so a short period's gap counts only where the other homes'
    /// forecasts are much better.
    pub rarity: f64,
}

/// One home's daily gaps. A home is compared with its group: the homes with the same value of
/// `exports`.
pub(super) struct GapSeries {
    pub samples: Vec<GapSample>,
    /// Whether the home exports. Such homes form their own group, because sunshine moves their load
    /// and no other home's.
    pub exports: bool,
}

#[derive(Clone, Copy)]
pub(super) struct GapSample {
    pub date: Date,
    /// The date's place among all the audited dates.
    pub index: usize,
    pub gap: f64,
    /// The amount that `gap` is measured against, always above zero. The relative gap is
    /// `gap / size`.
    pub size: f64,
    pub excused: bool,
}

#[derive(Clone)]
pub(super) struct GapEvidence {
    /// The home's relative gap less its group's usual gap, with its sign.
    pub gap: f64,
    /// The size that `gap` is relative to, summed over the compared days.
    pub size: f64,
    pub compared_days: usize,
    /// The days on which the home's gap had the same sign as `gap`.
    pub days: Vec<Date>,
    /// The relative gap of the group's median home, averaged over the compared days. It is `None` if
    /// too few homes make up the group.
    pub usual_gap: Option<f64>,
    pub doubt: Option<Doubt>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Doubt {
    FewDays,
    FewHomes,
}

/// Tests each series against its group, and returns its evidence if its gap passes the thresholds
/// in `bar`.
pub(super) fn weigh(all: &[GapSeries], bar: &GapThresholds) -> Vec<Option<GapEvidence>> {
    let groups = [false, true].map(|exports| {
        let members = all.iter().filter(|series| series.exports == exports);
        PeerGroup::new(
            members
                .filter(|series| !series.samples.is_empty())
                .collect(),
        )
    });
    let judge = |series: &GapSeries| groups[usize::from(series.exports)].judge(series, bar);
    all.iter().map(judge).collect()
}

/// Tests one series without comparing it with other homes.
pub(super) fn weigh_alone(series: &GapSeries, bar: &GapThresholds) -> Option<GapEvidence> {
    PeerGroup::new(Vec::new()).judge(series, bar)
}

/// Returns the value below which the fraction `part` of the values lies, rounding its position
/// down. Returns zero if there are no values.
pub(super) fn quantile(mut values: Vec<f64>, part: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else {
        return 0.0;
    };
    let place = (last as f64 * part) as usize;
    *values.select_nth_unstable_by(place, f64::total_cmp).1
}

impl GapEvidence {
    pub fn level(&self) -> Level {
        self.doubt.map_or(Level::Suspicion, |_| Level::Note)
    }

    /// Returns a sentence to append to the explanation, which says why the finding is only a note.
    /// It is empty for a suspicion.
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
struct PeerGroup {
    comparable: bool,
    /// The group's median relative gap on each date, which shows what the weather and the calendar
    /// did to everyone.
    usual: Vec<f64>,
    /// The spread of the homes' gaps over the whole period. `daily_spread` is that of their gaps on
    /// single days.
    spread: f64,
    daily_spread: f64,
}

impl PeerGroup {
    fn new(members: Vec<&GapSeries>) -> Self {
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
        let pooled = |series: &&GapSeries| pooled(&series.samples, |sample| group.own_gap(sample));
        Self {
            spread: spread(members.iter().map(pooled)),
            daily_spread: spread(samples().map(|sample| group.own_gap(sample))),
            ..group
        }
    }

    fn usual_gap(&self, sample: &GapSample) -> f64 {
        self.usual.get(sample.index).copied().unwrap_or(0.0)
    }

    fn own_gap(&self, sample: &GapSample) -> f64 {
        sample.gap / sample.size - self.usual_gap(sample)
    }

    fn judge(&self, series: &GapSeries, bar: &GapThresholds) -> Option<GapEvidence> {
        // Excused days count towards the overall gap. A forecast that learns from a holiday is too
        // low for a while after it, and the two errors cancel.
        let overall = pooled(&series.samples, |sample| self.own_gap(sample));
        let sign = overall.signum();
        // The home's own gap must be large too, because a home that was right while the others were
        // wrong also differs from its group.
        let raw = sign * pooled(&series.samples, |sample| sample.gap / sample.size);
        if overall.abs() < bar.floor || raw < bar.floor / 2.0 {
            return None;
        }
        let compared: Vec<GapSample> = series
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
            // The gap must show in both halves of the period. An honest forecast catches up, so its
            // error is gone from one half.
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
        // The smaller of the mean and the median is tested. A few odd days can move the mean, and a
        // lopsided load the median, but a lie moves both.
        let gap = overall.abs().min(median(gaps));
        let this_way = |s: &&GapSample| sign * self.own_gap(s) > 0.0 && sign * s.gap > 0.0;
        (gap > needed).then(|| GapEvidence {
            gap: sign * gap,
            size: compared.iter().map(|sample| sample.size).sum(),
            compared_days: compared.len(),
            days: compared.iter().filter(this_way).map(|s| s.date).collect(),
            usual_gap: self
                .comparable
                .then(|| pooled(&compared, |sample| self.usual_gap(sample))),
            doubt,
        })
    }
}

/// A mean in which each day weighs as much as its size.
fn pooled(samples: &[GapSample], value: impl Fn(&GapSample) -> f64) -> f64 {
    let size: f64 = samples.iter().map(|sample| sample.size).sum();
    let sum: f64 = samples.iter().map(|s| s.size * value(s)).sum();
    if size > 0.0 { sum / size } else { 0.0 }
}

/// Estimates the gaps' standard deviation around zero from the upper quartile of their absolute
/// values. The estimate ignores liars up to a quarter of the homes, and widens when more than that
/// share a gap, as heated homes do in a cold spell.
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
