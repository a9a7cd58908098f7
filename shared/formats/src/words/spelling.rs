//! One spelling for a text, whatever its case, accents and punctuation.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// Only this many characters of a text are read as words, so that a huge cell costs no time.
const LONGEST_TEXT: usize = 400;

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

/// Returns a text's words in lower case, with one space between them.
pub fn plain(text: &str) -> String {
    let (mut words, mut small_letters) = (String::new(), 0);
    let letters = text.chars().take(LONGEST_TEXT).nfkd();
    for letter in letters.filter(|letter| !is_combining_mark(*letter)) {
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
    if !words.contains(' ') {
        return words;
    }
    for (split, unit) in SPLIT_UNITS {
        if contains(&words, split) {
            let joined = format!(" {words} ").replace(&format!(" {split} "), &format!(" {unit} "));
            words = joined.trim().to_owned();
        }
    }
    words
}

/// Whether `phrase` occurs in `words` as whole words.
pub fn contains(words: &str, phrase: &str) -> bool {
    words.match_indices(phrase).any(|(at, _)| {
        let (before, after) = (&words[..at], &words[at + phrase.len()..]);
        (before.is_empty() || before.ends_with(' ')) && (after.is_empty() || after.starts_with(' '))
    })
}
