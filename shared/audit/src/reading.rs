//! Reads exports and receipts from files, and reports progress while it checks them.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use anyhow::Result;
use flate2::bufread::MultiGzDecoder;
use wattcommons_books::ClosedDay;
use wattcommons_feedback::{Progress, bad_input, unreadable};
use wattcommons_journal::export::{self, ExportLines};
use wattcommons_protocol::{Receipt, Signed};
use zip::ZipArchive;

use crate::review::{self, AuditEvidence, ReviewResult};

pub(crate) type Visit<'a> = &'a mut dyn FnMut(&ClosedDay) -> Result<()>;

/// The lines of a file, which may be gzipped, or of the export in a backup. `-` is standard input.
pub fn open_lines(path: &Path) -> Result<ExportLines<'static>> {
    let source: Box<dyn Read + Send> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path).map_err(unreadable(path))?)
    };
    let mut source = BufReader::new(source);
    let start = source.fill_buf().map_err(unreadable(path))?;
    Ok(if start.starts_with(b"PK\x03\x04") {
        export::split(export_of_backup(path)?)
    } else if start.starts_with(&[0x1f, 0x8b]) {
        let name = path.display().to_string();
        let named = move |cause: io::Error| {
            io::Error::new(cause.kind(), format!("{name} cannot be unpacked: {cause}"))
        };
        Box::new(export::split(MultiGzDecoder::new(source)).map(move |line| line.map_err(&named)))
    } else {
        export::split(source)
    })
}

/// Unpacks a backup's export into a temporary file.
fn export_of_backup(path: &Path) -> Result<File> {
    let damaged = |cause: &dyn Display| {
        bad_input(format_args!(
            "{} is not a whole backup in a file: {cause}",
            path.display()
        ))
    };
    let file = File::open(path).map_err(|cause| damaged(&cause))?;
    let (mut zip, mut export) = (
        ZipArchive::new(file).map_err(|cause| damaged(&cause))?,
        tempfile::tempfile()?,
    );
    let mut entry = zip
        .by_name("export.jsonl")
        .map_err(|cause| damaged(&cause))?;
    io::copy(&mut entry, &mut export).map_err(|cause| damaged(&cause))?;
    export.rewind()?;
    Ok(export)
}

/// Reads files that `wattcommons receipts` wrote.
pub fn read_receipts(files: &[PathBuf]) -> Result<Vec<Signed<Receipt>>> {
    let mut receipts = Vec::new();
    for file in files {
        for (number, line) in (1..).zip(open_lines(file)?) {
            let line = line.map_err(unreadable(file))?;
            if !line.trim_ascii().is_empty() {
                receipts.push(Signed::parse(&line).map_err(|cause| {
                        bad_input(format_args!(
                            "{}, line {number}: not a receipt: {cause}. Give the output of `wattcommons receipts`",
                            file.display()
                        ))
                    })?);
            }
        }
    }
    Ok(receipts)
}

/// Reviews a whole export in a file.
pub fn review_file(
    file: &Path,
    evidence: &AuditEvidence,
    progress: &Progress,
    visit: Visit<'_>,
) -> Result<ReviewResult> {
    let mut lines = open_lines(file)?.peekable();
    if matches!(lines.peek(), Some(Ok(line)) if Signed::<Receipt>::parse(line).is_ok()) {
        return Err(bad_input(format_args!(
            "{} holds receipts, and is no export: give it to --receipts",
            file.display()
        )));
    }
    review_with_progress(
        review::ExportedRecords::Whole(Box::new(lines)),
        evidence,
        progress,
        visit,
    )
}

/// Runs [`review::review`] and shows its progress.
pub(crate) fn review_with_progress(
    records: review::ExportedRecords<'_>,
    evidence: &AuditEvidence,
    progress: &Progress,
    visit: Visit<'_>,
) -> Result<ReviewResult> {
    let records = match records {
        review::ExportedRecords::Whole(lines) => {
            review::ExportedRecords::Whole(counted(lines, progress))
        }
        review::ExportedRecords::Excerpt(lines) => {
            review::ExportedRecords::Excerpt(counted(lines, progress))
        }
    };
    review::review(records, evidence, &mut |day| {
        progress.say(format!("Checking the bills of {}", day.date()));
        visit(day)
    })
}

fn counted<'a>(lines: ExportLines<'a>, progress: &'a Progress) -> ExportLines<'a> {
    Box::new(lines.zip(0..).map(|(line, read)| {
        if read % 1024 == 0 {
            progress.say(format!("Checking the journal: {read} records so far"));
        }
        line
    }))
}
