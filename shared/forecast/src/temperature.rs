//! Moves past days to another day's temperature, as far as the home's history shows that it heats or
//! cools with electricity.

use crate::history::{LEAST_DAYS, Row};

const HEATING_BELOW_C: f64 = 15.0;
const COOLING_ABOVE_C: f64 = 20.0;
/// A slope is followed no further than this beyond the temperatures that it was learnt on.
const EXTRAPOLATION_C: f64 = 5.0;
/// A slope that is within this many standard errors of zero is taken for chance.
const LEAST_STANDARD_ERRORS: f64 = 2.0;

/// Changes each row to what it would have been at `outdoor_c`. `rests` says which rows are days of rest.
pub(crate) fn move_to(outdoor_c: &[f64], rows: &mut [Row<'_>], rests: &[bool]) {
    let past_c = rows.iter().map(|row| mean(row.past.outdoor_c.as_deref()?));
    let past_c: Vec<_> = past_c.collect();
    // Without the latest day's temperature, its weather would count again as an error.
    let (Some(wanted_c), Some(_)) = (mean(outdoor_c), past_c[0]) else {
        return;
    };
    let heating = |celsius: f64| (HEATING_BELOW_C - celsius).max(0.0);
    let cooling = |celsius: f64| (celsius - COOLING_ABOVE_C).max(0.0);
    for degrees in [heating, cooling] {
        let past: Vec<_> = past_c.iter().map(|celsius| celsius.map(degrees)).collect();
        let Some(slopes) = slopes(rows, &past, rests) else {
            continue;
        };
        let known: Vec<_> = past.iter().flatten().copied().collect();
        let least = known.iter().copied().fold(f64::MAX, f64::min) - EXTRAPOLATION_C;
        let most = known.iter().copied().fold(0.0, f64::max) + EXTRAPOLATION_C;
        let wanted = degrees(wanted_c).clamp(least, most);
        for (row, past) in rows.iter_mut().zip(&past) {
            let change = wanted - past.or(mean(&known)).unwrap_or(wanted);
            for (wh, slope) in row.wh.iter_mut().zip(&slopes) {
                *wh += slope * change;
            }
        }
    }
}

/// The Wh for each degree at each time of day, by least squares over the whole days, with working days
/// and days of rest each about their own mean. The slopes shrink as the days' totals scatter.
fn slopes(rows: &[Row<'_>], degrees: &[Option<f64>], rests: &[bool]) -> Option<Vec<f64>> {
    let mut slopes = vec![0.0; rows[0].wh.len()];
    let (mut xx, mut xy, mut yy, mut days) = (0.0, 0.0, 0.0, 0);
    for rest in [false, true] {
        let group = (rows.iter().zip(degrees).zip(rests)).filter(|(_, it)| **it == rest);
        let group: Vec<_> = group
            .filter_map(|((row, x), _)| Some((row, (*x)?, row.wh.iter().sum::<f64>())))
            .filter(|(_, _, total)| !total.is_nan())
            .collect();
        let mean_x = group.iter().map(|it| it.1).sum::<f64>() / group.len() as f64;
        let mean_y = group.iter().map(|it| it.2).sum::<f64>() / group.len() as f64;
        for (row, x, y) in group {
            let (x, y) = (x - mean_x, y - mean_y);
            (xx, xy, yy, days) = (xx + x * x, xy + x * y, yy + y * y, days + 1);
            for (slope, wh) in slopes.iter_mut().zip(&row.wh) {
                *slope += x * wh;
            }
        }
    }
    if days < LEAST_DAYS || xx < 1.0 || xy <= 0.0 {
        return None;
    }
    let explained = xy * xy / xx;
    let scatter = (yy - explained).max(0.0) / (days - 3) as f64;
    let trust = 1.0 - LEAST_STANDARD_ERRORS.powi(2) * scatter / explained;
    (trust > 0.0).then(|| slopes.iter().map(|sum| trust * sum / xx).collect())
}

fn mean(values: &[f64]) -> Option<f64> {
    Some(values.iter().sum::<f64>() / values.len() as f64).filter(|mean| mean.is_finite())
}
