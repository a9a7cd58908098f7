//! Everything that a document says, before it is laid out.

use jiff::civil::Date;
use wattcommons_billing::LineKind;
use wattcommons_model::Money;
use wattcommons_protocol::{
    Document, DocumentKind, DocumentLine, Item, PaymentMethod, Side, Unit, VatRule,
};

use crate::accounts::{grouped, masked};
use crate::numbers::{cents, decimal};
use crate::{InvoicingSettings, Party};

const PRODUCER_EXEMPTION: &str =
    "No VAT is shown, because the supplier is exempt as a small business or a private person.";

pub struct DocumentText {
    pub title: String,
    pub(crate) sender: Vec<String>,
    pub(crate) recipient: Vec<String>,
    /// Labels and their values, beside the recipient.
    pub(crate) facts: Vec<(String, String)>,
    pub(crate) introduction: Vec<String>,
    pub(crate) headings: [String; 4],
    /// Each line's cells, and the smaller text below its first.
    pub(crate) rows: Vec<([String; 4], String)>,
    pub(crate) totals: Vec<(String, String)>,
    pub(crate) paragraphs: Vec<String>,
    pub(crate) footer: String,
}

pub fn kind_name(kind: DocumentKind) -> &'static str {
    match kind {
        DocumentKind::Invoice => "Invoice",
        DocumentKind::SelfBilling => "Self-billing invoice",
        DocumentKind::CreditNote => "Credit note",
    }
}

impl DocumentText {
    /// `others` are the numbers of the documents that share this one's payment.
    pub fn new(
        document: &Document,
        others: &[&str],
        party: &Party,
        settings: &InvoicingSettings,
    ) -> Self {
        // A seller's document is written from the seller's side, so what the member earns is positive.
        let sign = if document.side == Side::Buyer { 1 } else { -1 };
        let (currency, shown) = (&document.currency, |amount: Money| {
            cents(Money(sign * amount.0))
        });
        let row = |line: &DocumentLine| {
            let quantity = match line.unit {
                Unit::Kwh => format!("{} kWh", decimal(line.quantity, 3, 3)),
                Unit::Month => format!("{} mo.", decimal(line.quantity, 3, 0)),
                Unit::Sum => decimal(line.quantity, 3, 0),
            };
            let price = decimal(
                sign * line.price,
                9,
                if line.unit == Unit::Kwh { 4 } else { 2 },
            );
            let taken_back = line
                .reverses
                .iter()
                .map(|it| format!(". Taken back from {it}"));
            let note = days(line.from, line.to) + &taken_back.collect::<String>();
            (
                [
                    item_name(&line.item, document.side),
                    quantity,
                    price,
                    shown(line.amount),
                ],
                note,
            )
        };
        let vat = match document.vat_rule {
            VatRule::Rate(rate) => Some((
                format!("VAT at {}%", decimal(rate.into(), 2, 0)),
                shown(document.vat),
            )),
            VatRule::Exempt | VatRule::ReverseCharge => None,
        };
        let totals = [
            Some(("Net amount".into(), shown(document.net))),
            vat,
            Some((format!("Total, {currency}"), shown(document.gross()))),
        ];
        let ground = match (document.vat_rule, document.side) {
            (VatRule::Rate(_), _) => None,
            (VatRule::ReverseCharge, _) => {
                Some("Reverse charge: the customer is liable for the VAT.")
            }
            (VatRule::Exempt, Side::Buyer) => settings
                .vat_exemption
                .as_deref()
                .or(Some("No VAT is shown, as on the amended document.")),
            (VatRule::Exempt, Side::Seller) => settings
                .producer_exemption
                .as_deref()
                .or(Some(PRODUCER_EXEMPTION)),
        };
        let mean = document.lines.iter().any(|it| it.unit == Unit::Kwh);
        let mean = mean.then_some("A price for a kWh is the mean over the period, weighted by your energy in each time slot.");
        let payment = payment(document, others, party, settings);
        let paragraphs = [ground, Some(&payment), mean, settings.footer.as_deref()];
        let own_id = settings.vat_id.iter().map(|it| format!("VAT id {it}"));
        Self {
            title: format!("{} {}", kind_name(document.kind), document.number),
            sender: address(&settings.name, &settings.address)
                .chain(own_id)
                .collect(),
            recipient: address(&party.name, &party.address).collect(),
            facts: facts(document, party),
            introduction: introduction(document, party, settings),
            headings: [
                "Item".into(),
                "Quantity".into(),
                format!("Price, {currency}"),
                format!("Amount, {currency}"),
            ],
            rows: document.lines.iter().map(row).collect(),
            totals: totals.into_iter().flatten().collect(),
            paragraphs: paragraphs
                .into_iter()
                .flatten()
                .map(str::to_owned)
                .collect(),
            footer: format!("{} · IBAN {}", document.number, grouped(&settings.iban)),
        }
    }

