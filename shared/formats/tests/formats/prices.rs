//! Prices: plain tables, ENTSO-E's CSV and XML, and aWATTar's JSON.

use wattcommons_formats::{FileSeries, Quantity};

use crate::check::{day, gives, noted, refused, series};

/// 15 January 2025 in Vienna, as hours in UTC.
const WINTER_DAY: [&str; 2] = ["2025-01-14T23", "2025-01-15T23"];

/// One TimeSeries on one line, with a price in EUR/MWh at each of some positions.
pub fn auction(curve: &str, hours: [&str; 2], minutes: u32, points: &[(u32, i32)]) -> String {
    let points = points.iter().map(|(position, price)| {
        format!(
            "<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
        )
    });
    let (points, [start, end]) = (points.collect::<String>(), hours);
    format!(
        "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name>\
        <price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>{curve}</curveType>\
        <Period><timeInterval><start>{start}:00Z</start><end>{end}:00Z</end></timeInterval>\
        <resolution>PT{minutes}M</resolution>{points}</Period></TimeSeries>\n"
    )
}

pub fn document(auctions: &[String]) -> String {
    let auctions = auctions.concat();
    format!("<Publication_MarketDocument>\n{auctions}</Publication_MarketDocument>")
}

#[track_caller]
fn prices(file: impl AsRef<[u8]>, options: &str) -> FileSeries {
    series(file, Quantity::Price, options).unwrap()
}

#[test]
fn units_come_from_the_heading_or_an_option() {
    for (heading, price, options, currency) in [
        ("price", "0.25", "", None),
        ("eur_per_mwh", "250", "", Some("EUR")),
        ("EUR/MWh w/ tax", "250", "", Some("EUR")),
        ("Preis [ct/kWh]", "25", "", None),
        ("Price (£/kWh)", "0.25", "", Some("GBP")),
        ("price,unit", "250,CHF/MWh", "", Some("CHF")),
        ("price", "250", "unit = 'EUR/MWh'", Some("EUR")),
    ] {
        let read = prices(format!("time,{heading}\n2025-01-15 00:00,{price}"), options);
        gives(&read, &day("2025-01-15", 60), "0.25*24");
        assert_eq!(read.currency(), currency, "{heading}");
    }
}

#[test]
fn a_price_far_outside_retail_needs_its_unit() {
    let table = |heading, price| format!("timestamp,{heading}\n2025-01-15 00:00,{price}");
    for (heading, price, likely) in [
        ("price", 250, "probably EUR/MWh"),
        ("price", 28, "probably ct/kWh"),
        ("SpotPriceDKK", 700, "probably DKK/MWh"),
    ] {
        refused(
            series(table(heading, price), Quantity::Price, ""),
            2,
            "gives no unit",
            likely,
        );
    }
    for (heading, options) in [
        ("EUR/kWh", ""),
        ("price", "unit = 'EUR/kWh'"),
        ("price HUF", ""),
    ] {
        gives(
            &prices(table(heading, 250), options),
            &day("2025-01-15", 60),
            "250*24",
        );
    }
}

#[test]
fn a_unit_may_stand_in_the_title() {
    for start in [
        "Eenheid,EUR/MWh\ntijd,prijs",
        "Prezzi in €/MWh\ndata,prezzo",
        "time,Price (EUR/MWhe)",
    ] {
        gives(
            &prices(format!("{start}\n2025-01-15 00:00,80"), ""),
            &day("2025-01-15", 60),
            "0.08*24",
        );
    }
}

#[test]
fn a_second_auction_or_intraday_trading_never_stands_in() {
    let next_day = ["2025-01-15T23", "2025-01-16T23"];
    for mark in [
        "<classificationSequence_AttributeInstanceComponent.position>2</classificationSequence_AttributeInstanceComponent.position>",
        "<contract_MarketAgreement.type>A07</contract_MarketAgreement.type>",
    ] {
        let other = auction("A03", next_day, 60, &[(1, 99)])
            .replace("<curveType>", &format!("{mark}<curveType>"));
        let read = prices(
            document(&[auction("A03", WINTER_DAY, 60, &[(1, 50)]), other.clone()]),
            "",
        );
        gives(&read, &day("2025-01-15", 60), "0.05*24");
        refused(
            read.on(&day("2025-01-16", 60)),
            None,
            "no price for the slot",
            "Add",
        );
        refused(
            series(document(&[other]), Quantity::Price, ""),
            None,
            "no day-ahead prices",
            "Download",
        );
    }
    let beside = "time,Intraday price EUR/MWh,Price EUR/MWh\n2025-01-15 00:00,99,50";
    gives(&prices(beside, ""), &day("2025-01-15", 60), "0.05*24");
    for heading in ["Intraday price EUR/MWh", "Gas EUR/MWh", "Verbrauch (kWh)"] {
        let alone = format!("time,{heading}\n2025-01-15 00:00,1");
        refused(
            series(alone, Quantity::Price, ""),
            1,
            "no day-ahead price",
            "Download",
        );
    }
}

