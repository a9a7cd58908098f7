//! A day's bills under each key, price and contract.

use super::{FILE, assert_clean, assert_near, at_noon, community, home, homes, number, settle};
use crate::support::{DAY, Scratch, column, each, numbers};

/// Bills one noon with no market, and returns the result.
fn billed(rules: &str, meters: &[(&str, f64, f64)]) -> (Scratch, serde_json::Value) {
    let ids: Vec<&str> = meters.iter().map(|it| it.0).collect();
    let scratch = community(360, "", &format!("{rules}\n{}", homes(&ids)));
    scratch.write("noon.csv", at_noon(DAY, meters));
    let day = scratch.json(&settle("noon.csv"));
    assert_near(&[column(&day, "due").iter().sum()], &[0.], 1e-9);
    assert_near(
        &[column(&day, "total").iter().sum()],
        &[number(&day["cost"])],
        1e-9,
    );
    (scratch, day)
}

#[test]
fn each_key_gives_its_worked_values_and_replays() {
    let meters = [
        ("p1", 0., 70.),
        ("p2", 30., 10.),
        ("p3", 22., 20.),
        ("p4", 30., 0.),
        ("p5", 18., 0.),
        ("p6", 20., 0.),
    ];
    let shares = "shares = { p2 = 0.1, p3 = 0.225, p4 = 0.225, p5 = 0.225, p6 = 0.225 }";
    for (key, received, supplied) in [
        ("flanders-fixed", [9., 18., 22.5], [65.1, 8.3, 14.1]),
        (
            "flanders-relative",
            [9.581, 18.25, 24.056],
            [62.921, 8.989, 17.977],
        ),
        ("flanders-optimal", [11.49, 21.652, 28.858], [70., 10., 20.]),
        ("static", [10., 22., 22.5], [64.75, 9.25, 18.5]),
    ] {
        let rules = format!("[sharing]\nkey = {key:?}\nprice = 0.12\n{shares}");
        let (scratch, day) = billed(&rules, &meters);
        let received = [&[0.], &received[..], &[18., 20.]].concat();
        assert_eq!(column(&day, "shared_in_kwh"), received, "{key}");
        assert_eq!(column(&day, "shared_out_kwh")[..3], supplied, "{key}");
        // p2 imports and exports in the same slot, and both count.
        let (taken, given) = (received[1], supplied[1]);
        let due = 0.12 * (taken - given);
        let total = 0.3 * (30. - taken) - 0.08 * (10. - given) + due;
        let p2 = home(&day, "p2");
        let figures = ["due", "total", "alone", "imported_kwh"].map(|it| number(&p2[it]));
        assert_near(&figures, &[due, total, 8.2, 30.], 1e-6);

        assert_clean(&scratch);
        let replayed = scratch.json(&format!("replay export.jsonl --date {DAY}"));
        assert_eq!(replayed, day);
    }
}

#[test]
fn the_fee_goes_to_the_grid_and_the_midpoint_halves_the_gain() {
    let meters = [
        ("a", 0., 6.),
        ("b", 0., 4.),
        ("c", 2., 0.),
        ("d", 6., 0.),
        ("e", 8., 0.),
    ];
    let (_, day) = billed("[sharing]\nfee = 0.05", &meters);
    assert_eq!(column(&day, "shared_in_kwh"), [0., 0., 1.25, 3.75, 5.]);
    assert_eq!(numbers(&day["sharing_price"]), [0.165; 4]);
    // Each side gains half of 0.30 − 0.05 − 0.08 on each of its shared kWh.
    let gains = [6., 4., 1.25, 3.75, 5.].map(|kwh| 0.085 * kwh);
    assert_near(&column(&day, "saving"), &gains, 1e-9);
    let lines = [
        "supplier",
        "shared_in",
        "grid_fee",
        "energy",
        "penalty",
        "residual",
    ];
    let lines = lines.map(|line| number(&home(&day, "e")[line]));
    assert_eq!(lines, [0.9, 0.825, 0.25, 0., 0., 0.]);
}

