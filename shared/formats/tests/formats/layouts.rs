//! The shapes that portals give their tables.

use crate::check::{meters, noted, reads, refused};

const READ: [&str; 1] = ["export 2025-01-15 00:00 CET 360m: 100 200 300 400"];

#[test]
fn a_column_for_each_time_of_day() {
    for headings in [
        "00:00;06:00;12:00;18:00",
        "06:00;12:00;18:00;24:00",
        "06:00;12:00;18:00;00:00",
        "00:00-06:00;06:00-12:00;12:00-18:00;18:00-00:00",
    ] {
        let table = format!("Unità;kWh\nGiorno;{headings};Totale\n15/01/2025;0,1;0,2;0,3;0,4;1,0");
        reads(table, "", &READ);
    }
    let two_ways = "POD;Data;Verso;00:00 (Wh);12:00 (Wh)\nIT01;15/01/2025;Prelievo;5;7\nIT01;15/01/2025;Immissione;1;9";
    reads(two_ways, "", &["IT01 2025-01-15 00:00 CET 720m: 4 -2"]);
    reads(
        "Unit;Wh\n18:00;12:00;06:00;00:00;Day\n400;300;200;100;15.01.2025",
        "",
        &READ,
    );
    refused(
        meters("date,00:00,00:07\n2025-01-15,1,2", ""),
        1,
        "is a time of day",
        "one row",
    );
    let beyond = "Einheit;Wh\nDatum;00:00;12:00\n15.01.2025;1;2;3";
    refused(meters(beyond, ""), 3, "more cells", "heading");
}

#[test]
fn numbered_columns_are_hours_only_if_something_says_so() {
    let table = |prefix: &str| {
        let headings: String = (1..=25).map(|hour| format!(";{prefix}{hour}")).collect();
        format!(
            "Unidad;Wh\nFecha{headings}\n25/10/2025{};\n26/10/2025{}",
            ";1".repeat(24),
            ";2".repeat(25)
        )
    };
    let expected = ["export 2025-10-25 00:00 CEST 60m: 1*24 2*25"];
    reads(table("Hora "), "", &expected);
    refused(
        meters(table(""), ""),
        2,
        "times of day or households",
        "--wide",
    );
    reads(table(""), "stamps = 'end'", &expected);
    assert_eq!(meters(table(""), "wide = true").unwrap().meters.len(), 25);
}

#[test]
fn a_start_and_an_end_in_one_cell() {
    for cell in [
        "2025-01-15 A:00:00 to 2025-01-15 B:00:00",
        "2025-01-15\u{a0}A:00\u{a0}to\u{a0}2025-01-15\u{a0}B:00",
        "15.01.2025 A:00 bis B:00",
        "15-01-2025 A:00 t/m B:00",
        "15.01.2025 A:00-B:00",
        "2025-01-15 A:00-B:00",
        "2025-01-15TA:00+01:00/2025-01-15TB:00+01:00",
    ] {
        let row = |part: usize| {
            let time = cell
                .replace('A', &format!("{:02}", part * 6))
                .replace('B', &format!("{:02}", part * 6 + 6));
            format!("{time},{}00\n", part + 1)
        };
        reads(
            format!("time period,Wh\n{}", (0..4).map(row).collect::<String>()),
            "",
            &READ,
        );
    }
    let offsets = "time,Wh\n2025-01-15 04:00-05:00,1\n2025-01-15 05:00-05:00,2";
    reads(offsets, "", &["export 2025-01-15 10:00 CET 60m: 1 2"]);
}

