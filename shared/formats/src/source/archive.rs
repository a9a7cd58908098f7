//! Unpacks gzip and zip files, without believing the sizes that they declare.

use std::fmt::Display;
use std::io::{self, Cursor, Read, Write};

use flate2::read::MultiGzDecoder;
use zip::ZipArchive;

use super::{MAX_FILE_BYTES, check_size};
use crate::error::{FileFault, Result};

pub enum ArchiveContent {
    Plain,
    Unpacked(Vec<u8>),
    /// An xlsx file that unpacks within the limit.
    Workbook,
}

pub fn unpack(bytes: &[u8]) -> Result<ArchiveContent> {
    match bytes {
        [0x1f, 0x8b, ..] => {
            let mut unpacked = Vec::new();
            check_size(inflate(MultiGzDecoder::new(bytes), &mut unpacked)?)?;
            Ok(ArchiveContent::Unpacked(unpacked))
        }
        [b'P', b'K', 3, 4, ..] => unzip(bytes),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Err(FileFault::new(
            "it is an xls workbook, or one with a password",
            "Save it as xlsx or CSV",
        )),
        _ => Ok(ArchiveContent::Plain),
    }
}

fn unzip(bytes: &[u8]) -> Result<ArchiveContent> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let (mut declared, mut files, mut is_workbook) = (0_u64, Vec::new(), false);
    for index in 0..archive.len() {
        let entry = archive.by_index(index).map_err(damaged)?;
        declared = declared.saturating_add(entry.size());
        check_size(declared)?;
        let name = entry.name().map_err(damaged)?;
        is_workbook |= name.eq_ignore_ascii_case("xl/workbook.xml");
        if !entry.is_dir() && !name.starts_with("__MACOSX/") {
            files.push(index);
        }
    }
    if is_workbook {
        let mut size = 0;
        for index in 0..archive.len() {
            size += inflate(archive.by_index(index).map_err(damaged)?, &mut io::sink())?;
            check_size(size)?;
        }
        return Ok(ArchiveContent::Workbook);
    }
    let [index] = files[..] else {
        return Err(FileFault::new(
            format!(
                "it is an archive of {} files, and not an xlsx workbook",
                files.len()
            ),
            "Unpack it, or save it as xlsx or CSV",
        ));
    };
    let mut unpacked = Vec::new();
    check_size(inflate(
        archive.by_index(index).map_err(damaged)?,
        &mut unpacked,
    )?)?;
    Ok(ArchiveContent::Unpacked(unpacked))
}

/// Unpacks into `out`, and stops one byte past `MAX_FILE_BYTES` so that the caller can tell that
/// the limit was exceeded.
fn inflate(packed: impl Read, out: &mut impl Write) -> Result<u64> {
    io::copy(&mut packed.take(MAX_FILE_BYTES + 1), out).map_err(damaged)
}

fn damaged(error: impl Display) -> FileFault {
    FileFault::new(
        format!("it cannot be unpacked: {error}"),
        "Download it again",
    )
}
