//! What is wrong with a file, where, and how to put it right.

/// An error in a file, displayed as "FILE, line N: what is wrong. The fix."
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{file}{}: {}. {}.", place(.fault.line), .fault.problem, .fault.fix)]
pub struct FormatError {
    file: String,
    fault: FileFault,
}

/// An error that does not yet know its file's name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct FileFault {
    line: Option<u32>,
    problem: String,
    fix: String,
}

pub(crate) type Result<T, E = FileFault> = std::result::Result<T, E>;

impl FormatError {
    /// What is wrong, without the file's name and the fix.
    pub fn problem(&self) -> &str {
        &self.fault.problem
    }
}

impl FileFault {
    pub fn new(problem: impl Into<String>, fix: impl Into<String>) -> Self {
        Self {
            line: None,
            problem: problem.into(),
            fix: fix.into(),
        }
    }

    pub fn at(mut self, line: u32) -> Self {
        self.line.get_or_insert(line);
        self
    }

    /// Adds a second way to put the file right.
    pub fn or_fix(mut self, fix: &str) -> Self {
        self.fix = format!("{}. {fix}", self.fix);
        self
    }

    pub fn in_file(self, file: &str) -> FormatError {
        FormatError {
            file: file.to_owned(),
            fault: self,
        }
    }
}

/// Names a [`Mapping`](crate::Mapping) option both as a command-line flag and as a key of a
/// community file.
pub(crate) fn option(key: &str) -> String {
    format!("--{} (`{key}` in a community file)", key.replace('_', "-"))
}

/// Rewrites a message for someone who sets the reading options in a form. Each option gets the form's
/// label, which is its key in words.
pub fn with_form_labels(message: &str) -> String {
    let keys = message
        .split('`')
        .filter(|key| message.contains(&option(key)));
    keys.fold(message.to_owned(), |text, key| {
        let words = key.replace('_', " ");
        let (first, rest) = words.split_at(words.chars().next().map_or(0, char::len_utf8));
        text.replace(
            &option(key),
            &format!("the option “{}{rest}”", first.to_uppercase()),
        )
    })
}

/// Text from a file, made short and safe to print.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((cut, _)) => format!("{:?}…", &text[..cut]),
        None => format!("{text:?}"),
    }
}

pub(crate) fn listed<'a>(texts: impl IntoIterator<Item = &'a str>) -> String {
    let mut texts = texts.into_iter();
    let mut shown: Vec<_> = texts.by_ref().take(8).map(quoted).collect();
    match texts.count() {
        0 => {}
        more => shown.push(format!("and {more} more")),
    }
    shown.join(", ")
}

fn place(line: Option<u32>) -> String {
    line.map(|line| format!(", line {line}"))
        .unwrap_or_default()
}
