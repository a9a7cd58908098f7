//! The outcome of a change, with the documents and bank files that it touches.

use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_books::{ChangeReport, Ledger, LedgerState};
use wattcommons_invoicing::IssuedRun;
use wattcommons_model::schema::DateText;
use wattcommons_model::{HouseholdId, MemberNumber, Money};
use wattcommons_protocol::{Document, DocumentKind, MailState, PaymentMethod, PaymentState};

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
pub struct ChangeOutcome {
    #[serde(flatten)]
    pub report: ChangeReport,
    /// The documents that are issued, marked or mailed.
    pub documents: Vec<DocumentRow>,
    pub bank_files: Vec<BankFileRow>,
    /// The number of the run that issued the documents.
    pub run: Option<usize>,
    /// Sentences on each mail that did not go out.
    pub failures: Vec<String>,
}

/// A document. Its amounts are positive when the member pays.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub struct DocumentRow {
    pub number: String,
    pub kind: DocumentKind,
    pub household: HouseholdId,
    pub membership: MemberNumber,
    #[schemars(with = "DateText")]
    pub date: Date,
    pub currency: String,
    pub net: f64,
    pub vat: f64,
    pub gross: f64,
    pub amends: Vec<String>,
    pub payment: PaymentMethod,
    #[schemars(with = "DateText")]
    pub due: Date,
    pub state: PaymentState,
    /// `null` if it has not been mailed.
    pub mail: Option<MailState>,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub struct BankFileRow {
    pub name: String,
    pub method: PaymentMethod,
    pub payments: usize,
    pub sum: f64,
    /// How many of its documents are not marked as paid or returned.
    pub unmarked: usize,
}

impl ChangeOutcome {
    pub fn of(report: ChangeReport) -> Self {
        Self {
            report,
            ..Self::default()
        }
    }
}

impl DocumentRow {
    pub fn matches(&self, only_open: bool, home: Option<&HouseholdId>) -> bool {
        (!only_open || self.state != PaymentState::Paid)
            && home.is_none_or(|id| self.household == *id)
    }

    pub fn of(document: &Document, ledger: &Ledger, state: &LedgerState) -> Self {
        Self {
            number: document.number.clone(),
            kind: document.kind,
            household: document.household.clone(),
            membership: document.membership,
            date: document.date,
            currency: document.currency.clone(),
            net: document.net.to_f64(),
            vat: document.vat.to_f64(),
            gross: document.gross().to_f64(),
            amends: document.amends.clone(),
            payment: document.payment.method,
            due: document.payment.due,
            state: state.payment(document),
            mail: ledger.mail.get(&document.number).copied(),
        }
    }
}

impl BankFileRow {
    pub(crate) fn all(ledger: &Ledger, state: &LedgerState, run: &IssuedRun) -> Vec<Self> {
        let rows = run.bank_files.iter().map(|file| {
            let documents = || ledger.invoices.paid_by(run, file);
            Self {
                name: file.name.clone(),
                method: file.method,
                payments: documents()
                    .filter(|it| it.payment.reference == it.number)
                    .count(),
                sum: documents()
                    .map(Document::gross)
                    .sum::<Money>()
                    .to_f64()
                    .abs(),
                unmarked: documents()
                    .filter(|it| state.payment(it) == PaymentState::Open)
                    .count(),
            }
        });
        rows.collect()
    }
}
