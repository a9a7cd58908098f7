//! Unpacks gzip and zip files, without believing the sizes that they declare.

use std::fmt::Display;
use std::io::{self, Cursor, Read};

use flate2::read::MultiGzDecoder;
use zip::ZipArchive;

use super::{MAX_UNPACKED_BYTES, START_BYTES, check_syntax_size, check_unpacked_size, xml};
use crate::error::{FileFault, Result};

pub enum ArchiveContent {
    Plain,
    Unpacked(Vec<u8>),
    /// An xlsx file that unpacks within the limit.
    Workbook,
}

/// The most files in an archive. A workbook has a few for each sheet.
const MAX_ENTRIES: usize = 10_000;

pub fn is_packed(bytes: &[u8]) -> bool {
    matches!(bytes, [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4, ..])
}

pub fn unpack(bytes: &[u8]) -> Result<ArchiveContent> {
    match bytes {
        [0x1f, 0x8b, ..] => {
            let size = measure(MultiGzDecoder::new(bytes))?;
            inflate(MultiGzDecoder::new(bytes), size)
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
    if archive.len() > MAX_ENTRIES {
        let problem = format!("it is an archive of more than the limit of {MAX_ENTRIES} files");
        return Err(FileFault::new(problem, "Unpack it"));
    }
    let (mut declared, mut files, mut is_workbook) = (0_u64, Vec::new(), false);
    for index in 0..archive.len() {
        let entry = archive.by_index(index).map_err(damaged)?;
        declared = declared.saturating_add(entry.size());
        check_unpacked_size(declared)?;
        let name = entry.name().map_err(damaged)?;
        is_workbook |= name.eq_ignore_ascii_case("xl/workbook.xml");
        if !entry.is_dir() && !name.starts_with("__MACOSX/") {
            files.push(index);
        }
    }
    if is_workbook {
        let mut size = 0;
        for index in 0..archive.len() {
            let entry = archive.by_index(index).map_err(damaged)?;
            // Sheets are streamed, but the shared texts and the styles are held in memory.
            let name = entry.name().map_err(damaged)?.to_lowercase();
            let is_held = !name.contains("worksheets/") && name.ends_with(".xml");
            let part = measure(entry)?;
            size += part;
            check_unpacked_size(size)?;
            if is_held {
                xml::check_bytes(part)?;
            }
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
    let size = measure(archive.by_index(index).map_err(damaged)?)?;
    inflate(archive.by_index(index).map_err(damaged)?, size)
}

/// Returns the unpacked size without keeping anything, so that a file past the limit takes no
/// memory.
fn measure(packed: impl Read) -> Result<u64> {
    let size =
        io::copy(&mut packed.take(MAX_UNPACKED_BYTES + 1), &mut io::sink()).map_err(damaged)?;
    check_unpacked_size(size)?;
    Ok(size)
}

fn inflate(mut packed: impl Read, size: u64) -> Result<ArchiveContent> {
    let mut unpacked = Vec::new();
    (&mut packed)
        .take(START_BYTES)
        .read_to_end(&mut unpacked)
        .map_err(damaged)?;
    check_syntax_size(&unpacked, size)?;
    unpacked.reserve_exact((size as usize).saturating_sub(unpacked.len()));
    packed.read_to_end(&mut unpacked).map_err(damaged)?;
    Ok(ArchiveContent::Unpacked(unpacked))
}

fn damaged(error: impl Display) -> FileFault {
    FileFault::new(
        format!("it cannot be unpacked: {error}"),
        "Download it again",
    )
}
