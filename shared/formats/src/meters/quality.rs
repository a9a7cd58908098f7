//! Quality flags, in any language. A flag that is not known never counts as a measurement.

use std::collections::{BTreeSet, HashMap};

use crate::Mapping;
use crate::error::{listed, option};
use crate::mapping::joined;
use crate::notes::Notes;
use crate::table::is_blank;
use crate::timeline::FileSample;
use crate::words::{Term, Words};

/// Only this many different flags are remembered, since a column of remarks may never repeat.
const REMEMBERED_FLAGS: usize = 1_000;

/// What a flag says of a value. Where several flags apply, the greatest counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum FlagMeaning {
    #[default]
    Measured,
    /// An empty value means zero.
    NoConsumption,
    /// A substitute that will not be replaced, so that a bill need not wait for it.
    FinalSubstitute,
    Estimated,
    /// A zero stands for no value.
    Missing,
}

/// How a column's cells are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FlagStyle {
    /// Each cell is a flag.
    Flags,
    /// Any mark but a "no" means an estimate.
    Estimates,
    /// Free text, in which only a word for an estimate counts.
    Remarks,
}

pub struct QualityFlags {
    /// The flags that the mapping declares to be measurements.
    measured: Vec<Words>,
    /// The meanings found so far, for each [`FlagStyle`].
    known: [HashMap<String, FlagMeaning>; 3],
    unknown: BTreeSet<String>,
}

impl QualityFlags {
    pub fn new(mapping: &Mapping) -> Self {
        let measured = mapping
            .measured_flags
            .as_deref()
            .into_iter()
            .flat_map(joined);
        Self {
            measured: measured.map(Words::of).collect(),
            known: Default::default(),
            unknown: BTreeSet::new(),
        }
    }

    pub fn read(&mut self, cell: &str, style: FlagStyle) -> FlagMeaning {
        if cell.is_empty() {
            return FlagMeaning::Measured;
        }
        if let Some(meaning) = self.known[style as usize].get(cell) {
            return *meaning;
        }
        let meaning = self.meaning(cell, style).unwrap_or_else(|| {
            if self.unknown.len() < REMEMBERED_FLAGS {
                self.unknown.insert(cell.to_owned());
            }
            FlagMeaning::Estimated
        });
        let known = &mut self.known[style as usize];
        if known.len() < REMEMBERED_FLAGS {
            known.insert(cell.to_owned(), meaning);
        }
        meaning
    }

    /// Names the flags that were not known.
    pub fn report(&self, notes: &mut Notes) {
        if !self.unknown.is_empty() {
            notes.caution(format!(
                "Values with a quality flag that is not known count as estimates: {}. If the portal says that a flag means measured, set {} to it",
                listed(self.unknown.iter().map(String::as_str)),
                option("measured_flags")
            ));
        }
    }

    fn meaning(&self, cell: &str, style: FlagStyle) -> Option<FlagMeaning> {
        let words = Words::of(cell);
        Some(match style {
            _ if self.measured.contains(&words) => FlagMeaning::Measured,
            _ if words.has(Term::NoConsumption) => FlagMeaning::NoConsumption,
            FlagStyle::Remarks if words.has(Term::Estimate) => FlagMeaning::Estimated,
            FlagStyle::Remarks => FlagMeaning::Measured,
            FlagStyle::Estimates if is_blank(cell) || words.is(Term::No) => FlagMeaning::Measured,
            FlagStyle::Estimates => FlagMeaning::Estimated,
            FlagStyle::Flags if words.is(Term::FinalSubstitute) => FlagMeaning::FinalSubstitute,
            FlagStyle::Flags if words.has(Term::Missing) => FlagMeaning::Missing,
            FlagStyle::Flags if words.has(Term::Estimate) || words.is(Term::EstimateCode) => {
                FlagMeaning::Estimated
            }
            FlagStyle::Flags if words.has(Term::Measured) && words.has(Term::Negation) => {
                FlagMeaning::Estimated
            }
            FlagStyle::Flags
                if words.has(Term::Measured) || words.is(Term::MeasuredCode) || cell == "-" =>
            {
                FlagMeaning::Measured
            }
            FlagStyle::Flags => return None,
        })
    }
}

impl FlagMeaning {
    /// Returns the sample of `value` at `time`, as this flag qualifies it.
    pub fn apply(self, time: FileSample, value: Option<f64>, notes: &mut Notes) -> FileSample {
        let value = match self {
            Self::NoConsumption => value.or(Some(0.0)),
            Self::Missing => value.filter(|value| *value != 0.0),
            _ => value,
        };
        if self == Self::FinalSubstitute {
            notes.tally(
                "A substitute that the grid operator will not replace counts as final",
                time.line,
            );
        }
        FileSample {
            value,
            estimated: self >= Self::Estimated,
            ..time
        }
    }
}
