//! The errors that several views share.

use jiff::civil::Date;
use wattcommons_feedback::Refused;
use wattcommons_web::Problem;

pub fn spoilt(date: Date) -> anyhow::Error {
    Problem::conflict(format_args!(
        "the record of {date} breaks the market's rules, so the day cannot be shown or billed. The manager's audit says which rule"
    ))
}

/// Turns a `Refused` error, which the manager can fix, into a `Problem` that the page shows. Other
/// errors are unchanged.
pub fn refusal(cause: anyhow::Error) -> anyhow::Error {
    cause
        .downcast::<Refused>()
        .map_or_else(|other| other, Problem::invalid)
}
