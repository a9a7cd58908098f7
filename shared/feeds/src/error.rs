//! The reasons why a feed gave no values.

use std::fmt::Display;

/// Each message is a clause about the feed, such as "it answered with status 503".
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FeedError {
    /// The feed answered, but does not have the values yet.
    #[error("{0}")]
    Unpublished(String),
    #[error("its reply makes no sense: {0}")]
    Nonsense(String),
    /// The feed cannot be asked or refuses to answer, so asking for other days is of no use.
    #[error("{0}")]
    Unavailable(String),
}

impl FeedError {
    pub(crate) fn empty() -> Self {
        Self::Unpublished("it has published no values for the day".into())
    }

    pub(crate) fn nonsense(problem: impl Display) -> Self {
        Self::Nonsense(excerpt(&problem.to_string()))
    }
}

/// Makes text from a feed short, and safe to print on one line.
pub(crate) fn excerpt(text: &str) -> String {
    let words = text.split(|it: char| it.is_whitespace() || it.is_control());
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    words.join(" ").chars().take(200).collect()
}
