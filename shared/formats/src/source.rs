//! Turns a file's bytes into text of a known kind, within the size limits.

mod archive;
mod encoding;
mod workbook;
pub mod xml;

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::Mapping;
use crate::error::{FileFault, Result};
use crate::notes::Notes;
use crate::table::TextTable;

/// The most bytes in a file, packed or unpacked.
pub const MAX_FILE_BYTES: u64 = 256_000_000;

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

pub fn load(path: &Path) -> Result<Vec<u8>> {
    let unreadable =
        |error| FileFault::new(format!("it cannot be read: {error}"), "Check the path");
    let file = File::open(path).map_err(unreadable)?;
    let size = file.metadata().map_err(unreadable)?.len();
    check_size(size)?;
    // The read is limited as well, because a pipe has no size to check beforehand.
    let mut bytes = Vec::with_capacity(size as usize);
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
            Cow::Owned(encoding::decode(&bytes, mapping, notes)?.into_owned())
        }
        archive::ArchiveContent::Plain => encoding::decode(bytes, mapping, notes)?,
    };
    let mut marks = text.chars().filter(|mark| !mark.is_whitespace());
    Ok(match (marks.next(), marks.next()) {
        (None, _) => return Err(FileFault::new("it is empty", "Export it again")),
        (Some('<'), _) => DecodedFile::Xml(text),
        (Some('{'), _) | (Some('['), Some('{' | ']')) => DecodedFile::Json(text),
        _ => DecodedFile::Table(TextTable::from_text(text)),
    })
}

fn check_size(bytes: u64) -> Result<()> {
    if bytes > MAX_FILE_BYTES {
        return Err(FileFault::new(
            format!(
                "it holds more than the limit of {} MB",
                MAX_FILE_BYTES / 1_000_000
            ),
            "Split it into shorter periods",
        ));
    }
    Ok(())
}
