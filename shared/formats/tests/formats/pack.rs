//! Builds gzip, zip and xlsx files.

use std::io::{Cursor, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use crate::check::seed;

const SCHEMAS: &str = "http://schemas.openxmlformats.org";

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

pub fn zip(files: &[(impl AsRef<str>, impl AsRef<[u8]>)]) -> Vec<u8> {
    let mut packer = ZipWriter::new(Cursor::new(Vec::new()));
    let options = SimpleFileOptions::default().compression_level(Some(1));
    for (name, bytes) in files {
        packer.start_file(name.as_ref(), options).unwrap();
        packer.write_all(bytes.as_ref()).unwrap();
    }
    packer.finish().unwrap().into_inner()
}

/// Each sheet is a name and comma-separated rows. A cell is a number if it reads as one, and
/// `@45672.5` is a serial number that is formatted as a date.
pub fn xlsx(sheets: &[(&str, &str)]) -> Vec<u8> {
    let relations = format!("{SCHEMAS}/officeDocument/2006/relationships");
    let (mut files, mut names, mut links) = (Vec::new(), String::new(), String::new());
    for (id, (name, rows)) in (1..).zip(sheets) {
        names += &format!(r#"<sheet name="{name}" sheetId="{id}" r:id="s{id}"/>"#);
        links += &format!(
            r#"<Relationship Id="s{id}" Type="{relations}/worksheet" Target="worksheets/{id}.xml"/>"#
        );
        let sheet = sheet(rows);
        seed(sheet.as_bytes());
        files.push((format!("xl/worksheets/{id}.xml"), sheet));
    }
    let linked = |links: &str| {
        format!(
            r#"<Relationships xmlns="{SCHEMAS}/package/2006/relationships">{links}</Relationships>"#
        )
    };
    let root = format!(
        r#"<Relationship Id="w" Type="{relations}/officeDocument" Target="xl/workbook.xml"/>"#
    );
    let book = format!(r#"<workbook xmlns:r="{relations}"><sheets>{names}</sheets></workbook>"#);
    let styles =
        r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>"#;
    files.extend([
        ("_rels/.rels".into(), linked(&root)),
        ("xl/workbook.xml".into(), book),
        ("xl/_rels/workbook.xml.rels".into(), linked(&links)),
        ("xl/styles.xml".into(), styles.into()),
    ]);
    zip(&files)
}

fn sheet(rows: &str) -> String {
    let mut xml = String::new();
    for (row, cells) in (1..).zip(rows.lines()) {
        xml += &format!(r#"<row r="{row}">"#);
        for (column, cell) in ('A'..).zip(cells.split(',')) {
            let body = match cell.strip_prefix('@') {
                Some(serial) => format!(r#" s="1"><v>{serial}</v>"#),
                None if cell.parse::<f64>().is_ok() => format!("><v>{cell}</v>"),
                None => format!(r#" t="inlineStr"><is><t>{cell}</t></is>"#),
            };
            xml += &format!(r#"<c r="{column}{row}"{body}</c>"#);
        }
        xml += "</row>";
    }
    format!("<worksheet><sheetData>{xml}</sheetData></worksheet>")
}
