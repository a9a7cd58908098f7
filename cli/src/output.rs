//! Results on standard output, for a person or as JSON, and notes on standard error.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};

use anyhow::{Error, Result};
use comfy_table::{CellAlignment, Table, presets};
use serde::Serialize;

/// The error for a closed standard output, as after `| head`. The command then ends quietly, with
/// success.
#[derive(Debug, thiserror::Error)]
#[error("standard output is closed")]
pub struct OutputClosed;

#[derive(Clone, Copy)]
pub struct Output {
    json: bool,
}

impl Output {
    pub fn new(json: bool) -> Self {
        Self { json }
    }

    pub fn is_json(self) -> bool {
        self.json
    }

    pub fn show<T: Serialize + ?Sized>(
        self,
        value: &T,
        text: impl FnOnce(&T) -> String,
    ) -> Result<()> {
        print(|out| {
            if self.json {
                serde_json::to_writer(&mut *out, value)?;
                writeln!(out)
            } else {
                writeln!(out, "{}", text(value).trim_end())
            }
        })
    }

    /// Shows the results of one or more days. The JSON is a list if `--days` was given (`as_list`),
    /// and otherwise the single day.
    pub fn show_days<T: Serialize>(
        self,
        days: &[T],
        as_list: bool,
        text: impl FnOnce(&[T]) -> String,
    ) -> Result<()> {
        match days {
            [day] if !as_list => self.show(day, |_| text(days)),
            _ => self.show(days, text),
        }
    }
}

pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    write(&mut out)
        .and_then(|()| out.flush())
        .map_err(|cause| match cause.kind() {
            io::ErrorKind::BrokenPipe => Error::new(OutputClosed),
            _ => Error::new(cause).context("the output is incomplete"),
        })
}

/// Prints a line on standard error. Unlike `eprintln!`, this does not panic when standard error is
/// closed.
pub fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

/// Formats a table. The first `left` columns hold text and are aligned left, and the rest hold
/// figures and are aligned right.
pub fn table(header: &[&str], left: usize, rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table
        .load_preset(presets::NOTHING)
        .set_header(header.to_vec())
        .add_rows(rows);
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((2, 0));
        if index >= left {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt() + "\n"
}

/// Wraps to the width of a narrow terminal.
pub fn paragraph(text: &str, indent: &str) -> String {
    let options = textwrap::Options::new(88)
        .initial_indent(indent)
        .subsequent_indent(indent)
        .word_splitter(textwrap::WordSplitter::NoHyphenation)
        .break_words(false);
    textwrap::fill(text, options) + "\n"
}

/// The change from `before`, in percent.
pub fn change(before: f64, after: f64) -> String {
    if before == 0.0 {
        return String::new();
    }
    let tenths = (1000.0 * (after - before) / before.abs()).round();
    format!("{:+.1}%", tenths / 10.0 + 0.0)
}

/// The most bills or shortfalls that the text lists. `--json` lists them all.
pub const LISTED: usize = 12;

/// Returns the line that ends a list of `all` homes, if it was cut short.
pub fn more(all: usize) -> String {
    match all.saturating_sub(LISTED) {
        0 => String::new(),
        rest => format!("  and {rest} more, which --json lists\n"),
    }
}
