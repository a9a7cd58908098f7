//! The ways in which every study shows its result: tables, JSON, CSV and an HTML file.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use serde::Serialize;
use wattcommons_feedback::bad_input;
use wattcommons_sheet::{Block, FinishedTable};

use crate::draft::HtmlDraft;
use crate::output::{Output, note, paragraph, print, table};
use wattcommons_sheet::Sheet;

#[derive(Args)]
pub struct FormatOptions {
    /// Print the main table as CSV, for a spreadsheet
    #[arg(long, conflicts_with = "json", help_heading = "Output")]
    csv: bool,
    /// With --csv, print this table instead. A wrong name lists the right ones
    #[arg(long, value_name = "NAME", requires = "csv", help_heading = "Output")]
    table: Option<String>,
    /// Also write the study, with charts, as one HTML file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,
}

/// Where a study's result will go: standard output as text, JSON or CSV, and optionally an HTML
/// file.
pub struct StudyOutput {
    output: Output,
    csv_of: Option<String>,
    html: Option<PathBuf>,
}

impl FormatOptions {
    /// Refuses a wrong path or table before the work starts. The first of `tables` is the main one.
    pub fn open(&self, output: Output, tables: &[&str]) -> Result<StudyOutput> {
        let name = self.table.as_deref().or(tables.first().copied());
        if let Some(name) = name.filter(|name| !tables.contains(name)) {
            return Err(bad_input(format_args!(
                "--table {name:?} is not a table of this study: name one of {}",
                tables.join(", ")
            )));
        }
        // The draft is dropped again, so that an interrupted study leaves no file behind.
        if let Some(path) = &self.html {
            HtmlDraft::start(path, "--html")?;
        }
        Ok(StudyOutput {
            output,
            csv_of: name.filter(|_| self.csv).map(str::to_owned),
            html: self.html.clone(),
        })
    }
}

impl StudyOutput {
    pub fn is_csv(&self) -> bool {
        self.csv_of.is_some()
    }

    pub fn show<T: Serialize>(self, study: &T, sheet: impl FnOnce(&T) -> Sheet) -> Result<()> {
        let sheet = sheet(study);
        // The result is printed even if the file cannot be written, and the other way round.
        let written = self.html.map_or(Ok(()), |path| {
            HtmlDraft::start(&path, "--html")?.finish(&sheet.html()?)?;
            note(format_args!("Wrote {}.", path.display()));
            Ok(())
        });
        let printed = match self.csv_of {
            Some(name) => {
                let csv = sheet.csv(&name);
                let csv = csv.with_context(|| format!("this study gave no table of {name}"))?;
                print(|out| out.write_all(csv.as_bytes()))
            }
            None => self.output.show(study, |_| text(&sheet)),
        };
        written.and(printed)
    }
}

fn text(sheet: &Sheet) -> String {
    let blocks = sheet.blocks().iter().filter_map(|block| match block {
        Block::Heading(text) => Some(format!("{text}\n{}\n", "-".repeat(text.chars().count()))),
        Block::Paragraph(text) => Some(paragraph(text, "")),
        Block::Table(grid) => Some(grid_text(grid)),
        Block::Data(_) | Block::Charts(_) => None,
    });
    let blocks: Vec<_> = blocks.collect();
    let (community, title) = (sheet.community(), sheet.title());
    format!("{community}, {title}\n\n{}", blocks.join("\n"))
}

fn grid_text(grid: &FinishedTable) -> String {
    let shown = grid.for_people();
    let most = grid.most_rows().unwrap_or(usize::MAX);
    let header: Vec<_> = shown.headings.iter().map(String::as_str).collect();
    let left = shown.is_text.iter().take_while(|it| **it).count();
    let mut text = match shown.caption.as_str() {
        "" => String::new(),
        caption => paragraph(caption, "") + "\n",
    };
    let left_out = shown.rows.len().saturating_sub(most);
    text += &table(&header, left, shown.rows.into_iter().take(most));
    if left_out > 0 {
        text += &format!(
            "  and {left_out} more: --csv --table {} prints all\n",
            grid.name()
        );
    }
    text
}
