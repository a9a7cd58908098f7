//! The console's page templates.

macro_rules! templates {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../templates/", $name)))),*] };
}

pub const TEMPLATES: &[(&str, &str)] = templates!(
    "bills.html",
    "day.html",
    "days.html",
    "figures.html",
    "findings.html",
    "household.html",
    "journal.html",
    "readings.html",
    "report.html",
    "sharing.html",
    "statement.html",
    "statements.html",
    "trades.html"
);