#[test]
fn one_of_several_bidding_zones_is_chosen() {
    let table = "time,PriceArea,EUR/MWh\n2025-01-15 00:00,DK1,10\n2025-01-15 00:00,DK2,20";
    refused(
        series(table, Quantity::Price, ""),
        None,
        "several bidding zones",
        "--area",
    );
    gives(
        &prices(table, "area = 'dk2'"),
        &day("2025-01-15", 60),
        "0.02*24",
    );
}

#[test]
fn files_that_run_between_utc_midnights_join_into_local_days() {
    let utc_day = |date: &str, price: u32| {
        let rows: String = (0..24)
            .map(|hour| format!("{date}T{hour:02}:00Z,{price}\n"))
            .collect();
        prices(format!("time,EUR/MWh\n{rows}"), "")
    };
    let files = [utc_day("2025-01-14", 10), utc_day("2025-01-15", 50)];
    let joined = FileSeries::join(&files).unwrap().unwrap();
    gives(&joined, &day("2025-01-15", 60), "0.01 0.05*23");
    gives(&joined, &day("2025-01-15", 240), "0.04 0.05*5");
    refused(
        files[1].on(&day("2025-01-15", 60)),
        None,
        "no price for the slot",
        "Add",
    );
}

#[test]
fn a_price_holds_until_the_next_stamp_and_a_slot_takes_the_mean() {
    let table = "time,price\n2025-01-15 00:00,0.1\n2025-01-15 07:15,0.5\n2025-01-15 22:00,-0.2";
    let read = prices(table, "");
    gives(&read, &day("2025-01-15", 15), "0.1*29 0.5*59 -0.2*8");
    gives(&read, &day("2025-01-15", 60), "0.1*7 0.4 0.5*14 -0.2 -0.2");
}

#[test]
fn stamps_may_mark_ends() {
    let rows = (1..=24).map(|hour| format!("2025-01-15 {hour}:00,{}\n", hour / 24));
    let table = format!("time,price\n{}", rows.collect::<String>());
    let read = prices(table, "stamps = 'end'");
    gives(&read, &day("2025-01-15", 60), "0*23 1");
}

#[test]
fn an_empty_cell_is_a_slot_without_a_price() {
    let table = "time,price\n2025-01-15 00:00,1\n2025-01-15 07:00,\n2025-01-15 07:30,2
        2025-01-15 12:00,3";
    let problem = "no price for the slot at 2025-01-15T07:00:00+01:00, nor for 1 more";
    let read = prices(table, "").on(&day("2025-01-15", 15));
    refused(read, None, problem, "Add the missing rows");
}

fn entsoe_csv(date: &str, hours: &[(u32, &str)]) -> String {
    let rows = hours.iter().map(|(hour, price)| {
        let end = hour + 1;
        format!("\"{date} {hour:02}:00 - {date} {end:02}:00\",\"{price}\",\"EUR\"\n")
    });
    let headings = r#""MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|XX""#;
    format!("{headings}\n{}", rows.collect::<String>())
}

