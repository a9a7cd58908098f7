//! Errors, and the exit status that each gives: 2 for bad input, 1 for anything else.

use std::fmt::Display;
use std::io;
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Error, Result};
use wattcommons_books::Refused;
use wattcommons_community::InputError;
use wattcommons_formats::FormatError;
use wattcommons_model::Invalid;

/// The error for a closed standard output, as after `| head`. The command then ends quietly, with
/// success.
#[derive(Debug, thiserror::Error)]
#[error("standard output is closed")]
pub struct Unheard;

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

pub fn report(result: Result<()>, json_logs: bool) -> ExitCode {
    let error = match result {
        Err(error) if !error.is::<Unheard>() => error,
        _ => return ExitCode::SUCCESS,
    };
    if json_logs {
        tracing::error!("{error:#}");
    } else {
        crate::output::note(format_args!("error: {error:#}"));
    }
    let is_input = error.chain().any(|cause| {
        cause.is::<Refused>()
            || cause.is::<InputError>()
            || cause.is::<FormatError>()
            || cause.is::<Invalid>()
    });
    ExitCode::from(if is_input { 2 } else { 1 })
}