#[test]
fn the_market_price_follows_the_balance() {
    // Two homes on slots of six hours are near their balance within 1.2 kWh.
    for (import, price) in [(1., 0.08), (4.4, 0.1225), (5., 0.165), (9., 0.25)] {
        let rules = "[sharing]\nprice = \"market\"\nfee = 0.05";
        let (_, day) = billed(rules, &[("a", 0., 5.), ("b", import, 0.)]);
        assert_eq!(day["sharing_price"][2], price);
    }
}

#[test]
fn a_factor_scales_a_meter_and_an_own_contract_prices_only_its_home() {
    let rules = "[sharing]\nprice = 0.15\nfactors = { b = 50 }\n\
                 [[contract]]\nhomes = [\"c\"]\nprice = { sum = [0.2, 0.15], times = 1.2 }\nexport_price = 0";
    let (_, day) = billed(rules, &[("a", 0., 6.), ("b", 8., 0.), ("c", 8., 0.)]);
    assert_eq!(column(&day, "shared_in_kwh"), [0., 2., 4.]);
    assert_near(
        &column(&day, "total"),
        &[-0.9, 6. * 0.3 + 0.3, 4. * 0.42 + 0.6],
        1e-9,
    );
}

#[test]
fn each_of_a_homes_meters_counts_for_itself() {
    let tables = "[sharing]\nprice = 0.15\n[[household]]\nid = \"a\"\nmeters = [\"in\", \"out\"]\n";
    let scratch = community(360, "", &format!("{tables}{}", homes(&["b"])));
    scratch.write(
        "noon.csv",
        at_noon(DAY, &[("in", 2., 0.), ("out", 0., 4.), ("b", 6., 0.)]),
    );
    let day = scratch.json(&settle("noon.csv"));
    assert_eq!(column(&day, "shared_in_kwh"), [1., 3.]);
    assert_eq!(column(&day, "shared_out_kwh"), [4., 0.]);
}

#[test]
fn a_reading_that_is_huge_both_ways_is_held_and_shares_nothing() {
    let (_, day) = billed("", &[("a", 24_000., 24_000.), ("b", 2., 0.), ("c", 0., 1.)]);
    assert_eq!(day["status"], "provisional");
    assert_eq!(each(&home(&day, "a")["held"]).count(), 1);
    assert_eq!(column(&day, "shared_in_kwh"), [0., 1., 0.]);
}

#[test]
fn an_hourly_meter_is_paid_as_one_with_the_same_energy_in_quarters() {
    let scratch = community(15, "", &homes(&["hourly", "quarters", "user"]));
    let rows = |id: &str, step: usize, export: f64, import: f64| -> String {
        let row = |minute: usize| {
            format!(
                "{DAY}T{:02}:{:02}:00Z,{id},{import},{export}\n",
                minute / 60,
                minute % 60
            )
        };
        let rows: String = (0..1440).step_by(step).map(row).collect();
        format!("timestamp,household,import_kwh,export_kwh\n{rows}")
    };
    scratch.write("a.csv", rows("hourly", 60, 0.8, 0.));
    scratch.write("b.csv", rows("quarters", 15, 0.2, 0.));
    scratch.write("c.csv", rows("user", 15, 0., 0.3));
    let day = scratch.json(&settle("a.csv b.csv c.csv"));
    assert_eq!(column(&day, "shared_out_kwh"), [14.4, 14.4, 0.]);
    assert_eq!(column(&day, "due")[..2], [-2.736, -2.736]);
}

