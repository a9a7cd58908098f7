//! A day's load: the home's usual day of that kind and temperature, moved by how far its latest 24
//! hours were from usual. The constants were fitted to the total of measured homes.

use wattcommons_model::{Day, DayKind, Holidays};

use crate::history::{Forecast, History, HistoryGap, PastDay, Row};
use crate::temperature;

/// A day weighs this much of the day after it.
const AGEING: f64 = 0.85;
/// Working days and days of rest count half for each other when the squared distance between their
/// means is this share of the variance within each.
const HALF_ALIKE: f64 = 0.25;
const SAME_WEEKDAY: f64 = 2.0;
/// The share of the latest relative error that lasts, and the hours over which it is measured.
const LEVEL: (f64, f64) = (0.6, 6.0);
/// The share of an error that comes again at the same time of day.
const SAME_TIME: f64 = 0.3;
/// The share of the two errors above that is left after each further day.
const DAILY_FADE: f64 = 0.9;
/// The share of the very last error that runs on, and the hours over which it is measured.
const RUN_ON: (f64, f64) = (0.8, 2.0);
const RUN_ON_FADE_HOURS: f64 = 12.0;

/// Forecasts the load on `day`, which may lie several days after the history. The past days may come in
/// any order, and the latest may be known only in part. A holiday counts as a Sunday.
pub fn load(
    past: &[PastDay],
    day: &Day,
    outdoor_c: Option<&[f64]>,
    holidays: &Holidays,
) -> Result<Forecast, HistoryGap> {
    let mut history = History::before(day, past)?;
    if history.is_short() {
        return Ok(history.forecast(history.mean(|_, _| 1.0)));
    }
    let kind_of = |day: &Day| holidays.count(day.date(), []).kind;
    let kinds: Vec<_> = (history.rows.iter().map(|row| kind_of(&row.past.day))).collect();
    let rests: Vec<_> = kinds.iter().copied().map(is_rest).collect();
    if let Some(outdoor_c) = outdoor_c {
        temperature::move_to(outdoor_c, &mut history.rows, &rests);
    }
    let other_kind = weight_of_other_kind(&history, &rests);
    let likeness = |past, wanted| match (past == wanted, is_rest(past) == is_rest(wanted)) {
        (true, _) => SAME_WEEKDAY,
        (false, true) => 1.0,
        (false, false) => other_kind,
    };
    let usual = |kind| history.mean(|age, _| AGEING.powi(age as i32) * likeness(kinds[age], kind));
    let mut wh = usual(kind_of(day));
    if !history.is_stale() {
        let error = LatestError::of(&history, |age| usual(kinds[age]));
        // Only a meter that has exported is forecast to export.
        let readings = history.rows.iter().flat_map(|row| &row.past.energy);
        let floor = readings.flatten().map(|it| it.0).fold(0, i64::min) as f64;
        let fade = DAILY_FADE.powi(history.lead_days() as i32 - 1);
        for (at, wh) in wh.iter_mut().enumerate().filter(|(_, wh)| !wh.is_nan()) {
            let lasting = LEVEL.0 * error.relative * wh.abs() + SAME_TIME * error.by_time[at];
            let hours = error.hours_before_day + (at as f64 + 0.5) * day.slot_hours();
            let running = RUN_ON.0 * error.last_wh * (-hours / RUN_ON_FADE_HOURS).exp();
            *wh = (*wh + fade * lasting + running).max(floor);
        }
    }
    Ok(history.forecast(wh))
}

/// How far the 24 hours up to the latest reading were from the home's usual days.
struct LatestError {
    /// The error in Wh at each time of day, or zero where there is no reading.
    by_time: Vec<f64>,
    /// The error as a share of the usual load, from -1 to 1.
    relative: f64,
    /// The error in a slot at the very end.
    last_wh: f64,
    /// The time from the end of the latest reading to the start of the forecast's day.
    hours_before_day: f64,
}

impl LatestError {
    /// `usual` gives the usual day of the same kind as the row in that place.
    fn of(history: &History<'_>, usual: impl Fn(usize) -> Vec<f64>) -> Self {
        let (latest, slot_hours) = (&history.rows[0], history.day.slot_hours());
        let known = latest.wh.iter().rposition(|wh| !wh.is_nan());
        let (times, end) = (latest.wh.len(), known.map_or(0, |last| last + 1));
        let is_day_before = |row: &Row<'_>| row.days_until(&latest.past.day) == 1;
        let mut spans = vec![(0, 0..end)];
        if end < times && is_day_before(&history.rows[1]) {
            spans.push((1, end..times));
        }
        let mut by_time = vec![0.0; times];
        let (mut level, mut last) = ((0.0, 0.0), (0.0, 0.0));
        for (age, span) in spans {
            let (usual, wh) = (usual(age), &history.rows[age].wh);
            for at in span.filter(|at| !wh[*at].is_nan()) {
                let hours_ago = ((end + times - 1 - at) % times) as f64 * slot_hours;
                let [slow, fast] = [LEVEL.1, RUN_ON.1].map(|hours| (-hours_ago / hours).exp());
                let error = wh[at] - usual[at];
                by_time[at] = error;
                level = (level.0 + slow * error, level.1 + slow * usual[at].abs());
                last = (last.0 + fast * error, last.1 + fast);
            }
        }
        Self {
            by_time,
            relative: (level.0 / level.1.max(f64::EPSILON)).clamp(-1.0, 1.0),
            last_wh: last.0 / last.1,
            hours_before_day: 24.0 * history.lead_days() as f64 - end as f64 * slot_hours,
        }
    }
}

fn is_rest(kind: DayKind) -> bool {
    matches!(kind, DayKind::Sat | DayKind::Sun | DayKind::Holiday)
}

/// The weight of a working day in the forecast of a day of rest, and the other way round. It is near 1
/// in a home whose week is all alike, and near 0 in a shop.
fn weight_of_other_kind(history: &History<'_>, rests: &[bool]) -> f64 {
    let means = [false, true].map(|rest| history.mean(|age, _| f64::from(rests[age] == rest)));
    let distance = |a: &[f64], b: &[f64]| -> f64 {
        let squares = a.iter().zip(b).map(|(a, b)| (a - b).powi(2));
        squares.filter(|it| !it.is_nan()).sum()
    };
    let rows = history.rows.iter().zip(rests);
    let within = rows.map(|(row, rest)| distance(&row.wh, &means[usize::from(*rest)]));
    let variance = within.sum::<f64>() / (rests.len() - 2) as f64;
    let apart = distance(&means[0], &means[1]) / variance.max(1.0);
    1.0 / (1.0 + (apart / HALF_ALIKE).powi(2))
}
