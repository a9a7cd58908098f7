//! Headings and labels as words, whatever their case, accents and punctuation.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// Unit names that people, or tools that change a heading's case, split into two words, each with
/// its usual spelling.
const SPLIT_UNITS: [(&str, &str); 11] = [
    ("k wh", "kwh"),
    ("m wh", "mwh"),
    ("k w", "kw"),
    ("m w", "mw"),
    ("kw h", "kwh"),
    ("mw h", "mwh"),
    ("w h", "wh"),
    ("watt hour", "wh"),
    ("watt hours", "wh"),
    ("kilowatt hour", "kwh"),
    ("kilowatt hours", "kwh"),
];

/// Lower-case words with one space between them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Words(String);

impl Words {
    pub fn of(text: &str) -> Self {
        let mut words = String::new();
        let mut small_letters = 0;
        for letter in text.nfkd().filter(|letter| !is_combining_mark(*letter)) {
            // "EndTime" is two words, and "kWh" is one.
            let breaks = !letter.is_alphanumeric() || (letter.is_uppercase() && small_letters >= 2);
            if breaks && !words.is_empty() && !words.ends_with(' ') {
                words.push(' ');
            }
            if letter.is_alphanumeric() {
                words.extend(letter.to_lowercase());
            }
            small_letters = if letter.is_lowercase() {
                small_letters + 1
            } else {
                0
            };
        }
        words.truncate(words.trim_end().len());
        let mut words = Self(words);
        for (split, unit) in SPLIT_UNITS {
            if words.has(split) {
                let padded = format!(" {} ", words.0);
                let joined = padded.replace(&format!(" {split} "), &format!(" {unit} "));
                words.0 = joined.trim().to_owned();
            }
        }
        words
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.0.split_whitespace()
    }

    /// Returns whether the whole text is one of `phrases`, which are separated by `|`.
    pub fn is(&self, phrases: &str) -> bool {
        phrases.split('|').any(|phrase| phrase == self.0)
    }

    /// Returns whether one of `phrases`, which are separated by `|`, occurs as whole words.
    pub fn has(&self, phrases: &str) -> bool {
        phrases.split('|').any(|phrase| {
            self.0.match_indices(phrase).any(|(at, _)| {
                let (before, after) = (&self.0[..at], &self.0[at + phrase.len()..]);
                (before.is_empty() || before.ends_with(' '))
                    && (after.is_empty() || after.starts_with(' '))
            })
        })
    }
}
