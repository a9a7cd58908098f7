//! A manager's uploads and reviews in the browser: what the preview shows, and what counts afterwards.

use super::browser::Browser;
use super::{Manager, negotiated, town};
use crate::month::{NOON, june, lane};
use crate::support::{DAY, Scratch, followed};

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn the_latest_upload_counts_after_its_preview_and_can_be_withdrawn() {
    let scratch = lane();
    scratch.write("right.csv", june([1], &NOON));
    scratch.write("wrong.csv", june([1], &NOON).replace("west,80", "west,40"));
    let manager = Manager::of_lane(&scratch);
    let browser = &manager.browser;
    let due = || {
        manager.open("/statements?month=2026-06");
        browser.texts("#accounts td:nth-child(6)")
    };
    let (right, wrong) = (
        ["1.50", "-7.20", "4.50", "-4.80", "6.00"],
        ["2.00", "-7.20", "6.00", "-4.80", "4.00"],
    );
    manager.upload(&["right.csv"]);
    manager.confirm("");
    manager.upload(&["wrong.csv"]);
    assert_eq!(browser.texts("#effects th.name"), ["west", "north", "east"]);
    assert_eq!(browser.texts("#effects b"), ["-2.00", "1.50", "0.50"]);
    browser.inspect();
    let preview = browser.url();
    assert_eq!(due(), right);
    browser.open(&preview);
    manager.confirm("");
    assert_eq!(due(), wrong);
    manager.upload(&["right.csv"]);
    manager.confirm("The other file was a test");
    assert_eq!(due(), right);

    manager.upload(&["right.csv"]);
    assert!(browser.text("#summary").contains("nothing would change"));
    assert!(browser.texts("#confirm").is_empty());
    manager.open("/history?month=2026-06&id=west");
    let latest = browser.text("#history .item");
    assert!(
        latest.contains("From right.csv. Reason: The other file was a test"),
        "{latest}"
    );
    browser.inspect();
    browser.follow(".withdraw button");
    manager.confirm("It was right after all");
    assert_eq!(due(), wrong);

    // A file in Wh is named as such, and the unit that is chosen for it is for that file alone.
    let in_wh = NOON.map(|(id, kwh)| (id, kwh * 1000.));
    scratch.write("wh.csv", june([2], &in_wh).replace(",0,0\n", ",9000,0\n"));
    manager.upload(&["wh.csv"]);
    assert!(
        browser
            .text("#doubts")
            .contains("probably in Wh or W: set the option “Unit”")
    );
    manager.confirm("");
    assert!(browser.text("#spoilt").contains("2 Jun 2026: 5 homes"));
    assert!(browser.texts("#held").is_empty());
    browser.inspect();
    manager.upload(&["wh.csv"]);
    manager.reread("unit", "Wh");
    assert!(!browser.text("main").contains("probably in Wh"));
    manager.confirm("");
    assert_eq!(browser.text(".empty h2"), "Nothing is held");
    manager.upload(&["right.csv"]);
    assert_eq!(
        browser.script("return document.querySelector('[name=unit]').value"),
        ""
    );
}

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn a_review_takes_a_decimal_comma_explains_a_refusal_and_can_be_undone() {
    let scratch = town();
    negotiated(&scratch);
    let manager = Manager::start(&scratch, "serve --data data");
    let browser = &manager.browser;
    manager.upload(&["readings.csv"]);
    assert!(browser.text("#doubts").contains("held for review"));
    manager.confirm("");
    for (typed, why) in [
        ("many", "not a number"),
        ("1e12", "at most"),
        ("1,000.5,", "not a number"),
    ] {
        browser.fill(".replace [name=kwh]", typed);
        browser.follow(".replace button");
        assert!(
            browser.text("#notice.bad").contains(why),
            "{}",
            browser.text("#notice")
        );
        let kept = browser.script(
            "return [...document.querySelectorAll('.replace [name=kwh]')].map(it => it.value)",
        );
        assert_eq!(kept, serde_json::json!([typed, ""]));
    }
    browser.inspect();
    browser.fill(".replace [name=kwh]", "0,169");
    browser.follow(".replace button");
    assert!(
        browser
            .text("#summary")
            .starts_with("Bill 0.169 kWh in place of 24000")
    );
    manager.confirm("Read from the meter");

    // Accepting takes a look at the bills, and a tick.
    browser.follow(".accept button");
    assert!(
        browser
            .text("#doubts")
            .contains("more than a house's connection can carry")
    );
    browser.fill("[name=reason]", "No tick");
    browser.click("#confirm button");
    assert_eq!(browser.text("h1"), "Preview");
    manager.confirm("A mistake");
    assert_eq!(browser.text(".empty h2"), "Nothing is held");
    browser.follow(".withdraw button");
    manager.confirm("Undone");
    assert_eq!(browser.texts("#held .item").len(), 1);

    // A reading that someone else has dealt with meanwhile.
    let other = Browser::start(&scratch);
    other.sign_in(&browser.url(), &scratch.read("data/keys/manager.token"));
    browser.fill(".replace [name=kwh]", "1");
    browser.follow(".replace button");
    manager.confirm("Read from the meter");
    other.follow(".accept button");
    assert!(other.text("#notice.bad").contains("not held for review"));
}

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn a_forecast_or_a_generation_file_is_pointed_out_and_no_future_day_is_billed() {
    let scratch = town();
    let mut run = negotiated(&scratch);
    scratch.ok(&format!(
        "settle --data data --date {DAY} --readings loads.csv"
    ));
    run["households"][0]["id"] = "m2".into();
    scratch.write("plan.csv", followed(&run));
    let sun = (0..24).map(|hour| {
        format!(
            "{DAY} {hour:02}:00,neighbour,{}\n",
            u8::from((7..19).contains(&hour))
        )
    });
    scratch.write(
        "sun.csv",
        format!("time,household,kwh\n{}", String::from_iter(sun)),
    );
    scratch.write(
        "loads.csv",
        scratch
            .read("loads.csv")
            .replace("2026-06-02", "2099-06-02"),
    );
    scratch.ok("run town.toml --data data --date 2099-06-02");
    let manager = Manager::start(&scratch, "serve --data data");
    let browser = &manager.browser;
    for (file, doubt) in [
        ("plan.csv", "may be a forecast"),
        ("sun.csv", "may hold solar generation"),
    ] {
        manager.upload(&[file]);
        let doubts = browser.text("#doubts");
        assert!(
            doubts.contains(doubt) && doubts.contains("fully measured are replaced"),
            "{doubts}"
        );
    }
    scratch.write(
        "later.csv",
        scratch.read("loads.csv").replace(",0.4\n", ",0.5\n"),
    );
    manager.upload(&["later.csv"]);
    assert!(
        browser
            .text("#notes")
            .contains("2099-06-02: readings for a time that has not come yet were left out")
    );
    assert!(
        browser
            .text("#doubts")
            .contains("The readings of 2026-06-03 were left out, because those days had no market")
    );
    manager.confirm("");
    manager.open("/days/2099-06-02/bills");
    assert_eq!(browser.text("#status"), "Planned");

    // A refusal names the form's own fields.
    scratch.write(
        "<img src=x>.csv",
        "time,household,a,b\n2026-06-01 00:00,a,1,2\n2026-06-01 01:00,a,1,2\n",
    );
    manager.upload(&["<img src=x>.csv"]);
    let refusal = browser.text("#refusal");
    assert!(
        refusal.contains("<img src=x>.csv")
            && refusal.contains("“Value column”")
            && !refusal.contains("--"),
        "{refusal}"
    );
    browser.inspect();
}

