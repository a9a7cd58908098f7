//! The community's own side of its documents, from the `[invoicing]` table.

use std::path::PathBuf;

use wattcommons_language::Language;
use wattcommons_protocol::{Fee, VatRule};

#[derive(Clone, Debug)]
pub struct InvoicingSettings {
    pub name: String,
    pub address: String,
    pub vat_id: Option<String>,
    pub iban: String,
    pub bic: Option<String>,
    /// Without one, nobody is debited.
    pub creditor_id: Option<String>,
    pub vat_rule: VatRule,
    /// The ground that is printed if the community charges no VAT.
    pub vat_exemption: Option<String>,
    /// The ground that is printed for a producer who charges none.
    pub producer_exemption: Option<String>,
    /// What a document's number starts with, before the year.
    pub prefix: String,
    pub payment_days: u32,
    /// Whether a member's documents of one run are set off, and settled by one payment.
    pub net_payments: bool,
    pub footer: Option<String>,
    /// The language of documents, for a member who has none of their own.
    pub language: Option<&'static Language>,
    pub fees: Vec<Fee>,
    pub members: Option<PathBuf>,
    pub mail: Option<MailSettings>,
}

#[derive(Clone, Debug)]
pub struct MailSettings {
    /// An `smtp://` or `smtps://` address.
    pub server: String,
    pub from: String,
    /// The user, and the file that holds the password.
    pub login: Option<(String, PathBuf)>,
    /// A certificate authority to trust beside the public ones.
    pub ca_file: Option<PathBuf>,
}
