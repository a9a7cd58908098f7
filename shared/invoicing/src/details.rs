//! A member's name, address and bank details, as written and as checked.

mod file;

use jiff::civil::Date;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wattcommons_language::Language;
use wattcommons_protocol::VatRule;

use crate::accounts::{check_email, check_iban, check_mandate, is_in_eea, is_in_sepa};
use crate::numbers::vat_rate;
pub use file::{MemberTable, MemberTableRow, MembersFile};

const MOST_CHARACTERS: usize = 200;

/// A member's details as they were written. An empty text is one that was not given.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct MemberDetails {
    pub name: String,
    /// The postal address, with commas between its lines.
    pub address: String,
    pub email: String,
    pub iban: String,
    /// The id of the member's SEPA mandate.
    pub mandate: String,
    pub mandate_date: String,
    pub vat_id: String,
    /// The VAT on what the member sells: a percentage, `reverse-charge`, or by default `exempt`.
    pub vat_percent: String,
    /// The VAT on what the member buys, if it is not the community's: a percentage or `reverse-charge`.
    pub invoice_vat_percent: String,
    /// The language of the member's documents, such as `de`, if it is not the community's.
    pub language: String,
}

/// A member's checked details.
#[derive(Clone)]
pub struct Party {
    pub name: String,
    pub address: String,
    pub email: Option<String>,
    pub iban: Option<String>,
    /// The mandate's id, and the day on which it was signed.
    pub mandate: Option<(String, Date)>,
    pub vat_id: Option<String>,
    pub selling_vat: VatRule,
    pub buying_vat: Option<VatRule>,
    pub language: Option<&'static Language>,
}

