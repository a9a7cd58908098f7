//! The `[invoicing]` table.

use wattcommons_invoicing::{
    InvoicingSettings, MailSettings, check_creditor_id, check_email, check_iban, check_language,
    vat_rate,
};
use wattcommons_model::{HouseholdId, Money};
use wattcommons_protocol::{Fee, VatRule};

use crate::error::InputError;
use crate::table::{TomlTable, TomlValue};

const KEYS: &[&str] = &[
    "name",
    "address",
    "vat_id",
    "iban",
    "bic",
    "creditor_id",
    "vat_percent",
    "vat_exemption",
    "producer_exemption",
    "prefix",
    "payment_days",
    "net_payments",
    "footer",
    "language",
    "fee",
    "members",
    "mail",
];
const DEFAULT_PAYMENT_DAYS: u32 = 14;
const MOST_FEES: usize = 20;

pub(crate) fn read(value: TomlValue<'_>) -> Result<InvoicingSettings, InputError> {
    let table = value.table("a table headed [invoicing]")?.with_keys(KEYS)?;
    let text = |key, most| table.optional(key, |it| words(it, most));
    let (vat_id, vat_exemption) = (text("vat_id", 40)?, text("vat_exemption", 500)?);
    let vat_rule = match vat_exemption {
        Some(_) => {
            table.refuse(
                "vat_percent",
                "contradicts `vat_exemption`: keep one of the two",
            )?;
            VatRule::Exempt
        }
        None => {
            let percent = table.need(
                "vat_percent",
                "20, or give the ground for charging none in `vat_exemption`",
            )?;
            table.need("vat_id", "\"ATU12345675\"")?;
            let rate =
                vat_rate(percent.number()?).filter(|it| !matches!(it, VatRule::Rate(1..100)));
            rate.ok_or_else(|| percent.expected("a percentage such as 20"))?
        }
    };
    let shaped = |key, wanted: &str, fits: fn(&str) -> bool| {
        table.optional(key, |it| {
            Some(it.text()?.to_owned())
                .filter(|text| fits(text))
                .ok_or_else(|| it.expected(wanted))
        })
    };
    let payment_days = table.optional("payment_days", |it| {
        Some(it.whole()?)
            .filter(|days| (2..=90).contains(days))
            .ok_or_else(|| it.expected("from 2 to 90"))
    })?;
    Ok(InvoicingSettings {
        name: words(table.need("name", "\"Elm Street Energy Community\"")?, 200)?,
        address: words(
            table.need("address", "\"1 Elm Street, 1010 Vienna, AT\"")?,
            200,
        )?,
        iban: checked(
            table.need("iban", "\"AT61 1904 3002 3457 3201\"")?,
            check_iban,
        )?,
        bic: shaped("bic", "8 or 11 capitals and digits", is_bic)?,
        creditor_id: table.optional("creditor_id", |it| checked(it, check_creditor_id))?,
        producer_exemption: text("producer_exemption", 500)?,
        prefix: shaped(
            "prefix",
            "at most 12 letters, digits or hyphens, and start with a letter",
            is_prefix,
        )?
        .unwrap_or_default(),
        payment_days: payment_days.unwrap_or(DEFAULT_PAYMENT_DAYS),
        net_payments: table
            .optional("net_payments", TomlValue::flag)?
            .unwrap_or(false),
        footer: text("footer", 1_000)?,
        language: table.optional("language", |it| {
            check_language(it.text()?).map_err(|problem| it.fault(problem))
        })?,
        fees: table.optional("fee", fees)?.unwrap_or_default(),
        members: table.optional("members", TomlValue::path)?,
        mail: table.optional("mail", |it| {
            mail(&it.table("a table headed [invoicing.mail]")?.with_keys(&[
                "server",
                "from",
                "user",
                "password_file",
                "ca_file",
            ])?)
        })?,
        vat_id,
        vat_exemption,
        vat_rule,
    })
}

fn fees(list: TomlValue<'_>) -> Result<Vec<Fee>, InputError> {
    let mut fees: Vec<Fee> = Vec::new();
    for item in list.items("a list of tables, each headed [[invoicing.fee]]")? {
        let table = item
            .table("a table headed [[invoicing.fee]]")?
            .with_keys(&["name", "per_month", "homes"])?;
        let (written, amount) = (
            table.need("name", "\"Membership fee\"")?,
            table.need("per_month", "1.50")?,
        );
        let name = words(written, 100)?;
        if fees.iter().any(|it| it.name == name) || fees.len() == MOST_FEES {
            return Err(written.fault(format_args!(
                "must differ from the other fees' names, and there may be {MOST_FEES} fees"
            )));
        }
        let per_month = Some(amount.number()?)
            .filter(|it| it.abs() <= 1e6)
            .and_then(Money::from_f64);
        let home = |it: TomlValue<'_>| {
            it.label()?
                .parse::<HouseholdId>()
                .map_err(|cause| it.fault(cause.problem))
        };
        fees.push(Fee {
            name,
            per_month: per_month
                .ok_or_else(|| amount.expected("an amount of at most a million"))?,
            homes: table.optional("homes", |it| {
                it.items("a list of homes' ids")?.map(home).collect()
            })?,
        });
    }
    Ok(fees)
}

fn mail(table: &TomlTable<'_>) -> Result<MailSettings, InputError> {
    let server = table.need("server", "\"smtp://mail.example.org:587\"")?;
    let address = server.text()?;
    if !["smtp://", "smtps://"]
        .iter()
        .any(|it| address.starts_with(it))
        || address.contains('@')
    {
        return Err(
            server.fault("must be smtp://HOST:PORT or smtps://HOST:PORT, with no password in it")
        );
    }
    let login = match table.get("user").or(table.get("password_file")) {
        None => None,
        Some(_) => Some((
            table
                .need("user", "\"billing@example.org\"")?
                .text()?
                .to_owned(),
            table.need("password_file", "\"smtp.password\"")?.path()?,
        )),
    };
    Ok(MailSettings {
        server: address.to_owned(),
        from: checked(table.need("from", "\"billing@example.org\"")?, check_email)?,
        ca_file: table.optional("ca_file", TomlValue::path)?,
        login,
    })
}

fn words(value: TomlValue<'_>, most: usize) -> Result<String, InputError> {
    let text = value.text()?.trim();
    match (1..=most).contains(&text.chars().count()) {
        true => Ok(text.to_owned()),
        false => Err(value.fault(format_args!("must have 1 to {most} characters"))),
    }
}

fn checked(
    value: TomlValue<'_>,
    check: fn(&str) -> Result<String, String>,
) -> Result<String, InputError> {
    check(value.text()?).map_err(|problem| value.fault(problem))
}

fn is_bic(text: &str) -> bool {
    let marks = text.as_bytes();
    [8, 11].contains(&marks.len())
        && marks
            .iter()
            .all(|it| it.is_ascii_uppercase() || it.is_ascii_digit())
        && marks[4..6].iter().all(u8::is_ascii_uppercase)
}

fn is_prefix(text: &str) -> bool {
    text.len() <= 12
        && text.starts_with(|it: char| it.is_ascii_alphabetic())
        && text
            .bytes()
            .all(|it| it.is_ascii_alphanumeric() || it == b'-')
}
