//! Reads the change that a form asks for. Its field `form` names the kind.

use anyhow::Result;
use jiff::civil::Date;
use wattcommons_books::{HeldDecision, MeterSwap, Move};
use wattcommons_invoicing::MemberDetails;
use wattcommons_model::MemberNumber;
use wattcommons_protocol::PaymentState;
use wattcommons_treasury::{
    Change, DetailsChange, Erasure, Invoicing, Mailing, Marking, MonthClose, NewMember, Repricing,
};
use wattcommons_web::{Form, RequestError};

pub fn change(form: &Form) -> Result<Change> {
    let household = || form.need("household", "The home");
    let membership = || {
        form.optional("membership", "The membership")
            .map(|it| it.map(MemberNumber))
    };
    let price = |name, label| {
        form.text(name)
            .map(|_| form.number(name, label))
            .transpose()
    };
    let (is_ticked, text) = (
        |name| form.text(name).is_some(),
        |name| form.text(name).map(str::to_owned),
    );
    Ok(
        match form
            .text("form")
            .unwrap_or_default()
            .split(' ')
            .next()
            .unwrap_or_default()
        {
            "withdraw" => Change::Withdraw {
                id: form.need("id", "The change")?,
            },
            "review" => Change::Review(HeldDecision {
                date: date(form, "date", "The day")?,
                household: household()?,
                slot: form.need("slot", "The slot")?,
                kwh: form.number("kwh", "The energy")?,
            }),
            "reprice" => Change::Reprice(Repricing {
                from: date(form, "from", "The first day")?,
                to: date(form, "to", "The last day")?,
                price: price("price", "The supplier's price")?,
                export_price: price("export_price", "The feed-in price")?,
                sharing_price: price("sharing_price", "The sharing price")?,
                fee: price("fee", "The grid's fee")?,
            }),
            "add" => Change::Add(vec![NewMember {
                household: household()?,
                meters: NewMember::meters_in(form.text("meter").unwrap_or_default()),
                first_day: form
                    .text("first_day")
                    .map(|_| date(form, "first_day", "The first day"))
                    .transpose()?,
                details: MemberDetails::default(),
            }]),
            "add-all" => {
                let (name, bytes) = form
                    .files
                    .first()
                    .ok_or_else(|| RequestError::invalid("Choose a file."))?;
                Change::Add(NewMember::read_all(name, bytes)?)
            }
            "move" | "first-day" => Change::Move(Move {
                household: household()?,
                last_day: form
                    .text("last_day")
                    .map(|_| date(form, "last_day", "The last day"))
                    .transpose()?,
                first_day: form
                    .text("first_day")
                    .map(|_| date(form, "first_day", "The first day"))
                    .transpose()?,
                membership: membership()?,
            }),
            "swap" => Change::SwapMeter(MeterSwap {
                household: household()?,
                on: date(form, "on", "The day of the swap")?,
                new: form.need("new", "The new meter")?,
                old: text("old"),
            }),
            "close" => Change::Close(MonthClose {
                month: date(form, "month", "The month")?,
                with_gaps: is_ticked("with_gaps"),
            }),
            "invoice" => Change::Invoice(Invoicing {
                from: date(form, "from", "The first day")?,
                to: date(form, "to", "The last day")?,
                with_gaps: is_ticked("with_gaps"),
            }),
            "mark" => Change::Mark(Marking {
                documents: vec![form.need("document", "The document")?],
                state: match form.text("state") {
                    Some("paid") => PaymentState::Paid,
                    Some("returned") => PaymentState::Returned,
                    _ => PaymentState::Open,
                },
            }),
            "send" => Change::Send(Mailing {
                again: text("document").into_iter().collect(),
            }),
            "details" => {
                let mut details = MemberDetails::default();
                for (name, field) in details.fields() {
                    *field = text(name).unwrap_or_default();
                }
                let (household, membership) = (household()?, membership()?);
                Change::Details(Box::new(DetailsChange {
                    household,
                    membership,
                    details,
                }))
            }
            "erase" => Change::Erase(Erasure {
                household: household()?,
                membership: membership()?,
                with_documents: is_ticked("with_documents"),
            }),
            _ => {
                return Err(RequestError::invalid(
                    "That form is not known. Reload the page and try again",
                ));
            }
        },
    )
}

fn date(form: &Form, name: &str, label: &str) -> Result<Date> {
    let text: String = form.need(name, label)?;
    let date = Date::strptime("%Y-%m-%d", &text)
        .ok()
        .filter(|it| (1900..=2999).contains(&it.year()));
    date.ok_or_else(|| {
        RequestError::invalid(format_args!(
            "{label}: {text:?} is not a date such as 2026-06-30"
        ))
    })
}
