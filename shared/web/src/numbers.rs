//! Writes numbers and times for people.

use wattcommons_language::{number, tr};

/// Formats a number, rounded as the command line does. From five digits on, a narrow space
/// separates the thousands.
pub(crate) fn fixed(value: Option<f64>, decimals: u8) -> String {
    let Some(value) = value else {
        return "–".into();
    };
    let unit = 10_f64.powi(decimals.into());
    let rounded = (value * unit).round() / unit + 0.0;
    let mut text = format!("{rounded:.*}", decimals.into());
    if rounded.abs() >= 10_000.0 {
        let (first, end) = (
            usize::from(rounded < 0.0),
            text.find('.').unwrap_or(text.len()),
        );
        for at in (first + 1..=end).rev().step_by(3).skip(1) {
            text.insert(at, '\u{202f}');
        }
    }
    number(text)
}

/// Returns the time of day of each slot's stamp. An hour that comes twice is told apart by its season.
pub fn slot_labels(stamps: &[String]) -> Vec<String> {
    let clocks: Vec<&str> = stamps
        .iter()
        .map(|it| it.get(11..16).unwrap_or(it))
        .collect();
    let label = |(at, clock): (usize, &&str)| match (
        clocks[..at].contains(clock),
        clocks[at + 1..].contains(clock),
    ) {
        (true, _) => tr!("{time} winter time", time = clock),
        (_, true) => tr!("{time} summer time", time = clock),
        _ => (*clock).to_owned(),
    };
    clocks.iter().enumerate().map(label).collect()
}
