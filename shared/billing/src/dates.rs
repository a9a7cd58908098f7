//! Writes lists and counts of days as text for a person.

use jiff::civil::Date;

/// Lists sorted dates, with each run of consecutive days shortened: "2026-06-01 to 2026-06-03,
/// 2026-06-07".
pub(crate) fn listed(dates: &[Date]) -> String {
    let runs = dates.chunk_by(|a, b| a.tomorrow().is_ok_and(|next| next == *b));
    let runs = runs.map(|run| match run {
        [first, .., last] => format!("{first} to {last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(", ")
}

/// Writes a count with its noun in the singular or plural: "1 day", "2 days".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
