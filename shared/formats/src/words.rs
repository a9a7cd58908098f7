//! Headings and labels as words, whatever their case, accents and punctuation.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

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
        Self(words)
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.0.split_whitespace()
    }

    /// Whether the whole text is one of `phrases`, which stand between bars.
    pub fn is(&self, phrases: &str) -> bool {
        phrases.split('|').any(|phrase| phrase == self.0)
    }

    /// Whether one of `phrases`, which stand between bars, occurs as whole words.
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