#[test]
fn entsoe_csv_on_the_days_when_the_clock_changes() {
    let with_third_hour = |third: &[(u32, &'static str)]| {
        let mut hours: Vec<_> = (0..24).map(|hour| (hour, "10.00")).collect();
        hours.splice(2..3, third.iter().copied());
        hours
    };
    let spring = entsoe_csv("30.03.2025", &with_third_hour(&[(2, "")]));
    gives(&prices(spring, ""), &day("2025-03-30", 15), "0.01*92");
    let autumn = entsoe_csv("26.10.2025", &with_third_hour(&[(2, "20"), (2, "30")]));
    let expected = "0.01*8 0.02*4 0.03*4 0.01*84";
    gives(&prices(autumn, ""), &day("2025-10-26", 15), expected);
}

#[test]
fn entsoe_xml_repeats_a_price_only_under_curve_a03() {
    let read = |curve| {
        let text = document(&[auction(curve, WINTER_DAY, 60, &[(1, 50), (4, -10)])]);
        prices(text, "")
    };
    gives(&read("A03"), &day("2025-01-15", 15), "0.05*12 -0.01*84");
    assert_eq!(read("A03").currency(), Some("EUR"));
    let problem = "no price for the slot at 2025-01-15T01:00:00+01:00";
    refused(read("A01").on(&day("2025-01-15", 15)), None, problem, "Add");
}

#[test]
fn a_feed_from_one_to_one_oclock_in_mixed_lengths_joins_on_instants() {
    let first = auction("A03", ["2025-01-14T00", "2025-01-15T00"], 60, &[(1, 50)]);
    let points = [(1, 20), (2, 40)];
    let second = auction("A03", ["2025-01-15T00", "2025-01-16T00"], 15, &points);
    let read = prices(document(&[second, first]), "");
    gives(&read, &day("2025-01-15", 15), "0.05*4 0.02 0.04*91");
    gives(&read, &day("2025-01-15", 60), "0.05 0.035 0.04*22");
    let problem = "no price for the slot at 2025-01-14T00:00:00+01:00, nor for 3 more";
    refused(read.on(&day("2025-01-14", 15)), None, problem, "Add");
}

#[test]
fn of_two_auctions_for_one_day_the_hourly_one_is_read() {
    let both = [(15, 99), (60, 50)];
    let both = both.map(|(minutes, price)| auction("A03", WINTER_DAY, minutes, &[(1, price)]));
    let read = prices(document(&both), "");
    gives(&read, &day("2025-01-15", 15), "0.05*96");
    noted(read.notes(), "second auction");
}

/// An entry on its own line, between two hours of 15 January 2025 in Vienna.
fn entry(from: u64, to: u64, price: &str) -> String {
    let [from, to] = [from, to].map(|hour| (1_736_895_600 + hour * 3_600) * 1_000);
    format!(
        "\n{{\"start_timestamp\":{from},\"end_timestamp\":{to},\
        \"marketprice\":{price},\"unit\":\"Eur/MWh\"}}"
    )
}

#[test]
fn awattar_is_read_with_or_without_its_envelope() {
    let list = format!("[{},{}]", entry(6, 24, "-4.5"), entry(0, 6, "120"));
    for text in [format!("{{\"object\":\"list\",\"data\":{list}}}"), list] {
        let read = prices(text, "");
        gives(&read, &day("2025-01-15", 60), "0.12*6 -0.0045*18");
        assert_eq!(read.currency(), Some("EUR"));
    }
}

#[test]
fn faults_are_named() {
    let json = |second: String| format!("[{},{second}]", entry(0, 2, "1"));
    let xml = |points| document(&[auction("A03", WINTER_DAY, 60, points)]);
    let unitless = json(entry(2, 3, "1").replace("Eur/MWh", ""));
    let answer = "<Acknowledgement><Reason><text>No data</text></Reason></Acknowledgement>";
    let per_mw = "time,EUR/MW\n2025-01-15 00:00,80";
    let signed = "time,price,zone\n2025-01-15 00:00,€80,";
    let two = "time,buy,sell\n2025-01-15 00:00,1,2";
    for (text, line, problem, fix) in [
        (json(entry(1, 3, "1")), Some(3), "overlapping", "Correct"),
        (json(entry(3, 2, "1")), Some(3), "must end after", "Correct"),
        (json("\n{}".into()), Some(3), "missing field", "Download"),
        (unitless, Some(3), "not a unit of a price", "--unit"),
        (xml(&[(25, 1)]), Some(2), "<position> cannot be", "Correct"),
        (xml(&[(1, 1), (1, 2)]), Some(2), "two different", "Remove"),
        (answer.into(), None, r#"the message "No data""#, "A44"),
        (per_mw.into(), Some(1), "a price of power", "--unit"),
        (signed.into(), Some(2), "\"€80\" is not a number", "Correct"),
        (two.into(), Some(1), "could hold", "--value-column"),
    ] {
        refused(series(text, Quantity::Price, ""), line, problem, fix);
    }
    let as_weather = series(xml(&[(1, 1)]), Quantity::Temperature, "");
    refused(as_weather, None, "it holds prices", "of temperatures");
}

#[test]
fn an_energy_where_a_power_is_wanted_is_noted() {
    let read = |unit| {
        let text = format!("time,{unit}\n2025-01-15 00:00,2");
        series(text, Quantity::Other, "").unwrap()
    };
    noted(read("kwh").notes(), "names an energy");
    assert!(read("kw").notes().is_empty());
}

#[test]
fn the_price_of_electricity_is_picked_from_its_neighbours() {
    for table in [
        "Preise in Cent\nZeit,Preis\n2025-01-15 00:00,8",
        "time,Volume (MWh),Price (EUR/MWh)\n2025-01-15 00:00,900,80",
        "datum,Gasprijs (€/m3),Stroomprijs (ct/kWh)\n2025-01-15 00:00,1.2,8",
    ] {
        gives(&prices(table, ""), &day("2025-01-15", 60), "0.08*24");
    }
}
