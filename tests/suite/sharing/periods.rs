//! A month of a community that has no agents, and the charges on a month's peak.

use super::{FILE, assert_clean, assert_near, at_noon, community, home, homes, number, settle};
use crate::support::{DAY, Scratch, column, each};

/// Bills June, in which a supplies b and c at each noon. On the 10th, b takes far more.
fn june(rules: &str) -> Scratch {
    let scratch = community(360, "", &format!("{rules}\n{}", homes(&["a", "b", "c"])));
    let days = (1..=30).map(|day| {
        let taken = if day == 10 { 30. } else { 3. };
        let meters = [("a", 0., 1.001), ("b", taken, 0.), ("c", 6., 0.)];
        let file = at_noon(&format!("2026-06-{day:02}"), &meters);
        file.split_once('\n').unwrap().1.to_owned()
    });
    let header = "timestamp,household,import_kwh,export_kwh\n";
    scratch.write("june.csv", header.to_owned() + &days.collect::<String>());
    let settle =
        format!("settle --data data --community {FILE} --month 2026-06 --readings june.csv");
    assert_eq!(each(&scratch.json(&settle)).count(), 30);
    scratch
}

#[test]
fn a_month_of_readings_is_billed_with_no_day_negotiated() {
    let scratch = june("[sharing]\nprice = 0.123\nfee = 0.05");
    let month = scratch.json("statement --data data --month 2026-06");
    assert!(each(&month["households"]).all(|it| it["status"] == "final" && it["days"] == 30));
    assert_eq!(column(&month, "shared_out_kwh"), [30.03, 0., 0.]);
    assert_eq!(home(&month, "a")["due"], -3.69);
    assert_near(&[column(&month, "due").iter().sum()], &[0.], 1e-9);
    // The homes save 0.30 − 0.05 − 0.08 on each shared kWh.
    assert_near(&[number(&month["saving"])], &[0.17 * 30.03], 0.02);
    let csv = scratch.ok("statement --data data --month 2026-06 --csv");
    assert!(
        csv.contains("shared_in_kwh,shared_out_kwh,due,alone,saving"),
        "{csv}"
    );
    let text = scratch.ok("statement --data data --month 2026-06 --household a");
    assert!(
        text.contains("The community owes you this part") && !text.contains("No plan"),
        "{text}"
    );
    assert_clean(&scratch);
}

#[test]
fn a_month_is_billed_only_as_far_as_its_files_go_and_a_gap_is_told() {
    let scratch = community(360, "", &homes(&["a", "b"]));
    let meters = [("a", 0., 2.), ("b", 4., 0.)];
    scratch.write("3.csv", at_noon("2026-06-03", &meters));
    scratch.write("5.csv", at_noon("2026-06-05", &meters));
    let settle = format!("settle --data data --community {FILE} --readings 3.csv 5.csv --month");
    scratch.fails(
        &format!("{settle} 2026-07"),
        2,
        &["no reading in that month"],
    );
    assert!(!scratch.path("data").exists());

    let ran = scratch.fails(
        &format!("{settle} 2026-06"),
        0,
        &["only 2026-06-03 to 2026-06-05"],
    );
    assert!(ran.out.contains("2026-06-04  planned"), "{}", ran.out);
    let month = scratch.json("statement --data data --month 2026-06");
    assert!(each(&month["households"]).all(|it| it["status"] != "final" && it["days"] == 3));
    scratch.write("fix.csv", at_noon("2026-06-05", &[("b", 1., 0.)]));
    let fixed = scratch.json("settle --data data --month 2026-06 --readings fix.csv");
    assert_eq!(column(&fixed[0], "shared_in_kwh"), [0., 1.]);
    // A later day can still have a market.
    scratch.ok(&format!("run {FILE} --date 2026-06-06 --data data"));
}

#[test]
fn a_forgotten_home_is_billed_later_and_a_late_move_or_an_unused_share_is_told() {
    let scratch = community(360, "", &homes(&["a", "b"]));
    scratch.write(
        "noon.csv",
        at_noon(DAY, &[("a", 0., 6.), ("b", 4., 0.), ("c", 8., 0.)]),
    );
    scratch.fails(&settle("noon.csv"), 0, &["no member has the meter \"c\""]);
    scratch.edit(FILE, "id = \"b\"", "id = \"b\"\n[[household]]\nid = \"c\"");
    assert_eq!(
        column(&scratch.json(&settle("noon.csv")), "shared_in_kwh"),
        [0., 2., 4.]
    );
    assert_clean(&scratch);

    scratch.edit(FILE, "id = \"c\"", "id = \"c\"\nleaves = 2026-05-31");
    scratch.fails(
        &settle("noon.csv"),
        0,
        &[
            "c is no member by the file",
            "That stands until you record the move",
        ],
    );
    let shares = "[sharing]\nkey = \"static\"\nshares = { b = 0.5, c = 0.5 }\n";
    scratch.write(FILE, scratch.read(FILE) + shares);
    let anew = settle("noon.csv").replace("--data data", "--data new");
    scratch.fails(&anew, 0, &["c has a share that goes unused"]);
}

#[test]
fn a_months_peak_is_charged_once_to_a_home_and_once_to_the_community() {
    let rules =
        "monthly_peak = { per_kw = 4, min_kw = 2.5 }\n[sharing]\nmonthly_peak = { per_kw = 6 }";
    let (plain, charged) = (june(""), june(rules));
    let month = charged.json("statement --data data --month 2026-06");
    // b's highest slot is 30 kWh in six hours, and the others stay under the minimum.
    assert_eq!(column(&month, "home_peak"), [10., 20., 10.]);
    // The community's highest slot is 34.999 kWh, which is 5.833 kW. b took 117 kWh, and c 180.
    let shares = [0., 117. / 297., 180. / 297.].map(|share| share * 6. * 5.833);
    assert_near(&column(&month, "community_peak"), &shares, 0.01);
    assert_near(&[column(&month, "due").iter().sum()], &[35.], 1e-9);
    let without = plain.json("statement --data data --month 2026-06");
    assert_near(
        &[number(&month["cost"]) - number(&without["cost"])],
        &[75.],
        0.011,
    );
    assert_near(
        &column(&month, "saving"),
        &column(&without, "saving"),
        0.011,
    );

    let half = "statement --data data --date 2026-06-16 --days 15";
    assert_eq!(column(&charged.json(half), "home_peak"), [5., 5., 5.]);
    assert!(charged.ok(half).contains("The whole month's may be higher"));
}
