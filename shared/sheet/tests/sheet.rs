//! One description gives a table for people, exact CSV and a page on which text stays text.

use wattcommons_model::Day;
use wattcommons_sheet::{Block, Chart, Sheet, Table, XAxis};

const ROWS: [(&str, Option<f64>); 3] = [
    ("=SUM(A1)", Some(-0.001_25)),
    ("<b>, \"x\"", Some(0.126)),
    ("none", None),
];

fn sheet() -> Sheet {
    let mut sheet = Sheet::new("<i>town", "<u>title");
    sheet.heading("<s>").paragraph("<em>").table(
        Table::new("homes", "<q>", &ROWS)
            .text("home", "<h6>", |it| it.0)
            .signed("gain", "Gain", 2, |it| it.1)
            .percent("share", "Share", 1, |it| it.1)
            .flag("pays", "Pays", |it| it.1.map(|gain| gain > 0.0))
            .count("letters", "", |it| it.0.len())
            .csv_only(),
    );
    sheet
}

#[test]
fn people_see_rounded_figures_and_spreadsheets_exact_ones() {
    let sheet = sheet();
    let Block::Table(grid) = &sheet.blocks()[2] else {
        panic!("the third block is the table");
    };
    let expected = [
        ["=SUM(A1)", "+0.00", "-0.1%", "no"],
        ["<b>, \"x\"", "+0.13", "12.6%", "yes"],
        ["none", "–", "–", "–"],
    ];
    assert_eq!(grid.for_people().rows, expected);
    let csv = "home,gain,share,pays,letters\n'=SUM(A1),-0.00125,-0.00125,false,8\n\"<b>, \"\"x\"\"\",0.126,0.126,true,8\nnone,,,,4\n";
    assert_eq!(sheet.csv("homes").unwrap(), csv);
    assert_eq!(sheet.csv("other"), None);
}

#[test]
fn a_spreadsheet_gets_the_whole_of_a_table_that_people_see_in_part() {
    let mut sheet = sheet();
    sheet.data(Table::new("homes", "", &["a", "b"]).text("id", "", |it| *it));
    assert_eq!(sheet.csv("homes").unwrap(), "id\na\nb\n");
}

#[test]
fn the_page_draws_every_chart_and_escapes_all_text() {
    let day = Day::new("2026-06-01".parse().unwrap(), "Europe/Madrid", 60).unwrap();
    let mut sheet = sheet();
    let axes = [
        XAxis::slots(day.time_zone(), day.stamps()),
        XAxis::dates([day.date()]),
        XAxis::numbers("<tt>", [0.0, 0.25, 2.0]),
        XAxis::numbers("One", [3.0]),
        XAxis::numbers("None", []),
    ];
    for across in axes {
        let chart = Chart::lines("<tt>", "<tt>", across);
        sheet.chart((0..8).fold(chart, |it, _| it.series("<tt>", [1.0, f64::NAN, -2.0])));
    }
    sheet.chart(Chart::bars("Bars", "EUR", ["<tt>", "b"]).series("Gain", [-1.0, 3.0]));
    let html = sheet.html().unwrap();
    for tag in ["i", "u", "s", "em", "q", "h6", "b", "tt"] {
        assert!(!html.contains(&format!("<{tag}>")), "{tag}");
    }
    assert_eq!(html.matches("<figure").count(), 6);
    assert!(html.contains("class=\"line eighth\""));
    assert!(html.contains("margin-left: 0.00%; width: 25.00%"));
    assert!(html.contains("margin-left: 25.00%; width: 75.00%"));
}