impl MemberDetails {
    /// Returns each field with its name, which is also its column in the members' file.
    pub fn fields(&mut self) -> [(&'static str, &mut String); 10] {
        [
            ("name", &mut self.name),
            ("address", &mut self.address),
            ("email", &mut self.email),
            ("iban", &mut self.iban),
            ("mandate", &mut self.mandate),
            ("mandate_date", &mut self.mandate_date),
            ("vat_id", &mut self.vat_id),
            ("vat_percent", &mut self.vat_percent),
            ("invoice_vat_percent", &mut self.invoice_vat_percent),
            ("language", &mut self.language),
        ]
    }

    /// Returns the checked details, or a sentence on each field that is wrong.
    pub fn check(&self, today: Date) -> Result<Party, Vec<String>> {
        let mut found = Problems::default();
        let name = found.read("name", &self.name, |it| Ok(it.to_owned()));
        let address = found.read("address", &self.address.replace('\n', ", "), |it| {
            Ok(it.to_owned())
        });
        let iban = found.read("iban", &self.iban, check_iban);
        let mandate = found.read("mandate", &self.mandate, check_mandate);
        let signed = found.read("mandate_date", &self.mandate_date, |it| {
            signing_date(it, today)
        });
        let selling_vat = found.read("vat_percent", &self.vat_percent, |it| {
            match it.to_lowercase().as_str() {
                "exempt" => Ok(VatRule::Exempt),
                other => vat_rule(other),
            }
        });
        let party = Party {
            name: name.unwrap_or_default(),
            address: address.unwrap_or_default(),
            email: found.read("email", &self.email, check_email),
            vat_id: found.read("vat_id", &self.vat_id, |it| Ok(it.to_owned())),
            buying_vat: found.read("invoice_vat_percent", &self.invoice_vat_percent, |it| {
                vat_rule(&it.to_lowercase())
            }),
            language: found.read("language", &self.language, check_language),
            selling_vat: selling_vat.unwrap_or(VatRule::Exempt),
            mandate: mandate.zip(signed),
            iban,
        };
        let has_mandate = !self.mandate.trim().is_empty();
        let needs_id = party.selling_vat != VatRule::Exempt
            || party.buying_vat == Some(VatRule::ReverseCharge);
        for (is_needed, field, text, why) in [
            (true, "name", &self.name, "an invoice must have it"),
            (true, "address", &self.address, "an invoice must have it"),
            (
                has_mandate,
                "mandate_date",
                &self.mandate_date,
                "a direct debit needs the day on which the mandate was signed",
            ),
            (
                has_mandate,
                "iban",
                &self.iban,
                "the mandate needs an account",
            ),
            (
                !self.mandate_date.trim().is_empty(),
                "mandate",
                &self.mandate,
                "a mandate's date is given",
            ),
            (
                needs_id,
                "vat_id",
                &self.vat_id,
                "a member who is liable for VAT needs one",
            ),
        ] {
            if is_needed && text.trim().is_empty() {
                found.0.push(format!("`{field}` is missing, and {why}"));
            }
        }
        let is_abroad = |iban: &str| is_in_sepa(iban) && !is_in_eea(iban);
        if has_mandate
            && party.iban.as_deref().is_some_and(is_abroad)
            && town_and_country(&party.address).is_none()
        {
            found.0.push("`address` must end with the town and the country's two letters, such as \"8001 Zurich, CH\", for a debit outside the EEA".into());
        }
        match found.0.is_empty() {
            true => Ok(party),
            false => Err(found.0),
        }
    }
}

/// Splits "street, town, CC" into its three parts.
pub(crate) fn town_and_country(address: &str) -> Option<(&str, &str, &str)> {
    let (rest, country) = address.rsplit_once(',')?;
    let ((street, town), country) = (rest.rsplit_once(',')?, country.trim());
    let is_code = country.len() == 2 && country.bytes().all(|it| it.is_ascii_uppercase());
    is_code.then_some((street.trim(), town.trim(), country))
}

#[derive(Default)]
struct Problems(Vec<String>);

impl Problems {
    /// Reads a field with its spaces made single. Returns `None` if it is empty or wrong.
    fn read<T>(
        &mut self,
        field: &str,
        text: &str,
        read: impl FnOnce(&str) -> Result<T, String>,
    ) -> Option<T> {
        let words = text.split(|it: char| it.is_whitespace() || it.is_control());
        let text = words
            .filter(|it| !it.is_empty())
            .collect::<Vec<_>>()
            .join(" ");
        let result = match text.chars().count() {
            0 => return None,
            1..=MOST_CHARACTERS => read(&text),
            _ => Err(format!("is longer than {MOST_CHARACTERS} characters")),
        };
        result
            .map_err(|problem| self.0.push(format!("`{field}` {problem}")))
            .ok()
    }
}

/// Reads a date in a table. A workbook's comes with a time. One with slashes is refused, since its order is not known.
pub fn read_date(text: &str) -> Result<Date, String> {
    let day = text.split([' ', 'T']).next().unwrap_or_default();
    let read = ["%Y-%m-%d", "%d.%m.%Y"]
        .iter()
        .find_map(|format| Date::strptime(format, day).ok());
    read.filter(|it| (1900..=2999).contains(&it.year()))
        .ok_or_else(|| "must be a date such as 2026-05-31 or 31.05.2026".into())
}

pub fn check_language(text: &str) -> Result<&'static Language, String> {
    let codes = || Vec::from_iter(Language::all().iter().map(|it| it.code)).join(", ");
    Language::named(text).ok_or_else(|| format!("must be one of {}", codes()))
}

fn signing_date(text: &str, today: Date) -> Result<Date, String> {
    Some(read_date(text)?)
        .filter(|it| *it <= today)
        .ok_or_else(|| "lies in the future".into())
}

fn vat_rule(text: &str) -> Result<VatRule, String> {
    if text.replace(' ', "-") == "reverse-charge" {
        return Ok(VatRule::ReverseCharge);
    }
    let percent = text
        .trim_end_matches(['%', ' '])
        .replace(',', ".")
        .parse()
        .ok();
    // A spreadsheet keeps 20% as 0.2.
    let percent = percent.filter(|it: &f64| *it == 0.0 || *it >= 1.0);
    percent
        .and_then(vat_rate)
        .ok_or_else(|| "must be a percentage such as 20, or reverse-charge".into())
}