    /// Returns the subject and the text of the mail that carries a document.
    pub fn mail(document: &Document, community: &str) -> (String, String) {
        let (kind, number, amount) = (kind_name(document.kind), &document.number, document.gross());
        let whose = if amount < Money(0) {
            "in your favour"
        } else {
            "to pay"
        };
        let body = format!(
            "Hello,\n\nYour {} {number} is attached. It comes to {} {} {whose}, and says how that is settled.\n\n{community}\n",
            kind.to_lowercase(),
            cents(Money(amount.0.abs())),
            document.currency
        );
        (format!("{kind} {number} from {community}"), body)
    }
}

fn facts(document: &Document, party: &Party) -> Vec<(String, String)> {
    let dates = || document.lines.iter().flat_map(|it| [it.from, it.to]);
    let facts = [
        ("Number", Some(document.number.clone())),
        ("Date of issue", Some(day(document.date))),
        (
            "Period of supply",
            dates()
                .min()
                .zip(dates().max())
                .map(|(from, to)| days(from, to)),
        ),
        ("Member", Some(document.household.to_string())),
        ("Member's VAT id", party.vat_id.clone()),
    ];
    facts
        .into_iter()
        .filter_map(|(label, value)| Some((label.to_owned(), value?)))
        .collect()
}

fn introduction(document: &Document, party: &Party, settings: &InvoicingSettings) -> Vec<String> {
    let self_billing = (document.side == Side::Seller).then(|| {
        format!("Self-billing: {} is the supplier, and {} is the customer, who issues this document as agreed.", party.name, settings.name)
    });
    let amends = (!document.amends.is_empty()).then(|| {
        format!("This document amends {}. Each corrected line is taken back and, if anything is still due for it, stated anew.", document.amends.join(", "))
    });
    self_billing.into_iter().chain(amends).collect()
}

fn payment(
    document: &Document,
    others: &[&str],
    party: &Party,
    settings: &InvoicingSettings,
) -> String {
    let (payment, reference) = (&document.payment, &document.payment.reference);
    let (amount, due) = (
        format!(
            "{} {}",
            cents(Money(payment.amount.0.abs())),
            document.currency
        ),
        day(payment.due),
    );
    let account = party.iban.as_deref().map(masked).unwrap_or_default();
    let how = match payment.method {
        PaymentMethod::DirectDebit => format!(
            "We will collect {amount} by SEPA direct debit on {due} from your account {account}, under mandate {} and creditor id {}.",
            party.mandate.as_ref().map_or("", |it| &it.0),
            settings.creditor_id.as_deref().unwrap_or_default()
        ),
        PaymentMethod::MemberTransfer => format!(
            "Please transfer {amount} by {due} to {}, IBAN {}, with the reference {reference}.",
            settings.name,
            grouped(&settings.iban)
        ),
        PaymentMethod::ManualPayout if party.iban.is_none() => {
            format!("We owe you {amount}. Please tell us the account to pay it into.")
        }
        PaymentMethod::CreditTransfer | PaymentMethod::ManualPayout => {
            format!("We will transfer {amount} to your account {account} on {due}.")
        }
        PaymentMethod::SetOff => "Nothing is left to pay.".into(),
    };
    match others {
        [] => how,
        _ => format!(
            "This document is set off against {}. {how}",
            others.join(", ")
        ),
    }
}

fn item_name(item: &Item, side: Side) -> String {
    let (Item::Line(name) | Item::Fee(name)) = item;
    let kind = LineKind::try_from(name.clone())
        .ok()
        .filter(|_| matches!(item, Item::Line(_)));
    match (kind, side) {
        (Some(LineKind::SharedIn), _) => "Electricity from the community",
        (Some(LineKind::SharedOut), _) | (Some(LineKind::Energy), Side::Seller) => {
            "Electricity supplied to the community"
        }
        (Some(LineKind::Energy), Side::Buyer) => "Electricity",
        (Some(LineKind::CommunityPeak), _) => "Share of the charge on the community's peak",
        (Some(LineKind::Penalty), _) => "Charge for leaving the plan",
        (Some(LineKind::Residual), _) => "Share of the community's remaining cost",
        (Some(LineKind::Trades), _) => "Flexibility trades",
        (Some(other), _) => other.title(),
        (None, _) => name,
    }
    .to_owned()
}

fn address<'a>(name: &'a str, address: &'a str) -> impl Iterator<Item = String> + 'a {
    let lines = address
        .split([',', '\n'])
        .map(str::trim)
        .filter(|it| !it.is_empty());
    [name].into_iter().chain(lines).map(str::to_owned)
}

fn day(date: Date) -> String {
    date.strftime("%-d %b %Y").to_string()
}

fn days(from: Date, to: Date) -> String {
    if from == to {
        day(from)
    } else {
        format!("{} to {}", day(from), day(to))
    }
}
