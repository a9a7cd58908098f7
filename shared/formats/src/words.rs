//! Headings and labels as words, and what those mean in the languages of Europe's portals.

mod spelling;
mod vocabulary;

use std::cell::OnceCell;

pub use vocabulary::Term;
use vocabulary::Terms;

/// Lower-case words with one space between them.
#[derive(Clone, Debug, Default)]
pub struct Words {
    text: String,
    terms: OnceCell<Terms>,
}

/// What can be looked for in [`Words`]: a [`Term`], any of several, or the literal phrases of one
/// format with `|` between them.
pub trait Phrases: Copy {
    fn occur_in(self, words: &Words) -> bool;
    fn make_up(self, words: &Words) -> bool;
}

impl Words {
    pub fn of(text: &str) -> Self {
        Self {
            text: spelling::plain(text),
            terms: OnceCell::new(),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.text.split_whitespace()
    }

    /// Whether the whole text is one of the phrases.
    pub fn is(&self, phrases: impl Phrases) -> bool {
        phrases.make_up(self)
    }

    /// Whether one of the phrases occurs as whole words.
    pub fn has(&self, phrases: impl Phrases) -> bool {
        phrases.occur_in(self)
    }

    fn terms(&self) -> Terms {
        *self.terms.get_or_init(|| Terms::of(&self.text))
    }
}

impl PartialEq for Words {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Phrases for Term {
    fn occur_in(self, words: &Words) -> bool {
        words.terms().has(self)
    }

    fn make_up(self, words: &Words) -> bool {
        words.terms().is(self)
    }
}

impl<const N: usize> Phrases for [Term; N] {
    fn occur_in(self, words: &Words) -> bool {
        self.iter().any(|term| term.occur_in(words))
    }

    fn make_up(self, words: &Words) -> bool {
        self.iter().any(|term| term.make_up(words))
    }
}

impl Phrases for &str {
    fn occur_in(self, words: &Words) -> bool {
        self.split('|')
            .any(|phrase| spelling::contains(&words.text, phrase))
    }

    fn make_up(self, words: &Words) -> bool {
        self.split('|').any(|phrase| phrase == words.text)
    }
}
