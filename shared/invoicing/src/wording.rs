//! Everything that a document says, before it is laid out.

use jiff::civil::Date;
use wattcommons_billing::LineKind;
use wattcommons_language::{Language, date, number, phrase, tr, translate};
use wattcommons_model::Money;
use wattcommons_protocol::{
    Document, DocumentKind, DocumentLine, Item, PaymentMethod, Side, Unit, VatRule,
};

use crate::accounts::{grouped, masked};
use crate::{InvoicingSettings, Party};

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
        DocumentKind::Invoice => phrase("Invoice"),
        DocumentKind::SelfBilling => phrase("Self-billing invoice"),
        DocumentKind::CreditNote => phrase("Credit note"),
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
        Language::within(party.language.or(settings.language), || {
            Self::word(document, others, party, settings)
        })
    }

    fn word(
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
                Unit::Month => tr!("{months} mo.", months = decimal(line.quantity, 3, 0)),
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
                .map(|it| format!(". {}", tr!("Taken back from {number}", number = it)));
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
                tr!("VAT at {rate}%", rate = decimal(rate.into(), 2, 0)),
                shown(document.vat),
            )),
            VatRule::Exempt | VatRule::ReverseCharge => None,
        };
        let totals = [
            Some((tr!("Net amount"), shown(document.net))),
            vat,
            Some((
                tr!("Total, {currency}", currency = currency),
                shown(document.gross()),
            )),
        ];
        let ground = match (document.vat_rule, document.side) {
            (VatRule::Rate(_), _) => None,
            (VatRule::ReverseCharge, _) => {
                Some(tr!("Reverse charge: the customer is liable for the VAT."))
            }
            (VatRule::Exempt, Side::Buyer) => settings
                .vat_exemption
                .clone()
                .or(Some(tr!("No VAT is shown, as on the amended document."))),
            (VatRule::Exempt, Side::Seller) => settings
                .producer_exemption
                .clone()
                .or(Some(tr!("No VAT is shown, because the supplier is exempt as a small business or a private person."))),
        };
        let mean = document.lines.iter().any(|it| it.unit == Unit::Kwh);
        let mean = mean.then(|| tr!("A price for a kWh is the mean over the period, weighted by your energy in each time slot."));
        let payment = payment(document, others, party, settings);
        let paragraphs = [ground, Some(payment), mean, settings.footer.clone()];
        let own_id = settings.vat_id.iter().map(|it| tr!("VAT id {id}", id = it));
        Self {
            title: format!(
                "{} {}",
                translate(kind_name(document.kind), &[]),
                document.number
            ),
            sender: address(&settings.name, &settings.address)
                .chain(own_id)
                .collect(),
            recipient: address(&party.name, &party.address).collect(),
            facts: facts(document, party),
            introduction: introduction(document, party, settings),
            headings: [
                tr!("Item"),
                tr!("Quantity"),
                tr!("Price, {currency}", currency = currency),
                tr!("Amount, {currency}", currency = currency),
            ],
            rows: document.lines.iter().map(row).collect(),
            totals: totals.into_iter().flatten().collect(),
            paragraphs: paragraphs.into_iter().flatten().collect(),
            footer: format!("{} · IBAN {}", document.number, grouped(&settings.iban)),
        }
    }

    /// Returns the subject and the text of the mail that carries a document.
    pub fn mail(
        document: &Document,
        community: &str,
        language: Option<&'static Language>,
    ) -> (String, String) {
        Language::within(language, || {
            let (title, amount) = (
                format!(
                    "{} {}",
                    translate(kind_name(document.kind), &[]),
                    document.number
                ),
                document.gross(),
            );
            let whose = if amount < Money(0) {
                tr!("in your favour")
            } else {
                tr!("to pay")
            };
            let amount = format!(
                "{} {} {whose}",
                cents(Money(amount.0.abs())),
                document.currency
            );
            let text = tr!(
                "Your document is attached: {title}, with {amount}. It says how that is settled.",
                title = title,
                amount = amount
            );
            let subject = tr!(
                "{title} from {community}",
                title = title,
                community = community
            );
            (
                subject,
                format!("{}\n\n{text}\n\n{community}\n", tr!("Hello,")),
            )
        })
    }
}