#[test]
fn a_reported_allocation_is_missing_until_it_comes_and_is_then_billed_as_it_is() {
    let meters = [
        ("a", 0., 6.),
        ("b", 4., 0.),
        ("c", 8., 0.),
        ("idle", 0., 0.),
    ];
    let (scratch, day) = billed("[sharing]\nkey = \"reported\"\nprice = 0.1", &meters);
    assert_eq!(day["status"], "provisional");
    assert_eq!(column(&day, "unallocated_slots"), [1., 1., 1., 0.]);
    assert_eq!(column(&day, "shared_in_kwh"), [0., 2., 4., 0.]);
    let statement = scratch.ok("statement --data data --household b");
    assert!(
        statement.contains("has not reported your allocation for 1 slot"),
        "{statement}"
    );

    let report = |name: &str, flows: &[(&str, f64, f64)]| {
        scratch.write(name, at_noon(DAY, flows));
        scratch.json(&settle(&format!("{name} --allocation")))
    };
    // One report is above its meter, so it does not count. The gap between the others is shared out.
    let day = report("first.csv", &[("a", 0., 5.), ("b", 4., 0.), ("c", 9., 0.)]);
    assert_eq!(day["status"], "provisional");
    assert_eq!(column(&day, "unallocated_slots"), [0., 0., 1., 0.]);
    assert_near(&[column(&day, "due").iter().sum()], &[0.], 1e-9);
    assert_near(&[column(&day, "residual").iter().sum()], &[-0.3], 1e-9);

    let day = report("second.csv", &[("c", 1., 0.)]);
    assert_eq!(
        (&day["status"], &day["revision"]),
        (&"final".into(), &3.into())
    );
    assert_eq!(column(&day, "due"), [-0.5, 0.4, 0.1, 0.]);
    assert_eq!(column(&day, "imported_kwh"), [0., 4., 8., 0.]);
    assert_clean(&scratch);

    scratch.write(
        "half.csv",
        format!("timestamp,household,import_kwh\n{DAY}T00:00:00Z,b,1\n{DAY}T06:00:00Z,b,1\n"),
    );
    scratch.fails(
        &settle("half.csv --allocation"),
        2,
        &["half.csv", "received", "supplied"],
    );
}

#[test]
fn an_auditor_with_other_terms_of_sharing_is_told() {
    let (scratch, _) = billed("[sharing]\nprice = 0.12", &[("a", 0., 6.), ("b", 4., 0.)]);
    let audit = format!("audit --data data --readings noon.csv --prices {FILE}");
    assert_eq!(each(&scratch.json(&audit)["findings"]).count(), 0);
    scratch.edit(FILE, "price = 0.12", "price = 0.12\nno_agent = [\"a\"]");
    assert_eq!(each(&scratch.json(&audit)["findings"]).count(), 0);
    let reprice = format!("reprice --data data --community {FILE} --month 2026-06");
    scratch.fails(&reprice, 2, &["have these prices already"]);
    scratch.edit(FILE, "0.12", "0.13");
    let finding = &scratch.json(&audit)["findings"][0];
    assert_eq!(finding["kind"], "prices-differ");
    assert!(
        finding.to_string().contains("`price` for a shared kWh"),
        "{finding}"
    );
}

#[test]
fn an_auditor_checks_both_directions_and_the_allocation() {
    let (scratch, _) = billed(
        "[sharing]\nkey = \"reported\"",
        &[("a", 1., 7.), ("b", 4., 0.)],
    );
    scratch.write("told.csv", at_noon(DAY, &[("a", 0., 3.), ("b", 3., 0.)]));
    scratch.ok(&settle("told.csv --allocation"));
    let audit = |files: &str| scratch.json(&format!("audit --data data --readings {files}"));
    let counts = |it: &serde_json::Value| {
        ["readings_matched", "readings_unchecked"].map(|key| number(&it[key]))
    };
    for files in ["noon.csv", "told.csv --allocation"] {
        let found = audit(files);
        assert_eq!(
            (counts(&found), each(&found["findings"]).count()),
            ([8., 8.], 0),
            "{files}"
        );
    }
    scratch.write("true.csv", at_noon(DAY, &[("a", 0., 4.), ("b", 4., 0.)]));
    scratch.write("gross.csv", at_noon(DAY, &[("a", 2., 8.), ("b", 4., 0.)]));
    for files in ["true.csv --allocation", "gross.csv"] {
        assert_eq!(
            audit(files)["findings"][0]["kind"],
            "readings-differ",
            "{files}"
        );
    }
}
