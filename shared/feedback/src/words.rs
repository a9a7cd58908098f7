//! Writes amounts, counts and dates for a person.

use jiff::civil::Date;

/// Formats an amount with two decimals, and never as `-0.00`.
pub fn amount(value: f64) -> String {
    format!("{:.2}", (value * 100.0).round() / 100.0 + 0.0)
}

/// Formats a number with its noun in the singular or plural: "1 home", "2 homes".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Formats a range of dates as "2026-06-01" or "2026-06-01 to 2026-06-07".
pub fn span(first: Date, last: Date) -> String {
    if first == last {
        first.to_string()
    } else {
        format!("{first} to {last}")
    }
}

/// Lists sorted dates, with each run of consecutive days shortened: "2026-06-01 to 2026-06-03,
/// 2026-06-07".
pub fn listed(dates: &[Date]) -> String {
    let runs = dates.chunk_by(|a, b| a.tomorrow().is_ok_and(|next| next == *b));
    let runs = runs.map(|run| match run {
        [first, .., last] => format!("{first} to {last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(", ")
}
