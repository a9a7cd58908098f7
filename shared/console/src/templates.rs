//! The console's page templates.

macro_rules! templates {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../templates/", $name)))),*] };
}

pub const TEMPLATES: &[(&str, &str)] = templates!(
    "bills.html",
    "change.html",
    "changes.html",
    "day-notice.html",
    "day.html",
    "days.html",
    "documents.html",
    "figures.html",
    "findings.html",
    "history.html",
    "household.html",
    "journal.html",
    "member.html",
    "members.html",
    "months.html",
    "own-documents.html",
    "readings.html",
    "report.html",
    "sharing.html",
    "statement.html",
    "statements.html",
    "trades.html"
);
