//! SEPA files: pain.008.001.08 for direct debits, and pain.001.001.09 for credit transfers.

use std::collections::BTreeMap;

use jiff::Timestamp;
use quick_xml::escape::escape;
use wattcommons_model::Money;
use wattcommons_protocol::{Document, PaymentMethod};

use crate::accounts::{is_in_eea, is_sepa_character};
use crate::details::town_and_country;
use crate::numbers::cents;
use crate::{Drafts, InvoicingSettings, Party};

/// An XML element, with its text or its children.
enum Element {
    Text(&'static str, String),
    Euros(Money),
    Parent(&'static str, Vec<Element>),
}

/// Returns the file of the drafts' payments by `method`, or `None` if there is none. `id` must be
/// the same only for the same payments, since a bank knows a repeated file by it.
pub fn sepa_file(
    drafts: &Drafts,
    method: PaymentMethod,
    settings: &InvoicingSettings,
    (id, now): (&str, Timestamp),
) -> Option<String> {
    let mut payments: BTreeMap<&str, Vec<&Document>> = BTreeMap::new();
    for document in drafts
        .documents
        .iter()
        .filter(|it| it.payment.method == method)
    {
        payments
            .entry(&document.payment.reference)
            .or_default()
            .push(document);
    }
    let (is_debit, due) = (
        method == PaymentMethod::DirectDebit,
        payments.values().next()?[0].payment.due,
    );
    let sum = Money(
        payments
            .values()
            .map(|it| it[0].payment.amount.0.abs())
            .sum(),
    );
    let totals = || [text("NbOfTxs", payments.len()), text("CtrlSum", cents(sum))];
    let mut header = vec![
        text("MsgId", id),
        text("CreDtTm", now.strftime("%Y-%m-%dT%H:%M:%SZ")),
    ];
    header.extend(totals());
    header.push(text("InitgPty/Nm", plain(&settings.name, 70)));

    let mut batch = vec![
        text("PmtInfId", id),
        text("PmtMtd", if is_debit { "DD" } else { "TRF" }),
    ];
    batch.extend(totals());
    let (name, level) = (plain(&settings.name, 70), text("SvcLvl/Cd", "SEPA"));
    let (root, schema) = if is_debit {
        let scheme = vec![
            text("Id", settings.creditor_id.as_ref()?),
            text("SchmeNm/Prtry", "SEPA"),
        ];
        batch.extend([
            Element::Parent(
                "PmtTpInf",
                vec![level, text("LclInstrm/Cd", "CORE"), text("SeqTp", "RCUR")],
            ),
            text("ReqdColltnDt", due),
            text("Cdtr/Nm", name),
            text("CdtrAcct/Id/IBAN", &settings.iban),
            bank("CdtrAgt/FinInstnId", settings.bic.as_deref()),
            text("ChrgBr", "SLEV"),
            Element::Parent("CdtrSchmeId/Id/PrvtId/Othr", scheme),
        ]);
        ("CstmrDrctDbtInitn", "pain.008.001.08")
    } else {
        batch.extend([
            Element::Parent("PmtTpInf", vec![level]),
            text("ReqdExctnDt/Dt", due),
            text("Dbtr/Nm", name),
            text("DbtrAcct/Id/IBAN", &settings.iban),
            bank("DbtrAgt/FinInstnId", settings.bic.as_deref()),
            text("ChrgBr", "SLEV"),
        ]);
        ("CstmrCdtTrfInitn", "pain.001.001.09")
    };
    for documents in payments.values() {
        let party = &drafts.parties[&(documents[0].household.clone(), documents[0].membership)];
        batch.push(transaction(documents, party, settings)?);
    }
    let mut xml = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<Document xmlns=\"urn:iso:std:iso:20022:tech:xsd:{schema}\">\n"
    );
    let parts = vec![
        Element::Parent("GrpHdr", header),
        Element::Parent("PmtInf", batch),
    ];
    Element::Parent(root, parts).write(&mut xml, 1);
    Some(xml + "</Document>\n")
}

fn transaction(
    documents: &[&Document],
    party: &Party,
    settings: &InvoicingSettings,
) -> Option<Element> {
    let (payment, iban) = (&documents[0].payment, party.iban.as_ref()?);
    let numbers: Vec<&str> = documents.iter().map(|it| it.number.as_str()).collect();
    let purpose = text(
        "RmtInf/Ustrd",
        plain(&format!("{} {}", numbers.join(", "), settings.name), 140),
    );
    let (id, amount) = (
        text("PmtId/EndToEndId", &payment.reference),
        Element::Euros(payment.amount),
    );
    let mut person = vec![text("Nm", plain(&party.name, 70))];
    if let Some((street, town, country)) =
        town_and_country(&party.address).filter(|_| !is_in_eea(iban))
    {
        let address = vec![
            text("TwnNm", plain(town, 35)),
            text("Ctry", country),
            text("AdrLine", plain(street, 70)),
        ];
        person.push(Element::Parent("PstlAdr", address));
    }
    if payment.method != PaymentMethod::DirectDebit {
        let parts = vec![
            id,
            Element::Parent("Amt", vec![amount]),
            Element::Parent("Cdtr", person),
            text("CdtrAcct/Id/IBAN", iban),
            purpose,
        ];
        return Some(Element::Parent("CdtTrfTxInf", parts));
    }
    let (mandate, signed) = party.mandate.as_ref()?;
    let parts = vec![
        id,
        amount,
        Element::Parent(
            "DrctDbtTx/MndtRltdInf",
            vec![text("MndtId", mandate), text("DtOfSgntr", signed)],
        ),
        bank("DbtrAgt/FinInstnId", None),
        Element::Parent("Dbtr", person),
        text("DbtrAcct/Id/IBAN", iban),
        purpose,
    ];
    Some(Element::Parent("DrctDbtTxInf", parts))
}

fn bank(path: &'static str, bic: Option<&str>) -> Element {
    let id = bic.map_or_else(|| text("Othr/Id", "NOTPROVIDED"), |bic| text("BICFI", bic));
    Element::Parent(path, vec![id])
}

/// Makes an element. A `path` with slashes nests it.
fn text(path: &'static str, value: impl ToString) -> Element {
    Element::Text(path, value.to_string())
}

/// Spells a text in the characters that every bank takes, and cuts it to `most`.
fn plain(text: &str, most: usize) -> String {
    let ascii = deunicode::deunicode(text).replace('&', "+");
    let words = ascii
        .split(|it| it == ' ' || !is_sepa_character(it))
        .filter(|it| !it.is_empty());
    let mut plain = words.collect::<Vec<_>>().join(" ");
    plain.truncate(most);
    if plain.is_empty() {
        "?".into()
    } else {
        plain.trim_end().into()
    }
}

impl Element {
    fn write(&self, xml: &mut String, depth: usize) {
        let indent = "  ".repeat(depth);
        let tags = |path: &str| -> (String, String) {
            let open = path.split('/').map(|it| format!("<{it}>")).collect();
            (
                open,
                path.rsplit('/').map(|it| format!("</{it}>")).collect(),
            )
        };
        match self {
            Self::Text(path, value) => {
                let (open, close) = tags(path);
                *xml += &format!("{indent}{open}{}{close}\n", escape(value));
            }
            Self::Euros(amount) => {
                *xml += &format!(
                    "{indent}<InstdAmt Ccy=\"EUR\">{}</InstdAmt>\n",
                    cents(Money(amount.0.abs()))
                );
            }
            Self::Parent(path, children) => {
                let (open, close) = tags(path);
                *xml += &format!("{indent}{open}\n");
                children.iter().for_each(|it| it.write(xml, depth + 1));
                *xml += &format!("{indent}{close}\n");
            }
        }
    }
}
