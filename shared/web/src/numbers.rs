//! Writes numbers for people.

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
    text
}
