//! The power exchanges' own files: Nord Pool's JSON and OMIE's text.

use wattcommons_formats::Quantity;

use crate::check::{day, gives, noted, refused, series};

fn nord_pool(market: &str, state: &str, areas: [&str; 2]) -> String {
    format!(
        r#"{{"market":"{market}","currency":"EUR","multiAreaEntries":[
        {{"deliveryStart":"2025-01-14T23:00:00Z","deliveryEnd":"2025-01-14T23:15:00Z","entryPerArea":{{{}}}}},
        {{"deliveryStart":"2025-01-14T23:15:00Z","deliveryEnd":"2025-01-15T23:00:00Z","entryPerArea":{{{}}}}}],
        "areaStates":[{{"state":"{state}","areas":["AT"]}}]}}"#,
        areas[0], areas[1]
    )
}

#[test]
fn nord_pool_gives_one_zones_day_ahead_prices() {
    let read = |text: &str, options| series(text, Quantity::Price, options);
    let (one, two) = (
        [r#""AT":80.5"#, r#""AT":-4"#],
        [r#""AT":80.5,"NL":1"#, r#""AT":-4,"NL":2"#],
    );
    for (areas, options) in [(one, ""), (two, "area = 'AT'")] {
        let prices = read(&nord_pool("DayAhead", "Final", areas), options).unwrap();
        gives(&prices, &day("2025-01-15", 15), "0.0805 -0.004*95");
        assert_eq!((prices.currency(), prices.notes().len()), (Some("EUR"), 0));
    }
    refused(
        read(&nord_pool("DayAhead", "Final", two), ""),
        None,
        "several bidding zones",
        r#""AT", "NL""#,
    );
    refused(
        read(&nord_pool("SIDC_IntradayAuction1", "Final", one), ""),
        None,
        "no day-ahead prices",
        "Download",
    );
    refused(
        read(&nord_pool("DayAhead", "Final", [one[0], r#""AT":"x""#]), ""),
        3,
        "not Nord Pool's JSON",
        "Download",
    );
    noted(
        read(&nord_pool("DayAhead", "Preliminary", one), "")
            .unwrap()
            .cautions(),
        "not final",
    );
}

/// OMIE's three layouts for one day. The last period costs 90 EUR/MWh in Spain, and all else 40.
fn omie([year, month, day]: [u32; 3], periods: u32) -> [String; 3] {
    let spain = |period| if period == periods { 90 } else { 40 };
    let each = |row: &dyn Fn(u32) -> String| (1..=periods).map(row).collect::<String>();
    let date = format!("{day:02}/{month:02}/{year}");
    let title = format!(
        "OMIE - Mercado de electricidad;Fecha Emisión :01/01/2025 - 13:00;;{date};Precio del mercado diario (EUR/MWh);\n\n"
    );
    let [es, pt] =
        ["español", "portugués"].map(|it| format!("Precio marginal en el sistema {it} (EUR/MWh)"));
    [
        format!(
            "MARGINALPDBC;\n{}*\n",
            each(&|it| format!("{year};{month:02};{day:02};{it};40.00;{}.00;\n", spain(it)))
        ),
        format!(
            "{title}{};\n{es}{};\n{pt}{};\n",
            each(&|it| format!(";{it}")),
            each(&|it| format!("; {},00", spain(it))),
            each(&|_| "; 40,00".into())
        ),
        format!(
            "{title}Fecha;Periodo;{es};{pt};\n{}",
            each(&|it| format!("{date};{it};{},00;40,00;\n", spain(it)))
        ),
    ]
}

#[test]
fn omie_numbers_hours_or_quarter_hours_from_spanish_midnight() {
    for (date, text, periods, expected) in [
        ([2025, 1, 15], "2025-01-15", 24, "0.04*92 0.09*4"),
        ([2025, 3, 30], "2025-03-30", 23, "0.04*88 0.09*4"),
        ([2025, 10, 26], "2025-10-26", 100, "0.04*99 0.09"),
    ] {
        for file in omie(date, periods) {
            let read = |options| series(&file, Quantity::Price, options);
            gives(&read("area = 'ES'").unwrap(), &day(text, 15), expected);
            assert!(
                read("area = 'PT'")
                    .unwrap()
                    .on(&day(text, 15))
                    .unwrap()
                    .iter()
                    .all(|it| *it == 0.04)
            );
            refused(read(""), None, "several bidding zones", r#""ES", "PT""#);
        }
    }
}

#[test]
fn omies_intraday_prices_and_a_day_cut_short_are_refused() {
    let [rows, report, _] = omie([2025, 1, 15], 24);
    for file in [
        rows.replace("PDBC", "PIBC"),
        report.replace("mercado diario", "mercado intradiario"),
    ] {
        refused(
            series(file, Quantity::Price, ""),
            None,
            "intraday",
            "day-ahead",
        );
    }
    let short = &omie([2025, 1, 15], 20)[0];
    refused(
        series(short, Quantity::Price, "area = 'ES'"),
        2,
        "has 20 periods",
        "Download",
    );
}
