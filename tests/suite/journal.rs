//! Exports: replay, verification, and rebuilding a store.

use std::fs;

use crate::support::{DAY, Scratch, TOWN, column, followed};

/// A settled day in `data`, with its export in `export.jsonl`.
fn settled() -> Scratch {
    let scratch = Scratch::with_town(6, 2);
    let day = scratch.json(&format!("run {TOWN} --date {DAY} --data data"));
    scratch.write("readings.csv", followed(&day).replace(",0.1", ",0.2"));
    scratch.ok(&format!(
        "settle --data data --date {DAY} --readings readings.csv"
    ));
    scratch.write("export.jsonl", scratch.ok("journal export --data data"));
    scratch
}

#[test]
fn replay_prints_what_settle_printed_with_the_data_folder_gone() {
    let scratch = settled();
    let line = format!("settle --data data --date {DAY} --readings readings.csv");
    let printed = ["", "--json"].map(|form| (form, scratch.ok(&format!("{line} {form}"))));
    let next = scratch.json(&format!("run {TOWN} --date 2026-06-02 --data data"));
    scratch.write("export.jsonl", scratch.ok("journal export --data data"));
    scratch.remove("data");
    scratch.remove("town");
    for (form, text) in printed {
        assert_eq!(
            scratch.ok(&format!("replay export.jsonl --date {DAY} {form}")),
            text
        );
    }
    let planned = scratch.json("replay export.jsonl --date 2026-06-02");
    assert_eq!(planned["status"], "planned");
    assert_eq!(column(&planned, "total"), column(&next, "bill"));
}

#[test]
fn a_changed_dropped_repeated_or_reordered_record_is_named() {
    let scratch = settled();
    scratch.ok("journal verify export.jsonl");
    let export = scratch.read("export.jsonl");
    let lines: Vec<String> = export.lines().map(str::to_owned).collect();
    let markets = lines
        .iter()
        .filter(|it| it.contains("\"journal\":\"market\""))
        .count();
    let last = lines.len() - 2;
    let edits: [fn(&mut Vec<String>, usize); 4] = [
        |lines, at| lines[at] = lines[at].replacen("\"at\":\"20", "\"at\":\"21", 1),
        |lines, at| drop(lines.remove(at)),
        |lines, at| lines.swap(at, at + 1),
        |lines, at| lines.insert(at, lines[at].clone()),
    ];
    for at in [0, 3, markets / 2, markets - 1, markets, last] {
        let name = match at.checked_sub(markets) {
            None => format!("market record {}", at + 1),
            Some(at) => format!("settlement record {}", at + 1),
        };
        for (kind, edit) in edits.iter().enumerate() {
            let mut changed = lines.clone();
            edit(&mut changed, at);
            scratch.write("changed.jsonl", changed.join("\n"));
            let ran = scratch.fails("journal verify changed.jsonl", 1, &[]);
            let number = name.split_once(' ').unwrap().1;
            let named = if kind == 3 { number } else { &name };
            assert!(
                ran.err.contains(named),
                "edit {kind} of {name}: {}",
                ran.err
            );
            let replay = format!("replay changed.jsonl --date {DAY}");
            assert_eq!(scratch.fails(&replay, 1, &["does not verify"]).out, "");
        }
    }
    scratch.write("changed.jsonl", lines[..markets].join("\n"));
    scratch.fails("journal verify changed.jsonl", 1, &["cut short"]);
}

#[test]
fn an_export_that_a_shell_has_re_encoded_still_verifies() {
    let scratch = settled();
    let text = format!(
        "\u{feff}{}",
        scratch.read("export.jsonl").replace('\n', "\r\n")
    );
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    scratch.write("windows.jsonl", utf16);
    let verify = |file: &str| scratch.ok(&format!("journal verify {file}"));
    assert_eq!(verify("windows.jsonl"), verify("export.jsonl"));
}

#[test]
fn either_store_is_rebuilt_from_the_other_or_from_an_export() {
    let scratch = settled();
    let export = scratch.read("export.jsonl");
    let next = format!("run {TOWN} --date 2026-06-02 --data data");

    scratch.remove("data/operator");
    scratch.fails(&next, 1, &["journal restore"]);
    assert_eq!(scratch.ok("journal export --data data"), export);
    scratch.ok("journal restore export.jsonl --data data --service operator");
    scratch.remove("data/settlement");
    scratch.ok("journal restore export.jsonl --data data");
    assert_eq!(scratch.ok("journal export --data data"), export);

    scratch.ok(&next);
    assert_eq!(
        scratch.json("journal restore export.jsonl --data data")["settlement"],
        0
    );
    assert_eq!(
        scratch.json("audit --data data")["closed_days"][1],
        "2026-06-02"
    );
}

#[test]
fn a_damaged_store_gives_an_error_or_the_whole_journal() {
    let scratch = settled();
    scratch.remove("data/operator");
    let export = scratch.read("export.jsonl");
    let mut refused = 0;
    for part in 1..=6 {
        scratch.remove("data/settlement");
        scratch.ok("journal restore export.jsonl --data data --service settlement");
        let file = scratch.path("data/settlement/db");
        let mut bytes = fs::read(&file).unwrap();
        let used: Vec<usize> = (0..bytes.len()).filter(|at| bytes[*at] != 0).collect();
        bytes[used[used.len() * part / 7]] ^= 0x10;
        fs::write(file, bytes).unwrap();

        let ran = scratch.run("journal export --data data");
        if ran.code == Some(0) {
            assert_eq!(ran.out, export);
        } else {
            refused += 1;
            assert_eq!(ran.code, Some(1), "{}", ran.err);
            assert!(
                ran.err.contains("journal restore") && !ran.err.contains("panicked"),
                "{}",
                ran.err
            );
        }
    }
    assert!(refused > 0);
}
