//! Checks of bank and mail addresses. An error is the rest of a sentence that starts with the field's
//! name. It never repeats the value, because errors may reach a log.

use email_address::{EmailAddress, Options};
use iban::{Iban, IbanLike};

/// The countries of SEPA in the European Economic Area, by the start of their IBANs.
const EEA: &str =
    "AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IS IT LI LT LU LV MT NL NO PL PT RO SE SI SK";
/// The other countries of SEPA, for which banks want the payer's address.
const BEYOND_EEA: &str = "AD AL CH GB GI MC MD ME MK RS SM VA";

/// Returns an IBAN in its electronic form.
pub fn check_iban(text: &str) -> Result<String, String> {
    let iban = compact(text).parse::<Iban>();
    iban.map(|it| it.electronic_str().to_owned())
        .map_err(|_| "is not a valid IBAN: its length or its check digits are wrong. Look for a typing mistake".into())
}

pub(crate) fn is_in_sepa(iban: &str) -> bool {
    is_in_eea(iban) || BEYOND_EEA.split(' ').any(|it| iban.starts_with(it))
}

pub(crate) fn is_in_eea(iban: &str) -> bool {
    EEA.split(' ').any(|it| iban.starts_with(it))
}

/// Returns a SEPA creditor id without spaces. Its check digits cover the national id and the country.
pub fn check_creditor_id(text: &str) -> Result<String, String> {
    let id = compact(text);
    let is_plain = (8..=35).contains(&id.len()) && id.bytes().all(|it| it.is_ascii_alphanumeric());
    let remainder = || {
        let digits = id[7..]
            .chars()
            .chain(id[..4].chars())
            .filter_map(|it| it.to_digit(36));
        digits.fold(0, |sum, it| (sum * if it > 9 { 100 } else { 10 } + it) % 97)
    };
    match is_plain && remainder() == 1 {
        true => Ok(id),
        false => Err("is not a valid SEPA creditor id: its check digits are wrong. Look for a typing mistake".into()),
    }
}

pub fn check_email(text: &str) -> Result<String, String> {
    let options = Options::default()
        .without_display_text()
        .without_domain_literal();
    match EmailAddress::parse_with_options(text, options) {
        Ok(_) if !text.contains(|it: char| it.is_whitespace() || it == '"') => Ok(text.to_owned()),
        _ => Err("must be one plain address, such as member@example.org".into()),
    }
}

/// Whether banks allow a character in a SEPA file.
pub(crate) fn is_sepa_character(mark: char) -> bool {
    mark.is_ascii_alphanumeric() || " /-?:().,'+".contains(mark)
}

pub(crate) fn check_mandate(text: &str) -> Result<String, String> {
    let is_sound = text.len() <= 35
        && text.chars().all(is_sepa_character)
        && !(text.starts_with('/') || text.ends_with('/') || text.contains("//"));
    is_sound.then(|| text.to_owned()).ok_or_else(|| {
        "must be at most 35 letters, digits, spaces or /-?:().,'+ with no accents, no // and no / at either end".into()
    })
}

/// Writes an IBAN in groups of four.
pub(crate) fn grouped(iban: &str) -> String {
    let groups = iban.as_bytes().chunks(4).map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(" ")
}

/// Writes a member's IBAN with all but its ends hidden, since a document travels by mail.
pub(crate) fn masked(iban: &str) -> String {
    format!("{} … {}", &iban[..4], &iban[iban.len() - 4..])
}

fn compact(text: &str) -> String {
    text.split_whitespace().collect::<String>().to_uppercase()
}
