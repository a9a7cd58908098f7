//! The report: one file, the same from a folder or an export, with the command line's numbers.

use crate::console::browser::Browser;
use crate::console::{HOSTILE, RUN, money, negotiated, town};
use crate::support::{DAY, Scratch, each};

/// Two days, of which the first has readings.
fn two_days() -> Scratch {
    let scratch = town();
    negotiated(&scratch);
    scratch.ok(&format!(
        "settle --data data --date {DAY} --readings readings.csv"
    ));
    scratch.ok(&format!("{RUN} 2026-06-02"));
    scratch
}

#[test]
fn a_report_needs_only_the_export_and_a_sound_one() {
    let scratch = two_days();
    scratch.write("export.jsonl", scratch.ok("journal export --data data"));
    let ran = scratch.run(&format!(
        "report --data data --date {DAY} --days 3 --out a.html"
    ));
    assert!(
        ran.code == Some(0) && ran.err.contains("1 day, the first on 2026-06-03"),
        "{ran:?}"
    );
    scratch.ok(&format!(
        "report --export export.jsonl --date {DAY} --days 3 --out b.html"
    ));
    let html = scratch.read("a.html");
    assert_eq!(html, scratch.read("b.html"));
    assert!(html.contains("neighbour") && html.contains("Left out"));
    assert!(
        ["<script", " src=", "url(", "href=\"/", "href=\"http"]
            .iter()
            .all(|it| !html.contains(it))
    );
    scratch.ok("report --data data --totals-only --out b.html");
    assert!(
        ["neighbour", "alert"]
            .iter()
            .all(|it| !scratch.read("b.html").contains(it))
    );

    scratch.fails(
        "report --data data --date 2026-07-01 --out a.html",
        2,
        &["no closed market for 2026-07-01"],
    );
    scratch.fails(
        "report --data data --out nowhere/a.html",
        2,
        &["cannot write nowhere/a.html"],
    );
    scratch.fails("report --data data --out data", 2, &["is not a file"]);
    scratch.edit("export.jsonl", "\"total\":", "\"total\":1");
    scratch.fails(
        "report --export export.jsonl --out a.html",
        1,
        &["does not verify"],
    );
    assert_eq!(scratch.read("a.html"), html);
}

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn a_report_shows_the_statements_in_a_browser() {
    let scratch = two_days();
    let browser = Browser::start(&scratch);
    for period in [format!("--date {DAY}"), "--month 2026-06".into()] {
        scratch.ok(&format!("report --data data {period} --out report.html"));
        let statements = scratch.json(&format!("statement --data data {period}"));
        browser.open(&format!("file://{}", scratch.path("report.html").display()));
        assert_eq!(browser.text("#cost"), money(&statements["cost"]));
        let totals: Vec<_> = each(&statements["households"])
            .map(|it| money(&it["total"]))
            .collect();
        assert_eq!(browser.texts("#accounts td b"), totals);
        assert_eq!(browser.text("#accounts tbody th"), HOSTILE);
        assert_eq!(
            browser.script("return performance.getEntriesByType('resource').length"),
            0
        );
        browser.inspect();
    }
}
