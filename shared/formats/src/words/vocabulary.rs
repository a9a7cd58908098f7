//! Looks words up in `vocabulary.toml`.

use std::collections::{BTreeMap, HashMap};
use std::sync::LazyLock;

use serde::Deserialize;

use super::spelling::plain;

/// Stems are looked up by this many of their first bytes. None is shorter.
const STEM_START: usize = 4;

/// A meaning that words can have. Each is a table of `vocabulary.toml`, which explains it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Term {
    Time,
    Start,
    End,
    EndStamps,
    Hour,
    Updated,
    Zone,
    LocalTime,
    Household,
    MeteringPoint,
    Meter,
    AnyId,
    TitleId,
    PointNumber,
    MeterNumber,
    Unit,
    Direction,
    Kind,
    Quality,
    EstimateHeading,
    Remark,
    Name,
    Import,
    ImportCode,
    ExportCode,
    Delivery,
    Consumption,
    Export,
    Outward,
    Download,
    EitherWay,
    Generation,
    Net,
    Share,
    Residual,
    Value,
    Electricity,
    Register,
    Tariff,
    Total,
    Fuel,
    Calorific,
    Volume,
    Money,
    Reactive,
    Temperature,
    OtherQuantity,
    Qualifier,
    And,
    Filler,
    Measured,
    MeasuredCode,
    Estimate,
    EstimateCode,
    FinalSubstitute,
    Missing,
    NoConsumption,
    Negation,
    No,
    Price,
    DayAhead,
    OtherAuction,
    Area,
    Currency,
    Hundredth,
    Outdoor,
}

/// The meanings of a text, with one bit for each [`Term`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Terms {
    /// The meanings of the phrases that occur in the text.
    within: u128,
    /// The meanings of the text as a whole.
    whole: u128,
}

#[derive(Default)]
struct Vocabulary {
    phrases: HashMap<String, u128>,
    /// The phrases that have a `*`, in order, with a space at each end that has none.
    stems: Vec<(String, u128)>,
    /// The most words in a phrase.
    longest: usize,
}

static VOCABULARY: LazyLock<Vocabulary> = LazyLock::new(|| {
    let file: BTreeMap<Term, BTreeMap<String, String>> =
        toml::from_str(include_str!("vocabulary.toml")).expect("the vocabulary is valid");
    let mut vocabulary = Vocabulary::default();
    for (term, languages) in file {
        for phrase in languages.values().flat_map(|list| list.split(',')) {
            vocabulary.add(phrase.trim(), term);
        }
    }
    vocabulary.stems.sort_unstable();
    vocabulary
});

impl Terms {
    /// Looks up words that [`plain`] has spelt.
    pub fn of(words: &str) -> Self {
        let (vocabulary, mut terms) = (&*VOCABULARY, Self::default());
        let spaces = || words.match_indices(' ').map(|(at, _)| at);
        let ends: Vec<_> = spaces().chain([words.len()]).collect();
        for (first, start) in [0].into_iter().chain(spaces().map(|at| at + 1)).enumerate() {
            for end in ends[first..].iter().take(vocabulary.longest) {
                if let Some(bits) = vocabulary.phrases.get(&words[start..*end]) {
                    terms.add(*bits, end - start == words.len());
                }
            }
        }
        let padded = format!(" {words} ");
        for (at, start) in padded.as_bytes().windows(STEM_START).enumerate() {
            let stems = &vocabulary.stems;
            let like = stems[stems.partition_point(|(stem, _)| stem.as_bytes() < start)..].iter();
            for (stem, bits) in like.take_while(|(stem, _)| stem.as_bytes().starts_with(start)) {
                if padded.as_bytes()[at..].starts_with(stem.as_bytes()) {
                    terms.add(*bits, stem.split_whitespace().count() == ends.len());
                }
            }
        }
        terms
    }

    pub fn has(self, term: Term) -> bool {
        self.within & bit(term) != 0
    }

    pub fn is(self, term: Term) -> bool {
        self.whole & bit(term) != 0
    }

    fn add(&mut self, bits: u128, is_whole: bool) {
        self.within |= bits;
        if is_whole {
            self.whole |= bits;
        }
    }
}

impl Vocabulary {
    fn add(&mut self, phrase: &str, term: Term) {
        for words in spellings(phrase).iter().map(|it| plain(it)) {
            self.longest = self.longest.max(words.split(' ').count());
            if phrase.contains('*') {
                let edge = |is_open| if is_open { "" } else { " " };
                let [before, after] = [phrase.starts_with('*'), phrase.ends_with('*')].map(edge);
                self.stems
                    .push((format!("{before}{words}{after}"), bit(term)));
            } else {
                *self.phrases.entry(words).or_default() |= bit(term);
            }
        }
    }
}

fn bit(term: Term) -> u128 {
    1 << term as u8
}

/// Returns a phrase, and the ways in which it is written where only ASCII is allowed.
fn spellings(phrase: &str) -> Vec<String> {
    const DOUBLED: [(char, &str); 7] = [
        ('ä', "ae"),
        ('ö', "oe"),
        ('ü', "ue"),
        ('å', "aa"),
        ('æ', "ae"),
        ('ø', "oe"),
        ('ß', "ss"),
    ];
    let mut all = vec![phrase.to_owned()];
    if !phrase.is_ascii() {
        let double = |text: String, (letter, pair): (char, &str)| text.replace(letter, pair);
        all.push(DOUBLED.into_iter().fold(phrase.to_owned(), double));
        all.push(phrase.replace('ø', "o"));
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_phrase_can_be_found() {
        for (stem, bits) in &VOCABULARY.stems {
            assert_eq!(Terms::of(stem.trim()).within & bits, *bits, "{stem}");
        }
        for (phrase, bits) in &VOCABULARY.phrases {
            assert!(!phrase.is_empty(), "a comma is left over");
            assert_eq!(Terms::of(phrase).whole & bits, *bits, "{phrase}");
        }
    }
}
