//! Every phrase in the source has its translation in every language, and no other is kept.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use jiff::civil::date as day;
use wattcommons_language::{Language, date, number, tr};

/// Collects the first argument of each `tr!` and `phrase` in Rust, and of each `t` in a template.
fn collect(path: &Path, found: &mut BTreeSet<String>) {
    if path.is_dir() {
        let entries = fs::read_dir(path).unwrap().map(|it| it.unwrap().path());
        return entries
            .filter(|it| !it.ends_with("tests"))
            .for_each(|it| collect(&it, found));
    }
    let marks: &[&str] = match path.extension().and_then(|it| it.to_str()) {
        Some("rs") => &["tr!(", "phrase("],
        Some("html") => &["t("],
        _ => return,
    };
    let text = fs::read_to_string(path).unwrap();
    for (at, mark) in marks.iter().flat_map(|mark| text.match_indices(mark)) {
        let is_whole = !text[..at].ends_with(|it: char| it.is_alphanumeric() || it == '_');
        let literal = text[at + mark.len()..]
            .trim_start()
            .strip_prefix('"')
            .filter(|_| is_whole);
        found.extend(literal.map(|it| it.split('"').next().unwrap().to_owned()));
    }
}

fn names(phrase: &str) -> BTreeSet<&str> {
    phrase
        .split('{')
        .skip(1)
        .map(|it| it.split('}').next().unwrap())
        .collect()
}

#[test]
fn no_translation_is_missing_or_left_over() {
    let (root, mut wanted) = (
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../.."),
        BTreeSet::new(),
    );
    for folder in ["cli", "services", "shared"] {
        collect(&root.join(folder), &mut wanted);
    }
    assert!(wanted.len() > 200 && Language::all().len() > 1);
    let mut faults = Vec::new();
    for language in Language::all().iter().filter(|it| it.code != "en") {
        let (code, phrases) = (language.code, &language.phrases);
        for phrase in &wanted {
            let fits = |it: &String| {
                !it.is_empty()
                    && names(it) == names(phrase)
                    && it.contains('|') == phrase.contains('|')
            };
            match phrases.get(phrase) {
                None => faults.push(format!("{code} lacks: {phrase:?} = \"\"")),
                Some(text) if !fits(text) => {
                    faults.push(format!("{code} has other names or forms: {phrase:?}"))
                }
                Some(_) => {}
            }
        }
        let unused = phrases.keys().filter(|it| !wanted.contains(*it));
        faults.extend(unused.map(|it| format!("{code} keeps an unused phrase: {it:?}")));
    }
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn a_language_holds_only_within_its_work() {
    let shown = || {
        [
            tr!("Shared by {n} home|Shared by {n} homes", n = 1),
            tr!("Shared by {n} home|Shared by {n} homes", n = "{n}"),
            number(-1234.5),
            date(day(2026, 3, 2), "%A %-d %B %Y"),
        ]
    };
    let german = Language::accepted("fr-CH, de-AT;q=0.9, en;q=0.8");
    assert_eq!(
        Language::within(german, shown),
        [
            "Getragen von 1 Haushalt",
            "Geteilt von {n} Haushalten",
            "-1234,5",
            "Montag, 2. März 2026"
        ]
    );
    assert_eq!(
        shown(),
        [
            "Shared by 1 home",
            "Shared by {n} homes",
            "-1234.5",
            "Monday 2 March 2026"
        ]
    );
    assert!(Language::accepted("fr, *").is_none());
}
