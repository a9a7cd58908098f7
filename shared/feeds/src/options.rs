//! The options that a community file gives to a feed.

use std::collections::BTreeMap;
use std::path::PathBuf;

use wattcommons_formats::Quantity;
use wattcommons_model::Invalid;

pub struct FeedOptions {
    /// The name of the series' key, such as `price`.
    pub series: &'static str,
    /// The quantity that the series' key takes.
    pub quantity: Quantity,
    /// The values of the keys in [`crate::FeedKind::keys`].
    pub values: BTreeMap<&'static str, OptionValue>,
    /// The address that replaces the feed's own scheme and host.
    pub url: Option<String>,
    pub key_file: Option<PathBuf>,
}

pub enum OptionValue {
    Text(String),
    Number(f64),
}

impl FeedOptions {
    /// Returns a code, such as a bidding zone's. It holds nothing that a path or an address would
    /// have to escape.
    pub(crate) fn code(&self, key: &'static str, example: &str) -> Result<String, Invalid> {
        let is_safe = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        match self.values.get(key) {
            Some(OptionValue::Text(code))
                if (1..=60).contains(&code.len()) && code.bytes().all(is_safe) =>
            {
                Ok(code.clone())
            }
            Some(_) => Err(Invalid::new(
                key,
                format!("must be a code of letters, digits and dashes, such as {example:?}"),
            )),
            None => Err(missing(key, &format!("{example:?}"))),
        }
    }

    /// Returns one of `choices`, whatever its case in the file, or `usual` if the key is absent.
    pub(crate) fn choice(
        &self,
        key: &'static str,
        choices: &[&'static str],
        usual: Option<&'static str>,
    ) -> Result<&'static str, Invalid> {
        let Some(value) = self.values.get(key) else {
            return usual.ok_or_else(|| missing(key, &format!("{:?}", choices[0])));
        };
        let is_written = |choice: &&str| matches!(value, OptionValue::Text(text) if text.eq_ignore_ascii_case(choice));
        choices.iter().copied().find(is_written).ok_or_else(|| {
            Invalid::new(
                key,
                format!("must be one of \"{}\"", choices.join("\", \"")),
            )
        })
    }

    pub(crate) fn degrees(&self, key: &'static str, most: f64) -> Result<f64, Invalid> {
        match self.values.get(key) {
            Some(OptionValue::Number(degrees)) if degrees.abs() <= most => Ok(*degrees),
            Some(_) => Err(Invalid::new(
                key,
                format!("must be a number of degrees from -{most} to {most}, with no quotes"),
            )),
            None => Err(missing(key, "48.21")),
        }
    }
}

pub(crate) fn missing(key: &'static str, example: &str) -> Invalid {
    Invalid::new(
        key,
        format!("is missing: add it, as in `{key} = {example}`"),
    )
}
