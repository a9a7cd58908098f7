//! Drafts the documents that bring what was invoiced up to what is due.
//!
//! A correction takes the old line back and states the new one. So each line can be checked with a
//! calculator, and a member's documents always add up to the bills as rounded once.

use std::collections::{BTreeMap, BTreeSet};

use jiff::ToSpan;
use jiff::civil::{Date, Weekday};
use wattcommons_model::Money;
use wattcommons_protocol::{
    Document, DocumentKind, DocumentLine, Hash, Payment, PaymentMethod, Side, VatRule,
};

use crate::accounts::is_in_sepa;
use crate::numbers::vat_on;
use crate::{Account, InvoiceBook, InvoicingSettings, Party, PeriodLines, account_name};

/// The most that a SEPA payment may carry.
const MOST: Money = Money(999_999_999_990_000);

pub struct DraftRequest<'a> {
    pub book: &'a InvoiceBook,
    pub settings: &'a InvoicingSettings,
    /// The lines that are due for each period, by its first day.
    pub due: &'a BTreeMap<Date, PeriodLines>,
    pub currency: &'a str,
    pub date: Date,
    /// The year of the numbers' series.
    pub year: i16,
    /// Returns a member's checked details, or sentences on what is wrong with them.
    pub party: &'a dyn Fn(&Account) -> Result<Party, Vec<String>>,
}

/// Numbered documents with no PDF yet, and their recipients.
#[derive(Default)]
pub struct Drafts {
    pub documents: Vec<Document>,
    pub parties: BTreeMap<Account, Party>,
}

/// One member's changed lines on one side of one period.
#[derive(Default)]
struct Difference {
    lines: Vec<DocumentLine>,
    amends: BTreeSet<String>,
    /// The VAT of the period's first document, which its corrections keep.
    vat_rule: Option<VatRule>,
}

/// Returns the documents, or every problem that keeps one from being issued.
pub fn draft(request: &DraftRequest<'_>) -> Result<Drafts, Vec<String>> {
    let (mut drafts, mut problems) = (Drafts::default(), Vec::new());
    let series = format!("{}{}", request.settings.prefix, request.year);
    for (account, differences) in differences(request) {
        let party = match (request.party)(&account) {
            Ok(party) => party,
            Err(found) => {
                problems.extend(found);
                continue;
            }
        };
        let first = drafts.documents.len();
        for (side, vat_rule, difference) in joined(differences, &party, request.settings) {
            let number = request.book.number_after(&series, drafts.documents.len());
            drafts.documents.push(document(
                request,
                &account,
                number,
                (side, vat_rule),
                difference,
            ));
        }
        let own = &mut drafts.documents[first..];
        let size = if request.settings.net_payments {
            own.len()
        } else {
            1
        };
        own.chunks_mut(size)
            .for_each(|group| settle(group, &party, request));
        if own
            .iter()
            .any(|it| it.gross().0.abs().max(it.payment.amount.0.abs()) > MOST.0)
        {
            problems.push(format!(
                "{} comes to a billion or more: check its readings and the prices",
                account_name(&account)
            ));
        }
        drafts.parties.insert(account, party);
    }
    match problems.is_empty() {
        true => Ok(drafts),
        false => Err(problems),
    }
}

type Differences = BTreeMap<(Side, Date), Difference>;

fn differences(request: &DraftRequest<'_>) -> BTreeMap<Account, Differences> {
    let mut all: BTreeMap<Account, Differences> = BTreeMap::new();
    for (period, due) in request.due {
        let (standing, mut firsts) = (request.book.standing(*period), BTreeMap::new());
        for (_, it) in request.book.lines_of(*period) {
            firsts
                .entry((&it.household, it.membership, it.side))
                .or_insert(it);
        }
        for key in standing.keys().chain(due.keys()).collect::<BTreeSet<_>>() {
            let (old, new, (account, side, _)) = (standing.get(key), due.get(key), key);
            if old.map(|it| it.0.amount) == new.map(|it| it.amount) {
                continue;
            }
            let difference = all
                .entry(account.clone())
                .or_default()
                .entry((*side, *period))
                .or_default();
            let first = firsts.get(&(&account.0, account.1, *side)).copied();
            difference.vat_rule = first.map(|it| it.vat_rule);
            difference
                .amends
                .extend(old.map(|it| it.1).or(first).map(|it| it.number.clone()));
            difference
                .lines
                .extend(old.map(|(line, document)| DocumentLine {
                    quantity: -line.quantity,
                    amount: -line.amount,
                    reverses: Some(document.number.clone()),
                    ..(*line).clone()
                }));
            difference.lines.extend(new.cloned());
        }
    }
    all
}

