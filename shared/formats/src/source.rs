//! Turns a file's bytes into text of a known kind, within the size limits.

mod archive;
mod encoding;
mod folder;
pub mod json;
mod workbook;
pub mod xml;

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::Mapping;
use crate::error::{FileFault, FormatError, Result};
use crate::notes::Notes;
use crate::table::TextTable;
pub use folder::data_files;

/// The most bytes in a file.
pub const MAX_FILE_BYTES: u64 = 4_000_000_000;
/// The most bytes that a file may unpack to. It is far lower, so that a small file cannot take much
/// memory.
const MAX_UNPACKED_BYTES: u64 = 256_000_000;

/// How much of a file is looked at to tell its syntax.
const START_BYTES: u64 = 4_096;

pub enum DecodedFile<'a> {
    Table(TextTable<'a>),
    Xml(Cow<'a, str>),
    Json(Cow<'a, str>),
}

impl DecodedFile<'_> {
    /// Names the file's syntax, for the error about a file that no layout takes.
    pub fn syntax(&self) -> &'static str {
        match self {
            Self::Table(_) => "a table",
            Self::Xml(_) => "XML",
            Self::Json(_) => "JSON",
        }
    }
}

/// Expands each folder among `paths` into its files.
pub fn expand(paths: &[PathBuf]) -> Result<Vec<PathBuf>, FormatError> {
    let mut all = Vec::new();
    for path in paths {
        let files = data_files(path)
            .map_err(unreadable)
            .and_then(|files| match files[..] {
                [] => Err(FileFault::new(
                    "the folder holds no files",
                    "Put the data in it",
                )),
                _ => Ok(files),
            });
        all.extend(files.map_err(|fault| fault.in_file(&path.display().to_string()))?);
    }
    Ok(all)
}

pub fn load(path: &Path) -> Result<Vec<u8>> {
    let file = File::open(path).map_err(unreadable)?;
    let size = file.metadata().map_err(unreadable)?.len();
    check_size(size)?;
    let mut bytes = Vec::new();
    // The start of a large file shows whether the lower limit of its syntax applies.
    (&file)
        .take(START_BYTES)
        .read_to_end(&mut bytes)
        .map_err(unreadable)?;
    if !archive::is_packed(&bytes) {
        check_syntax_size(&bytes, size)?;
    }
    bytes.reserve_exact((size as usize).saturating_sub(bytes.len()));
    // The read is limited as well, because a pipe has no size to check beforehand.
    file.take(MAX_FILE_BYTES + 1)
        .read_to_end(&mut bytes)
        .map_err(unreadable)?;
    Ok(bytes)
}

pub fn open<'a>(bytes: &'a [u8], mapping: &Mapping, notes: &mut Notes) -> Result<DecodedFile<'a>> {
    check_size(bytes.len() as u64)?;
    let text = match archive::unpack(bytes)? {
        archive::ArchiveContent::Workbook => {
            return workbook::read(bytes, mapping, notes).map(DecodedFile::Table);
        }
        archive::ArchiveContent::Unpacked(bytes) => {
            Cow::Owned(encoding::decode_owned(bytes, mapping, notes)?)
        }
        archive::ArchiveContent::Plain => encoding::decode(bytes, mapping, notes)?,
    };
    Ok(match Syntax::of(&text) {
        None => return Err(FileFault::new("it is empty", "Export it again")),
        Some(Syntax::Xml) => DecodedFile::Xml(text),
        Some(Syntax::Json) => {
            json::check_size(&text)?;
            DecodedFile::Json(text)
        }
        Some(Syntax::Table) => DecodedFile::Table(TextTable::from_text(text)),
    })
}

enum Syntax {
    Table,
    Xml,
    Json,
}

impl Syntax {
    /// Tells a text's syntax from its first marks. Returns `None` for a blank text.
    fn of(text: &str) -> Option<Self> {
        let mut marks = text.chars().filter(|mark| !mark.is_whitespace());
        Some(match (marks.next()?, marks.next()) {
            ('<', _) => Self::Xml,
            ('{', _) | ('[', Some('{' | '[' | ']')) => Self::Json,
            _ => Self::Table,
        })
    }
}

/// Refuses XML or JSON that is past its limit, going by the file's first bytes and its whole size.
fn check_syntax_size(start: &[u8], size: u64) -> Result<()> {
    // Keeping ASCII alone drops a byte-order mark, and the zeros of UTF-16.
    let marks = start.iter().filter(|byte| byte.is_ascii_graphic());
    let start: String = marks.take(2).map(|byte| char::from(*byte)).collect();
    match Syntax::of(&start) {
        Some(Syntax::Xml) => xml::check_bytes(size),
        Some(Syntax::Json) => json::check_bytes(size),
        _ => Ok(()),
    }
}

fn unreadable(error: io::Error) -> FileFault {
    FileFault::new(format!("it cannot be read: {error}"), "Check the path")
}

fn check_size(bytes: u64) -> Result<()> {
    if bytes > MAX_FILE_BYTES {
        return Err(FileFault::new(
            format!(
                "it holds more than the limit of {} GB",
                MAX_FILE_BYTES / 1_000_000_000
            ),
            "Split it into shorter periods",
        ));
    }
    Ok(())
}

fn check_unpacked_size(bytes: u64) -> Result<()> {
    if bytes > MAX_UNPACKED_BYTES {
        return Err(FileFault::new(
            format!(
                "it unpacks to more than the limit of {} MB",
                MAX_UNPACKED_BYTES / 1_000_000
            ),
            "Split it into shorter periods, or give it as plain CSV",
        ));
    }
    Ok(())
}