#[test]
fn blocks_of_delivered_and_received_energy() {
    let block = |above: &str, day: u8, wh: [u8; 2]| {
        format!(
            "{above}\n2025-01-{day} 00:00,{}\n2025-01-{day} 12:00,{}\n\n",
            wh[0], wh[1]
        )
    };
    for [delivered, received] in [
        [
            "Day's data\nDelivered time period,Usage Delivered (Wh)",
            "Day's data\nReceived time period,Usage Received (Wh)",
        ],
        ["Bezug\nZeit,Wh", "Einspeisung\nZeit,Wh"],
        ["time,Wh", "time,Export Wh"],
        [
            "Energy delivered time,Usage Wh",
            "Energy received time,Usage Wh",
        ],
    ] {
        let blocks = [
            block(delivered, 15, [5, 6]),
            block(received, 15, [1, 9]),
            block(delivered, 16, [7, 8]),
            block(received, 16, [0, 2]),
        ];
        reads(
            blocks.concat(),
            "",
            &["export 2025-01-15 00:00 CET 720m: 4 -3 7 6"],
        );
    }
    let with_gas = block("time,Electricity Wh", 15, [5, 6]) + &block("time,Gas Wh", 15, [70, 80]);
    reads(with_gas, "", &["export 2025-01-15 00:00 CET 720m: 5 6"]);
    let unknown = block("time,Wh", 15, [5, 6]) + &block("time,Oddanie Wh", 16, [7, 8]);
    refused(
        meters(unknown, ""),
        5,
        "neither import nor export",
        "file of its own",
    );
}

#[test]
fn an_unlabelled_row_is_skipped_only_if_it_is_a_total() {
    let rows =
        "2025-01-15 00:00,100\n2025-01-15 06:00,200\n2025-01-15 12:00,300\n2025-01-15 18:00,400\n";
    for table in [
        format!("time,Wh\n{rows},1000"),
        format!("time,Wh\n,1000\n{rows}"),
    ] {
        noted(&reads(table, "", &READ).notes, "the sum of other rows");
    }
    refused(
        meters(format!("time,Wh\n{rows},500"), ""),
        6,
        "not a date and time",
        "Write it",
    );
}

#[test]
fn a_days_total_among_its_rows_is_skipped() {
    let table = |total| {
        let rows = (0..4).map(|part| {
            format!(
                "2025-01-15 {}:00,2025-01-15 {}:00,{}00\n",
                part * 6,
                part * 6 + 6,
                part + 1
            )
        });
        format!(
            "start,end,Wh\n2025-01-15 00:00,2025-01-16 00:00,{total}\n{}",
            rows.collect::<String>()
        )
    };
    assert_eq!(reads(table(1_000), "", &READ).cautions, [""; 0]);
    noted(
        &reads(table(1_500), "", &READ).cautions,
        "differs from the sum",
    );
}

#[test]
fn the_later_delivery_of_a_row_stands() {
    let table = "Updated,Start,Wh
        2025-01-20 08:00,2025-01-15 00:00,7
        2025-01-16 08:00,2025-01-15 00:00,5
        2025-01-16 08:00,2025-01-15 01:00,6";
    reads(table, "", &["export 2025-01-15 00:00 CET 60m: 7 6"]);
}

#[test]
fn an_id_may_stand_on_its_meters_first_row_alone() {
    let table = "Zählpunkt;Zeit;Wh\nAT1;15.01.2025 00:00;1\n;15.01.2025 01:00;2\n;15.01.2025 02:00;3\nAT2;15.01.2025 00:00;4\n;15.01.2025 01:00;5";
    reads(
        table,
        "",
        &[
            "AT1 2025-01-15 00:00 CET 60m: 1 2 3",
            "AT2 2025-01-15 00:00 CET 60m: 4 5",
        ],
    );
    let lost = table.replace("\n;15.01.2025 02", "\nAT1;15.01.2025 02");
    refused(meters(lost, ""), 3, "names no household", "Add its id");
}

#[test]
fn a_table_of_details_above_the_headings_is_not_the_data() {
    let table = "Messpunkt;Abruf ab;Abruf bis\nAT9;15.01.2025;16.01.2025\nAb;Wh\n15.01.2025 00:00;1\n15.01.2025 01:00;2";
    reads(table, "", &["AT9 2025-01-15 00:00 CET 60m: 1 2"]);
}
