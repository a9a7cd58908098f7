//! A day's load before and after, as two small bar charts on one scale.

use std::fmt::Write as _;

const COLUMNS: usize = 32;
const ROWS: f64 = 6.0;
const EIGHTHS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const HOURS: &str = "0h      6h      12h     18h  24h";

/// Draws the baseline and the plan next to each other. Both hold a load in kW for each slot.
pub fn side_by_side(baseline: &[f64], plan: &[f64]) -> String {
    let charts = [columns(baseline), columns(plan)];
    let values = || charts.iter().flatten().copied();
    let (low, high) = (values().fold(0.0, f64::min), values().fold(0.0, f64::max));
    if high == low {
        return String::new();
    }
    let step = (high - low) / ROWS;
    let rows = |extent: f64| (extent / step - 1e-9).ceil() as i32;
    let decimals = usize::from(step < 2.0) + usize::from(step < 0.2);
    let mut text = format!("{:>8}  {:<COLUMNS$}    Negotiated\n", "kW", "Baseline");
    for row in (-rows(-low)..rows(high)).rev() {
        let bars = charts
            .each_ref()
            .map(|chart| -> String { chart.iter().map(|value| cell(value / step, row)).collect() });
        // A row is labelled with its edge that is further from zero.
        let edge = f64::from(if row < 0 { row } else { row + 1 }) * step;
        let line = format!("{edge:>8.decimals$} │{}   │{}", bars[0], bars[1]);
        let _ = writeln!(text, "{}", line.trim_end());
    }
    text + &format!("{:>8}  {HOURS}    {HOURS}\n", "")
}

/// Each column shows the largest flow among its slots, so that no peak is averaged away.
fn columns(load: &[f64]) -> Vec<f64> {
    let column = |index: usize| {
        let first = index * load.len() / COLUMNS;
        let end = ((index + 1) * load.len() / COLUMNS).max(first + 1);
        let slots = load.get(first..end).unwrap_or_default().iter().copied();
        slots.max_by(|a, b| a.abs().total_cmp(&b.abs()))
    };
    (0..COLUMNS).map(|at| column(at).unwrap_or(0.0)).collect()
}

/// Returns the character for one row of a bar that is `height` rows tall. In rows below zero, the
/// bar hangs downwards.
fn cell(height: f64, row: i32) -> char {
    if row >= 0 {
        return EIGHTHS[((height - f64::from(row)).clamp(0.0, 1.0) * 8.0).round() as usize];
    }
    [' ', '▀', '█'][((f64::from(row + 1) - height).clamp(0.0, 1.0) * 2.0).round() as usize]
}

#[cfg(test)]
mod tests {
    use super::side_by_side;

    #[test]
    fn one_slots_peak_shows_and_exports_hang_below_zero() {
        let mut baseline = [0.0; 96];
        (baseline[1], baseline[48]) = (40.0, -20.0);
        let chart = side_by_side(&baseline, &[10.0; 96]);
        let lines: Vec<&str> = chart.lines().collect();
        assert!(lines[1].starts_with("      40 │█ "), "{chart}");
        assert!(lines[4].ends_with(&"█".repeat(32)), "{chart}");
        assert!(
            lines[6].starts_with("     -20 │                █"),
            "{chart}"
        );
        assert_eq!(side_by_side(&[0.0; 3], &[0.0; 3]), "");
    }
}