/// Puts a member's differences on one document for each side and kind of VAT. A joined difference keeps
/// its `vat_rule` only if it holds nothing but corrections.
fn joined(
    differences: Differences,
    party: &Party,
    settings: &InvoicingSettings,
) -> Vec<(Side, VatRule, Difference)> {
    let mut documents: BTreeMap<(Side, VatRule), Difference> = BTreeMap::new();
    for ((side, _), difference) in differences {
        let vat_rule = difference.vat_rule.unwrap_or(match side {
            Side::Buyer => party.buying_vat.unwrap_or(settings.vat_rule),
            Side::Seller => party.selling_vat,
        });
        let whole = documents
            .entry((side, vat_rule))
            .or_insert_with(|| Difference {
                vat_rule: difference.vat_rule,
                ..Difference::default()
            });
        whole.vat_rule = whole.vat_rule.and(difference.vat_rule);
        whole.lines.extend(difference.lines);
        whole.amends.extend(difference.amends);
    }
    documents
        .into_iter()
        .map(|((side, rule), it)| (side, rule, it))
        .collect()
}

fn document(
    request: &DraftRequest<'_>,
    (household, membership): &Account,
    number: String,
    (side, vat_rule): (Side, VatRule),
    difference: Difference,
) -> Document {
    let net: Money = difference.lines.iter().map(|it| it.amount).sum();
    let only_corrects = difference.vat_rule.is_some();
    let kind = match side {
        Side::Buyer if only_corrects && net < Money(0) => DocumentKind::CreditNote,
        Side::Seller if only_corrects && net > Money(0) => DocumentKind::CreditNote,
        Side::Buyer => DocumentKind::Invoice,
        Side::Seller => DocumentKind::SelfBilling,
    };
    Document {
        payment: Payment {
            reference: number.clone(),
            method: PaymentMethod::SetOff,
            amount: Money(0),
            due: banking_day(
                request
                    .date
                    .saturating_add(i64::from(request.settings.payment_days).days()),
            ),
        },
        number,
        kind,
        household: household.clone(),
        membership: *membership,
        side,
        date: request.date,
        currency: request.currency.to_owned(),
        lines: difference.lines,
        amends: difference.amends.into_iter().collect(),
        vat_rule,
        net,
        vat: vat_on(net, vat_rule),
        file: Hash::default(),
    }
}

/// Gives a group of one member's documents their common payment.
fn settle(group: &mut [Document], party: &Party, request: &DraftRequest<'_>) {
    let amount: Money = group.iter().map(Document::gross).sum();
    let has_sepa = request.currency == "EUR"
        && is_in_sepa(&request.settings.iban)
        && party.iban.as_deref().is_some_and(is_in_sepa);
    let may_debit = has_sepa && party.mandate.is_some() && request.settings.creditor_id.is_some();
    let method = match amount.0.signum() {
        0 => PaymentMethod::SetOff,
        1 if may_debit => PaymentMethod::DirectDebit,
        1 => PaymentMethod::MemberTransfer,
        _ if has_sepa => PaymentMethod::CreditTransfer,
        _ => PaymentMethod::ManualPayout,
    };
    let payment = Payment {
        method,
        amount,
        ..group[0].payment.clone()
    };
    group.iter_mut().for_each(|it| it.payment = payment.clone());
}

fn banking_day(date: Date) -> Date {
    let ahead = match date.weekday() {
        Weekday::Saturday => 2,
        Weekday::Sunday => 1,
        _ => 0,
    };
    date.saturating_add(ahead.days())
}
