//! Progress on standard error: a spinner in a terminal, and elsewhere a line every few seconds.

use std::io::{self, IsTerminal};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use wattcommons_feedback::{Progress, ProgressSink};

use crate::output::note;

const BETWEEN_LINES: Duration = Duration::from_secs(5);

struct Terminal {
    spinner: Option<ProgressBar>,
    last_line: Mutex<Instant>,
}

pub fn start() -> Progress {
    let spinner = io::stderr().is_terminal().then(|| {
        let style = ProgressStyle::with_template("{spinner} {elapsed:>3} {wide_msg}");
        let spinner = ProgressBar::new_spinner()
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_spinner()));
        spinner.enable_steady_tick(Duration::from_millis(120));
        spinner
    });
    Progress::new(Terminal {
        spinner,
        last_line: Mutex::new(Instant::now()),
    })
}

impl ProgressSink for Terminal {
    /// Shows what is happening now. Outside a terminal, the message is dropped if another was
    fn status(&self, text: String) {
        if let Some(spinner) = &self.spinner {
            return spinner.set_message(text);
        }
        let mut last = self
            .last_line
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if last.elapsed() >= BETWEEN_LINES {
            *last = Instant::now();
            note(text);
        }
    }

    fn note(&self, text: String) {
        match &self.spinner {
            Some(spinner) => spinner.suspend(|| note(text)),
            None => note(text),
        }
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.spinner.iter().for_each(ProgressBar::finish_and_clear);
    }
}
