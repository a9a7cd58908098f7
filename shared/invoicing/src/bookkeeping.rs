//! The documents as a table for the bookkeeper.

use wattcommons_feedback::spreadsheet::{as_text, write_rows};
use wattcommons_protocol::{Document, DocumentKind, PaymentMethod, PaymentState, Side, VatRule};

use crate::numbers::{cents, decimal};

const HEADINGS: &str = "number,kind,date,household,membership,name,side,from,to,currency,net,vat_percent,vat,gross,amends,payment,reference,due,state";

/// Writes a row for each document, with its member's name and the state of its payment.
pub fn bookkeeping_csv<'a>(
    documents: impl IntoIterator<Item = (&'a Document, String, PaymentState)>,
) -> String {
    let rows = documents.into_iter().map(|(it, name, state)| {
        let dates = || it.lines.iter().flat_map(|line| [line.from, line.to]);
        vec![
            as_text(&it.number),
            match it.kind {
                DocumentKind::Invoice => "invoice",
                DocumentKind::SelfBilling => "self-billing",
                DocumentKind::CreditNote => "credit-note",
            }
            .into(),
            it.date.to_string(),
            as_text(it.household.as_str()),
            it.membership.0.to_string(),
            as_text(&name),
            if it.side == Side::Buyer {
                "buyer"
            } else {
                "seller"
            }
            .into(),
            dates().min().unwrap_or(it.date).to_string(),
            dates().max().unwrap_or(it.date).to_string(),
            as_text(&it.currency),
            cents(it.net),
            match it.vat_rule {
                VatRule::Rate(rate) => decimal(rate.into(), 2, 0),
                VatRule::Exempt => "exempt".into(),
                VatRule::ReverseCharge => "reverse-charge".into(),
            },
            cents(it.vat),
            cents(it.gross()),
            as_text(&it.amends.join(" ")),
            match it.payment.method {
                PaymentMethod::DirectDebit => "direct-debit",
                PaymentMethod::MemberTransfer => "member-transfer",
                PaymentMethod::CreditTransfer => "credit-transfer",
                PaymentMethod::ManualPayout => "manual-payout",
                PaymentMethod::SetOff => "set-off",
            }
            .into(),
            as_text(&it.payment.reference),
            it.payment.due.to_string(),
            match state {
                PaymentState::Open => "open",
                PaymentState::Paid => "paid",
                PaymentState::Returned => "returned",
            }
            .into(),
        ]
    });
    write_rows(
        [HEADINGS.split(',').map(str::to_owned).collect()]
            .into_iter()
            .chain(rows),
    )
}
