//! The errors that several views share.

use jiff::civil::Date;
use wattcommons_feedback::Refused;
use wattcommons_formats::with_form_labels;
use wattcommons_language::tr;
use wattcommons_web::RequestError;

pub fn broken_day_error(date: Date) -> anyhow::Error {
    RequestError::conflict(tr!(
        "the record of {date} breaks the market's rules, so the day cannot be shown or billed. The manager's audit says which rule",
        date = date
    ))
}

/// Turns a `Refused` error, which the manager can fix, into a `RequestError` that the page shows. Other
/// errors are unchanged.
pub fn refusal(cause: anyhow::Error) -> anyhow::Error {
    cause
        .downcast::<Refused>()
        .map_or_else(|other| other, RequestError::invalid)
}

/// Returns a refusal's words for a page, or the error if it is of another kind.
pub fn page_words(cause: anyhow::Error) -> anyhow::Result<String> {
    Ok(with_form_labels(&cause.downcast::<Refused>()?.0))
}
