//! Errors for bad input, which a command ends with status 2 and a service answers with 422.

use std::fmt::Display;
use std::io;
use std::path::Path;

use anyhow::Error;

/// The error for input that cannot be accepted. Nothing was written, and the text names the fix.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Refused(pub String);

/// Makes the error for bad arguments or input, which exits with status 2. `problem` should say
/// where the mistake is and how to fix it.
pub fn bad_input(problem: impl Display) -> Error {
    Refused(problem.to_string()).into()
}

/// Returns a closure for `map_err` that reports a failure to read a file named by the user as bad
/// input.
pub fn unreadable(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |cause| {
        let fix = match cause.kind() {
            io::ErrorKind::InvalidData => "Get a new copy, or save it as UTF-8",
            _ => "Check the path",
        };
        let path = path.display();
        bad_input(format_args!("cannot read {path}: {cause}. {fix}"))
    }
}
