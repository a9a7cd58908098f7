//! Several meter files, joined into one.

use wattcommons_formats::MeterFile;

use crate::check::{meters, noted};

fn file(heading: &str, minutes: usize, values: &[i32]) -> MeterFile {
    let rows = values.iter().enumerate().map(|(at, wh)| {
        format!(
            "2025-01-15 {}:{:02},a,{wh}\n",
            at * minutes / 60,
            at * minutes % 60
        )
    });
    meters(
        format!("time,meter,{heading}\n{}", rows.collect::<String>()),
        "",
    )
    .unwrap()
}

fn energies(file: &MeterFile) -> Vec<(i64, i64, bool)> {
    file.meters["a"]
        .iter()
        .map(|it| (it.energy.0, it.export.0, it.estimated))
        .collect()
}

#[test]
fn a_file_of_feed_in_adds_to_one_of_consumption_in_either_order() {
    for heading in ["Verbrauch Wh", "Wh"] {
        let mut files = vec![
            file(heading, 30, &[5, 6, 7, 8, 9]),
            file("Einspeisung Wh", 60, &[2, 20]),
        ];
        for _ in 0..2 {
            let expected = [
                (4, 1, false),
                (5, 1, false),
                (-3, 10, false),
                (-2, 10, false),
                (9, 0, true),
            ];
            assert_eq!(energies(&MeterFile::join(files.clone())), expected);
            files.reverse();
        }
    }
}

#[test]
fn a_later_file_replaces_only_its_own_direction_and_that_is_said() {
    let joined = MeterFile::join(vec![
        file("Import Wh", 30, &[5, 6]),
        file("Export Wh", 30, &[1, 2]),
        file("Import Wh", 30, &[50, 6]),
    ]);
    assert_eq!(energies(&joined), [(49, 1, false), (4, 2, false)]);
    noted(&joined.notes, "the later file was taken");
}