/// A day of five portals' files, with made-up figures. Each takes 0.5 kWh in every hour of 1 June 2026.
fn portals() -> [(&'static str, String); 5] {
    let rows = |count: u32, row: &dyn Fn(u32) -> String| String::from_iter((0..count).map(row));
    let clock = |minutes: u32| format!("{:02}:{:02}", minutes / 60 % 24, minutes % 60);
    let day = |minutes: u32| 1 + minutes / 1440;
    let enedis = rows(48, &|at| {
        format!(
            "2026-06-0{}T{}:00+02:00;500\n",
            day(30 * at + 30),
            clock(30 * at + 30)
        )
    });
    let fluvius = rows(96, &|at| {
        let (from, to) = (15 * at, 15 * at + 15);
        format!(
            "01-06-2026;{}:00;0{}-06-2026;{}:00;=\"5414\";Afname Dag;0,125;kWh;Gevalideerd\r\n",
            clock(from),
            day(to),
            clock(to)
        )
    });
    let cnmc = rows(24, &|at| format!("ES01;01/06/2026;{};0,500;R\n", at + 1));
    let green = rows(24, &|at| {
        format!("Electric usage,2026-06-01,{at:02}:00,{at:02}:59,0.5,0,$0.15\n")
    });
    let nem = format!(
        "100,NEM12,202606030000,A,B\n200,NMI0000001,E1,1,E1,N1,1,kWh,30,\n300,20260601,{}A,,,20260603000000,\n900\n",
        "0.25,".repeat(48)
    );
    [
        (
            "0123",
            format!(
                "\u{feff}Identifiant PRM;Date de debut;Grandeur metier;Unite\n0123;01/06/2026;Consommation;W\nHorodate;Valeur\n{enedis}"
            ),
        ),
        (
            "5414",
            format!(
                "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Register;Volume;Eenheid;Validatiestatus\r\n{fluvius}"
            ),
        ),
        (
            "ES01",
            format!("CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion\n{cnmc}"),
        ),
        (
            "770011",
            format!(
                "Account Number,770011,,,,,\n,,,,,,\nTYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST\n{green}"
            ),
        ),
        (
            "NMI0000001",
            nem.replace("300,20260601", "300,20260602").replace(
                "\n300,",
                &format!(
                    "\n300,20260601,{}A,,,20260603000000,\n300,",
                    "0.25,".repeat(48)
                ),
            ),
        ),
    ]
}

#[test]
#[ignore = "needs chromium and chromium-driver"]
fn the_files_of_five_portals_go_through_the_form_together() {
    let (scratch, mut names) = (Scratch::new(), Vec::new());
    let mut community =
        "name = 'Lane'\ntime_zone = 'Europe/Paris'\ncurrency = 'EUR'\nslot_minutes = 60\n\
        [tariff]\nkind = 'retail'\nprice = 0.25\nexport_price = 0.1\n"
            .to_owned();
    for (index, (meter, text)) in portals().into_iter().enumerate() {
        community += &format!("[[household]]\nid = 'home-{index}'\nmeters = ['{meter}']\n");
        names.push(format!("download ({index}).csv"));
        scratch.write(&names[index], text);
    }
    scratch.write("lane.toml", community);
    scratch.write(
        "first.csv",
        "time,household,kwh\n2026-05-01 00:00,home-0,1\n2026-05-01 01:00,home-0,1\n",
    );
    scratch.ok("settle --data data --community lane.toml --date 2026-05-01 --readings first.csv");
    let manager = Manager::start(&scratch, "serve --data data --community lane.toml");
    manager.upload(&Vec::from_iter(names.iter().map(String::as_str)));
    let understood = manager.browser.text("#understood");
    for format in ["Enedis", "Fluvius", "CNMC", "Green Button CSV", "NEM12"] {
        assert!(understood.contains(format), "{understood}");
    }
    manager.browser.inspect();
    manager.confirm("");
    manager.open(&format!("/days/{DAY}/bills"));
    assert_eq!(
        manager.browser.texts("#accounts td:nth-child(7)"),
        ["3.00"; 5]
    );
}
