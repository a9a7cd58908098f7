//! What the fuzz targets share. Any bytes must be refused or read soundly, with no panic.

use std::io::{Cursor, Write};

use libfuzzer_sys::Corpus;
use wattcommons_formats::{Mapping, MeterFile, Quantity, Stamps, lay, parse_meters, parse_series};
use wattcommons_model::Day;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

const ZONE: &str = "Europe/Vienna";

/// Reads a meter file that has one of `marks`, which keeps a target to its own format.
pub fn meters(file: &[u8], marks: &[&[u8]]) -> Corpus {
    if !has_mark(file, marks) {
        return Corpus::Reject;
    }
    let zone = Day::zone_named(ZONE).unwrap();
    if let Ok(read) = parse_meters("fuzz.csv", file, &zone, &mapping(file)) {
        assert!(!read.summary(&zone).lines(3).is_empty());
        for intervals in MeterFile::join(vec![read.clone(), read]).meters.values() {
            let is_in_order = intervals
                .windows(2)
                .all(|pair| pair[0].end_second() <= pair[1].start.as_second());
            assert!(is_in_order, "intervals overlap");
            lay(intervals, &day());
        }
    }
    Corpus::Keep
}

/// Reads a file that has one of `marks` as prices and as temperatures.
pub fn series(file: &[u8], marks: &[&[u8]]) -> Corpus {
    if !has_mark(file, marks) {
        return Corpus::Reject;
    }
    let zone = Day::zone_named(ZONE).unwrap();
    for quantity in [Quantity::Price, Quantity::Temperature] {
        if let Ok(read) = parse_series("fuzz.csv", file, quantity, &zone, None, &mapping(file)) {
            assert!(
                read.on(&day())
                    .iter()
                    .flatten()
                    .all(|value| value.is_finite())
            );
        }
    }
    Corpus::Keep
}

/// Packs a sheet's XML into a workbook.
pub fn workbook(sheet: &[u8]) -> Vec<u8> {
    const TYPES: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link = |kind: &str, target: &str| {
        format!(
            r#"<Relationships><Relationship Id="s" Type="{TYPES}/{kind}" Target="{target}"/></Relationships>"#
        )
    };
    let book = format!(
        r#"<workbook xmlns:r="{TYPES}"><sheets><sheet name="A" sheetId="1" r:id="s"/></sheets></workbook>"#
    );
    let styles =
        r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>"#;
    let mut packer = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in [
        (
            "_rels/.rels",
            link("officeDocument", "xl/workbook.xml").as_bytes(),
        ),
        (
            "xl/_rels/workbook.xml.rels",
            link("worksheet", "worksheets/1.xml").as_bytes(),
        ),
        ("xl/workbook.xml", book.as_bytes()),
        ("xl/styles.xml", styles.as_bytes()),
        ("xl/worksheets/1.xml", sheet),
    ] {
        packer
            .start_file(name, SimpleFileOptions::default())
            .unwrap();
        packer.write_all(bytes).unwrap();
    }
    packer.finish().unwrap().into_inner()
}

fn has_mark(file: &[u8], marks: &[&[u8]]) -> bool {
    marks.is_empty()
        || marks
            .iter()
            .any(|mark| file.windows(mark.len()).any(|part| part == *mark))
}

/// Picks reading options by the file's length, so that a test's fixture is a seed as it stands.
fn mapping(file: &[u8]) -> Mapping {
    let mut mapping = Mapping {
        area: file.len().is_multiple_of(3).then(|| "ES".into()),
        ..Mapping::default()
    };
    match file.len() % 11 {
        0 => mapping.cumulative = true,
        1 => mapping.stamps = Some(Stamps::End),
        2 => mapping.unit = Some("kWh".into()),
        3 => mapping.wide = true,
        4 => (mapping.value_column, mapping.export_column) = (Some("2".into()), Some("3".into())),
        5 => mapping.interval_minutes = Some(30),
        _ => {}
    }
    mapping
}

fn day() -> Day {
    Day::new("2025-01-15".parse().unwrap(), ZONE, 15).unwrap()
}
