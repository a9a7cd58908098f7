//! Gathers the sentences that explain a bill's lines.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Serialize, Serializer};
use wattcommons_model::Terms;

use super::{Method, Statement};
use crate::method::HowBilled;
use crate::{Bill, DayBills, LineKind};

/// The sentence that explains each line of a bill. A line that the rules always leave at zero has
/// none, and is not shown. Flattened into a JSON object, the sentences appear in order as
/// `meanings`, and by kind as `meaning_of`.
#[derive(Clone, Debug, Default, JsonSchema)]
#[schemars(with = "ShownMeanings")]
pub struct Meanings(pub BTreeMap<LineKind, String>);

#[derive(Serialize, JsonSchema)]
struct ShownMeanings<'a> {
    /// What each line means, in the order of the lines.
    meanings: Vec<&'a str>,
    /// The same sentences by kind of line. A line that the rules leave at zero has none.
    #[schemars(with = "BTreeMap<String, String>")]
    meaning_of: &'a BTreeMap<LineKind, String>,
}

impl Meanings {
    pub fn of_day(terms: &Terms, bills: &DayBills, bill: &Bill) -> Self {
        let kinds = bill.lines.iter().map(|line| line.kind);
        Self::of(
            kinds,
            &[Method::of(terms, bills.prices, bills.priced_by)],
            bills.has_deals(),
        )
    }

    fn of(
        kinds: impl Iterator<Item = LineKind>,
        methods: &[Method],
        shares_in_trades: bool,
    ) -> Self {
        let how = HowBilled {
            methods,
            shares_in_trades,
        };
        let meaning = |kind: LineKind| (kind.rule().meaning)(&how);
        Self(
            kinds
                .filter_map(|kind| Some((kind, meaning(kind)?)))
                .collect(),
        )
    }
}

impl Statement {
    /// Returns the sentences that explain the statement's lines, for the rules of all of its days.
    pub fn meanings(&self) -> Meanings {
        let kinds = self.lines.lines.iter().map(|line| line.kind);
        Meanings::of(kinds, &self.methods, self.shares_in_trades)
    }
}

impl Serialize for Meanings {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let shown = ShownMeanings {
            meanings: self.0.values().map(String::as_str).collect(),
            meaning_of: &self.0,
        };
        shown.serialize(out)
    }
}
