//! Errors, and the exit status that each gives: 2 for bad input, 1 for anything else.

use std::process::ExitCode;

use anyhow::Result;
use wattcommons_community::InputError;
use wattcommons_feedback::Refused;
use wattcommons_formats::FormatError;
use wattcommons_model::Invalid;

use crate::output::OutputClosed;

pub fn report(result: Result<()>, json_logs: bool) -> ExitCode {
    let error = match result {
        Err(error) if !error.is::<OutputClosed>() => error,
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
