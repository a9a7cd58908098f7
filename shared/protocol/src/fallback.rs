//! The record of a feed that failed, and of what stood in for it.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

/// A series of a day whose feed lacked values when the market opened. It rests on the operator's
/// word, and no rule depends on it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fallback {
    /// The series' key in the community file, such as `price`.
    pub series: String,
    pub feed: String,
    /// How many of the day's slots have the fallback.
    pub slots: usize,
    pub cause: String,
    /// The earlier day whose values were repeated. With `None`, the community file gave the values.
    pub repeats: Option<Date>,
    /// Whether the missing slots belong to an auction that was not due yet.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub routine: bool,
}

impl Fallback {
    const LONGEST_TEXT_CHARS: usize = 400;

    /// Returns the fallback with its texts cut to what a record may hold: one short line each.
    pub fn tidied(self) -> Self {
        let tidy = |text: String| {
            let printable = text.chars().filter(|it| !it.is_control());
            printable.take(Self::LONGEST_TEXT_CHARS).collect()
        };
        Self {
            series: tidy(self.series),
            feed: tidy(self.feed),
            cause: tidy(self.cause),
            ..self
        }
    }

    /// Tells of the fallback in one sentence for a person.
    pub fn sentence(&self) -> String {
        let Self {
            series,
            feed,
            slots,
            cause,
            ..
        } = self;
        let stand_in = self.repeats.map_or_else(
            || "the community file's fallback".into(),
            |date| format!("the values of {date}"),
        );
        format!(
            "In {slots} of the day's slots, `{series}` uses {stand_in} in place of the feed {feed} ({cause})."
        )
    }
}
