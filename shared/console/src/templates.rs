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
    "invitation.html",
    "journal.html",
    "member.html",
    "members.html",
    "months.html",
    "outlook.html",
    "own-access.html",
    "own-documents.html",
    "readings.html",
    "report.html",
    "sharing.html",
    "staff.html",
    "statement.html",
    "statements.html",
    "trades.html"
);
