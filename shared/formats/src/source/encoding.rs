//! Decodes text: by its byte-order mark, as UTF-8, or from the code page that fits it best.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::check_unpacked_size;
use crate::Mapping;
use crate::error::{FileFault, Result, option, quoted};
use crate::notes::Notes;

/// Decodes a file's bytes as text. Every line break in the result is `\n` or `\r\n`.
pub fn decode<'a>(bytes: &'a [u8], mapping: &Mapping, notes: &mut Notes) -> Result<Cow<'a, str>> {
    let (marked, bytes) = match Encoding::for_bom(bytes) {
        Some((encoding, length)) => (Some(encoding), &bytes[length..]),
        None => (None, bytes),
    };
    let given = mapping.encoding.as_deref().map(named).transpose()?;
    let text = match marked.or(given).or_else(|| unmarked_utf16(bytes)) {
        Some(encoding) if encoding != UTF_8 => encoding.decode_without_bom_handling(bytes).0,
        _ => match str::from_utf8(bytes) {
            Ok(text) => Cow::Borrowed(text),
            Err(_) => legacy(bytes, notes),
        },
    };
    let controls = text
        .bytes()
        .take(1_000)
        .filter(|byte| matches!(byte, 1..=8 | 14..=26));
    if controls.count() > 8 || text.starts_with("%PDF") {
        return Err(not_text());
    }
    let lone_return = text.split('\r').skip(1).any(|rest| !rest.starts_with('\n'));
    if lone_return || text.contains('\0') {
        let (mut clean, mut after_return) = (String::with_capacity(text.len()), false);
        for mark in text.chars().filter(|mark| *mark != '\0') {
            match mark {
                '\n' if after_return => {}
                '\r' => clean.push('\n'),
                _ => clean.push(mark),
            }
            after_return = mark == '\r';
        }
        return Ok(clean.into());
    }
    Ok(text)
}

/// Works like [`decode`], but makes no copy of text that is UTF-8 already.
pub fn decode_owned(mut bytes: Vec<u8>, mapping: &Mapping, notes: &mut Notes) -> Result<String> {
    // A byte of a legacy code page takes up to three in UTF-8.
    if str::from_utf8(&bytes).is_err() {
        let growth = 2 * bytes.iter().filter(|byte| !byte.is_ascii()).count();
        check_unpacked_size((bytes.len() + growth) as u64)?;
    }
    let length = match decode(&bytes, mapping, notes)? {
        Cow::Owned(text) => return Ok(text),
        Cow::Borrowed(text) => text.len(),
    };
    bytes.drain(..bytes.len() - length);
    String::from_utf8(bytes).map_err(|_| not_text())
}

fn not_text() -> FileFault {
    FileFault::new("it is not text or an xlsx workbook", "Export it as CSV")
}

fn named(name: &str) -> Result<&'static Encoding> {
    Encoding::for_label(name.as_bytes()).ok_or_else(|| {
        FileFault::new(
            format!("the encoding {} is unknown", quoted(name)),
            "Use a name such as utf-8 or windows-1252",
        )
    })
}

fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}

fn legacy<'a>(bytes: &'a [u8], notes: &mut Notes) -> Cow<'a, str> {
    let (mut sound, mut stray) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        sound += chunk
            .valid()
            .chars()
            .filter(|letter| !letter.is_ascii())
            .count();
        stray += chunk.invalid().len();
    }
    if sound >= stray {
        notes.say("Bytes that are not UTF-8 were read as windows-1252");
        let mut text = String::with_capacity(bytes.len());
        for chunk in bytes.utf8_chunks() {
            text += chunk.valid();
            text += &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
        }
        return text.into();
    }
    let encoding = declared(bytes).unwrap_or_else(|| {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        let lines = bytes.split_inclusive(|byte| *byte == b'\n');
        for line in lines.filter(|line| !line.is_ascii()).take(1_000) {
            detector.feed(&line[..line.len().min(4_096)], false);
        }
        let encoding = detector.guess(None, Utf8Detection::Deny);
        notes.say(format!(
            "The text was read as {}; if names look wrong, set {}",
            encoding.name(),
            option("encoding")
        ));
        encoding
    });
    encoding.decode_without_bom_handling(bytes).0
}

/// The encoding in an XML declaration.
fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = bytes.strip_prefix(b"<?xml")?.utf8_chunks().next()?.valid();
    let label = head.split_once("?>")?.0.split_once("encoding")?.1;
    Encoding::for_label(label.split(['"', '\'']).nth(1)?.as_bytes()).map(Encoding::output_encoding)
}
