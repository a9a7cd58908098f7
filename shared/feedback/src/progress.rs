//! How long work tells its caller what it is doing, without knowing where the words are shown.

use std::fmt::Display;

/// A handle through which work reports its progress.
pub struct Progress(Box<dyn ProgressSink>);

/// A place that shows progress, such as a terminal.
pub trait ProgressSink: Send + Sync {
    /// Shows what is happening now. The next status replaces it, and it may be skipped.
    fn status(&self, text: String);

    /// Shows a line that stays.
    fn note(&self, text: String);
}

struct Unseen;

impl ProgressSink for Unseen {
    fn status(&self, _: String) {}

    fn note(&self, _: String) {}
}

impl Progress {
    /// Returns a handle whose words are shown nowhere.
    pub fn silent() -> Self {
        Self::new(Unseen)
    }

    pub fn new(sink: impl ProgressSink + 'static) -> Self {
        Self(Box::new(sink))
    }

    /// Says what is happening now.
    pub fn say(&self, text: impl Into<String>) {
        self.0.status(text.into());
    }

    /// Says something that the user must not miss.
    pub fn note(&self, text: impl Display) {
        self.0.note(text.to_string());
    }
}
