//! The limits on JSON, and the lines of its parts.

use serde_json::value::RawValue;

use crate::error::{FileFault, Result};

const MAX_BYTES: u64 = 64_000_000;
/// The most values, which bounds the memory that a list of short ones takes.
const MAX_VALUES: usize = 3_000_000;

/// Gives the lines of values that were borrowed from a text, when asked in their order.
pub struct JsonLines<'a> {
    text: &'a str,
    read: usize,
    line: u32,
}

pub(super) fn check_bytes(size: u64) -> Result<()> {
    if size > MAX_BYTES {
        return Err(FileFault::new(
            format!(
                "it is larger than the limit for JSON, {} MB",
                MAX_BYTES / 1_000_000
            ),
            "Split it into shorter periods",
        ));
    }
    Ok(())
}

pub(super) fn check_size(text: &str) -> Result<()> {
    check_bytes(text.len() as u64)?;
    if text
        .bytes()
        .filter(|byte| matches!(byte, b',' | b'['))
        .count()
        > MAX_VALUES
    {
        return Err(FileFault::new(
            format!(
                "it holds more than the limit for JSON, {} million values",
                MAX_VALUES / 1_000_000
            ),
            "Split it into shorter periods",
        ));
    }
    Ok(())
}

/// The error for JSON that lacks the shape of `format`. The text that was parsed starts on
/// `first_line`.
pub fn not_of(format: &str, error: &serde_json::Error, first_line: u32) -> FileFault {
    let message = error.to_string();
    let what = message
        .rsplit_once(" at line ")
        .map_or(&*message, |(what, _)| what);
    let what: String = what.chars().take(120).collect();
    FileFault::new(
        format!("it is not {format}: {what}"),
        "Download it again, or use CSV",
    )
    .at(first_line + error.line().saturating_sub(1) as u32)
}

impl<'a> JsonLines<'a> {
    pub fn new(text: &'a str) -> Self {
        Self {
            text,
            read: 0,
            line: 1,
        }
    }

    pub fn of(&mut self, value: &RawValue) -> u32 {
        let start = value.get().as_ptr().addr() - self.text.as_ptr().addr();
        self.line += self.text[self.read..start].matches('\n').count() as u32;
        self.read = start;
        self.line
    }
}