fn facts(document: &Document, party: &Party) -> Vec<(String, String)> {
    let dates = || document.lines.iter().flat_map(|it| [it.from, it.to]);
    let facts = [
        (tr!("Number"), Some(document.number.clone())),
        (tr!("Date of issue"), Some(day(document.date))),
        (
            tr!("Period of supply"),
            dates()
                .min()
                .zip(dates().max())
                .map(|(from, to)| days(from, to)),
        ),
        (tr!("Member"), Some(document.household.to_string())),
        (tr!("Member's VAT id"), party.vat_id.clone()),
    ];
    facts
        .into_iter()
        .filter_map(|(label, value)| Some((label, value?)))
        .collect()
}

fn introduction(document: &Document, party: &Party, settings: &InvoicingSettings) -> Vec<String> {
    let self_billing = (document.side == Side::Seller).then(|| {
        tr!("Self-billing: {member} is the supplier, and {community} is the customer, who issues this document as agreed.", member = party.name, community = settings.name)
    });
    let amends = (!document.amends.is_empty()).then(|| {
        tr!("This document amends {numbers}. Each corrected line is taken back and, if anything is still due for it, stated anew.", numbers = document.amends.join(", "))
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
        PaymentMethod::DirectDebit => tr!(
            "We will collect {amount} by SEPA direct debit on {due} from your account {account}, under mandate {mandate} and creditor id {creditor}.",
            amount = amount,
            due = due,
            account = account,
            mandate = party.mandate.as_ref().map_or("", |it| &it.0),
            creditor = settings.creditor_id.as_deref().unwrap_or_default()
        ),
        PaymentMethod::MemberTransfer => tr!(
            "Please transfer {amount} by {due} to {community}, IBAN {iban}, with the reference {reference}.",
            amount = amount,
            due = due,
            reference = reference,
            community = settings.name,
            iban = grouped(&settings.iban)
        ),
        PaymentMethod::ManualPayout if party.iban.is_none() => {
            tr!(
                "We owe you {amount}. Please tell us the account to pay it into.",
                amount = amount
            )
        }
        PaymentMethod::CreditTransfer | PaymentMethod::ManualPayout => {
            tr!(
                "We will transfer {amount} to your account {account} on {due}.",
                amount = amount,
                account = account,
                due = due
            )
        }
        PaymentMethod::SetOff => tr!("Nothing is left to pay."),
    };
    match others {
        [] => how,
        _ => format!(
            "{} {how}",
            tr!(
                "This document is set off against {numbers}.",
                numbers = others.join(", ")
            )
        ),
    }
}

fn item_name(item: &Item, side: Side) -> String {
    let (Item::Line(name) | Item::Fee(name)) = item;
    let kind = LineKind::try_from(name.clone())
        .ok()
        .filter(|_| matches!(item, Item::Line(_)));
    match (kind, side) {
        (Some(LineKind::SharedIn), _) => tr!("Electricity from the community"),
        (Some(LineKind::SharedOut), _) | (Some(LineKind::Energy), Side::Seller) => {
            tr!("Electricity supplied to the community")
        }
        (Some(LineKind::Energy), Side::Buyer) => tr!("Electricity"),
        (Some(LineKind::CommunityPeak), _) => tr!("Share of the charge on the community's peak"),
        (Some(LineKind::Penalty), _) => tr!("Charge for leaving the plan"),
        (Some(LineKind::Residual), _) => tr!("Share of the community's remaining cost"),
        (Some(LineKind::Trades), _) => tr!("Flexibility trades"),
        (Some(other), _) => translate(other.title(), &[]),
        (None, _) => name.clone(),
    }
}

fn address<'a>(name: &'a str, address: &'a str) -> impl Iterator<Item = String> + 'a {
    let lines = address
        .split([',', '\n'])
        .map(str::trim)
        .filter(|it| !it.is_empty());
    [name].into_iter().chain(lines).map(str::to_owned)
}

fn cents(amount: Money) -> String {
    number(crate::numbers::cents(amount))
}

fn decimal(value: i64, places: u32, least: usize) -> String {
    number(crate::numbers::decimal(value, places, least))
}

fn day(day: Date) -> String {
    date(day, "%-d %b %Y")
}

fn days(from: Date, to: Date) -> String {
    if from == to {
        day(from)
    } else {
        tr!("{from} to {to}", from = day(from), to = day(to))
    }
}
