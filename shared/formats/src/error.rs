//! What is wrong with a file, where, and how to put it right.

/// Reads "FILE, line N: what is wrong. The fix."
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{file}{}: {}. {}.", place(.fault.line), .fault.problem, .fault.fix)]
pub struct FormatError {
    file: String,
    fault: Fault,
}

/// An error that does not yet know its file's name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Fault {
    line: Option<u32>,
    problem: String,
    fix: String,
}

pub(crate) type Result<T> = std::result::Result<T, Fault>;

impl Fault {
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

    pub fn in_file(self, file: &str) -> FormatError {
        FormatError {
            file: file.to_owned(),
            fault: self,
        }
    }
}

fn place(line: Option<u32>) -> String {
    line.map(|line| format!(", line {line}"))
        .unwrap_or_default()
}
