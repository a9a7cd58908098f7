//! A change in words, for its history.

use wattcommons_feedback::count;
use wattcommons_invoicing::account_name;
use wattcommons_protocol::{Action, PaymentState};

use super::ChangeEntry;

impl ChangeEntry {
    pub fn description(&self) -> String {
        let Some(action) = &self.action else {
            return "Billed from readings, trades or the list of members".into();
        };
        match action {
            Action::Uploaded { accepted: false } => "Uploaded readings".into(),
            Action::Uploaded { accepted: true } => "Uploaded readings, and vouched for them".into(),
            Action::Reviewed {
                household,
                held,
                energy,
                ..
            } if held == energy => format!("Accepted {held} kWh for {household}"),
            Action::Reviewed {
                household,
                held,
                energy,
                ..
            } => format!("Replaced {held} kWh by {energy} for {household}"),
            Action::Admitted { members } => format!("Added {}", count(*members, "member")),
            Action::Joined {
                household,
                membership,
            } => format!(
                "Took a new key for {} by invitation",
                account_name(&(household.clone(), *membership))
            ),
            Action::Repriced => "Repriced".into(),
            Action::Moved {
                household,
                last_day,
                first_day,
            } => {
                let parts = [
                    last_day.map(|it| format!("out after {it}")),
                    first_day.map(|it| format!("in on {it}")),
                ];
                format!(
                    "Recorded a move at {household}, {}",
                    Vec::from_iter(parts.into_iter().flatten()).join(" and ")
                )
            }
            Action::SwappedMeter {
                household,
                meter,
                on,
            } => format!("Gave {household} the meter {meter:?} on {on}"),
            Action::Withdrew { change } => format!("Withdrew change {change}"),
            Action::Closed { month, with_gaps } => {
                format!(
                    "Closed {}{}",
                    month.strftime("%B %Y"),
                    if *with_gaps { " with gaps" } else { "" }
                )
            }
            Action::Invoiced {
                from,
                to,
                documents,
                ..
            } => format!(
                "Issued {} for {from} to {to}",
                count(*documents, "document")
            ),
            Action::Marked { documents, state } => {
                let state = match state {
                    PaymentState::Open => "open",
                    PaymentState::Paid => "paid",
                    PaymentState::Returned => "returned",
                };
                match &documents[..] {
                    [only] => format!("Marked {only} as {state}"),
                    all => format!("Marked {} as {state}", count(all.len(), "document")),
                }
            }
            Action::Mailed { documents } => {
                format!("Began to mail {}", count(*documents, "document"))
            }
            Action::SetDetails {
                household,
                membership,
            } => format!(
                "Set the details of {}",
                account_name(&(household.clone(), *membership))
            ),
            Action::Erased {
                household,
                membership,
                with_documents,
            } => {
                let what = if *with_documents {
                    "details and documents"
                } else {
                    "details"
                };
                format!(
                    "Erased the {what} of {}",
                    account_name(&(household.clone(), *membership))
                )
            }
        }
    }
}
