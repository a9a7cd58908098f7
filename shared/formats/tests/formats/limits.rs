//! Each limit that `docs/files.md` states.

use std::fs::File;

use wattcommons_formats::{MAX_FILE_BYTES, Mapping, Quantity, read_meters};

use crate::check::{meters, refused, series, zone};
use crate::pack::{gzip, zip};
use crate::prices::{auction, document};

const MB: usize = 1_000_000;

#[test]
fn a_file_holds_4_gb_and_unpacks_to_256_mb() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("export.csv");
    let file = File::create(&path).unwrap();
    file.set_len(MAX_FILE_BYTES + 1).unwrap();
    refused(
        read_meters(&path, &zone(), &Mapping::default()),
        None,
        "limit of 4 GB",
        "Split it",
    );
    let large = vec![b' '; 256 * MB + 1];
    for packed in [
        gzip(&large[..MB]).repeat(257),
        zip(&[("xl/workbook.xml", &large)]),
    ] {
        refused(meters(packed, ""), None, "limit of 256 MB", "Split it");
    }
    refused(
        meters(gzip(&large[..MB]).repeat(256), ""),
        None,
        "it is empty",
        "Export",
    );
}

#[test]
fn small_packed_files_meet_the_limits_of_their_syntax() {
    let packed = |start: &str, part: &str, megabytes| {
        [
            gzip(start.as_bytes()),
            gzip(part.repeat(MB / part.len()).as_bytes()).repeat(megabytes),
        ]
        .concat()
    };
    let attributes: String = (0..65).map(|number| format!(" a{number}=''")).collect();
    for (file, problem) in [
        (packed("{\"data\":[", "0,", 65), "JSON, 64 MB"),
        (packed("{\"data\":[", "0,", 7), "JSON, 3 million values"),
        (packed("<feed>", "<a/>", 65), "XML, 64 MB"),
        (packed("<feed>", "<a/>", 13), "XML, 3 million elements"),
        (format!("<feed{attributes}/>").into_bytes(), "64 attributes"),
    ] {
        refused(series(file, Quantity::Price, ""), None, problem, "");
    }
    refused(
        meters(packed("time,kwh\n2025-01-15 00:00,1", ",", 5), ""),
        2,
        "longer than 4 MB",
        "one row",
    );
    let empty = packed("time,kwh\n2025-01-15 00:00,1\n", ",\n", 3);
    refused(meters(empty, ""), 1_100_003, "empty rows", "Remove");
    let cells = format!("time,kwh\n2025-01-15 00:00,1{}", ",".repeat(100_000));
    refused(meters(cells, ""), 2, "100000 cells", "one row");
}

#[test]
fn a_small_file_holds_20_million_values() {
    let homes: String = (0..1_000).map(|number| format!(",flat {number}")).collect();
    let table = format!("time{homes}\n{}", "2025-01-15 00:00,1\n".repeat(20_001));
    refused(meters(table, ""), None, "20 million values", "Split it");
}

#[test]
fn xml_holds_64_mb_and_64_levels() {
    let padded = format!("<feed/>{}", " ".repeat(64 * MB));
    refused(meters(padded, ""), None, "XML, 64 MB", "Split it");
    let nested = |depth| meters("<a>".repeat(depth) + &"</a>".repeat(depth), "");
    refused(nested(64), None, "no Green Button intervals", "Download");
    refused(nested(65), None, "more than 64 deep", "Download");
}

#[test]
fn a_row_holds_4_mb() {
    let with_remark = |bytes| {
        let remark = "x".repeat(bytes);
        meters(format!("time,kwh,note\n2025-01-15 00:00,1,{remark}"), "")
    };
    assert_eq!(with_remark(4 * MB - 19).unwrap().meters.len(), 1);
    refused(with_remark(4 * MB - 18), 2, "longer than 4 MB", "one row");
}

#[test]
fn a_file_fills_in_4_million_values() {
    let register = "time,kwh\n1950-01-01 00:05Z,1\n2150-01-01 00:00Z,2";
    let read = meters(register, "cumulative = true");
    refused(read, None, "4 million values", "Split it");
    let decades = auction("A03", ["2000-01-01T00", "2040-01-01T00"], 1, &[(1, 5)]);
    let read = series(document(&[decades]), Quantity::Price, "");
    refused(read, None, "4 million values", "Split it");
}

#[test]
fn a_file_holds_100_000_meters_of_32_channels() {
    let table = |heading: &str, count| {
        let rows = (0..count).map(|number| format!("2025-01-15 00:00,import {number},1\n"));
        let rows: String = rows.collect();
        meters(format!("time,{heading},kwh\n{rows}"), "")
    };
    assert_eq!(table("meter", 100_000).unwrap().meters.len(), 100_000);
    refused(table("meter", 100_001), 100_002, "100000 meters", "split");
    let joined = table("register", 32).unwrap();
    assert_eq!(joined.meters["export"][0].energy.0, 32_000);
    refused(table("register", 33), 34, "32 channels", "separate files");
}

#[test]
fn years_run_from_1900_to_2200() {
    let years = |last| meters(format!("time,kwh\n1900-01-02 0:00Z,1\n{last} 0:00Z,1"), "");
    assert_eq!(years("2200-12-31").unwrap().meters["export"].len(), 2);
    refused(years("2201-01-01"), 3, "not a date", "Write it as");
}
