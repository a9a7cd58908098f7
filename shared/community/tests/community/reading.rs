//! How valid community files are interpreted.

use std::fs;

use jiff::civil::date;
use wattcommons_community::{Community, ListedMember};
use wattcommons_devices::Device;
use wattcommons_model::{
    Billing, Charge, Day, MarketTerms, Mechanism, Money, Penalty, PriceBasis, Rate,
    SettlementRules, TurnOrder, Wh,
};

use crate::scratch::{DATE, HEAD, Scratch, id, june, kwh, rows, rows_by_clock};

const TARIFF: &str = "[tariff]\nkind = \"quadratic\"\nslope = 1\n";

fn prices(community: &Community, day: i8) -> Vec<f64> {
    let tariff = community.terms(june(day)).unwrap().tariff;
    tariff.price.iter().map(|rate| rate.to_f64()).collect()
}

fn base(community: &Community, home: &str, day: i8) -> Vec<f64> {
    kwh(&community.home(&id(home), june(day)).unwrap().base)
}

fn rate(value: f64) -> Rate {
    Rate::from_f64(value).unwrap()
}

#[test]
fn every_term_can_be_set() {
    let community = Scratch::new().load(
        r#"
        tariff = { kind = "peak", price = -0.02, export_price = -0.05, peak_per_kw = 3 }
        settlement = { prices = "ex-post", penalty = { rule = "absolute", rate = 0.5 } }
        [market]
        billing = "ptc-fixed"
        epsilon = 0.01
        order = "fixed"
        wave = 4
        max_rounds = 9
        warm_up = false
        max_probes = 0"#,
    );
    let terms = community.terms(DATE).unwrap();
    assert_eq!(terms.tariff.price, [rate(-0.02); 4]);
    assert_eq!(terms.tariff.export_price.unwrap(), [rate(-0.05); 4]);
    assert_eq!(terms.tariff.charge, Charge::Peak { per_kw: rate(3.0) });
    let market = MarketTerms {
        mechanism: Mechanism::BestResponse,
        billing: Billing::PtcFixed,
        epsilon: Money(10_000),
        order: TurnOrder::Fixed,
        wave: Some(4),
        max_rounds: 9,
        warm_up: false,
        max_probes: 0,
        ..MarketTerms::default()
    };
    let rules = SettlementRules {
        prices: PriceBasis::ExPost,
        penalty: Penalty::Absolute(rate(0.5)),
    };
    assert_eq!((terms.market, terms.settlement), (market, rules));
}

#[test]
fn penalty_rules() {
    for (written, penalty) in [
        ("", Penalty::Proportional(rate(2.0))),
        (
            "penalty.rule = 'proportional'",
            Penalty::Proportional(rate(2.0)),
        ),
        (
            "penalty = { rule = 'proportional', rate = 3 }",
            Penalty::Proportional(rate(3.0)),
        ),
        (
            "penalty = { rule = 'quadratic', rate = 3 }",
            Penalty::Quadratic(rate(3.0)),
        ),
        ("penalty = { rule = 'none' }", Penalty::None),
    ] {
        let text = format!("{TARIFF}price = 0\n[settlement]\n{written}");
        let terms = Scratch::new().load(&text).terms(DATE).unwrap();
        assert_eq!(terms.settlement.penalty, penalty, "{written}");
        assert_eq!(terms.market, MarketTerms::default());
    }
}

#[test]
fn windows_hold_on_their_days_and_months_and_a_night_belongs_to_its_evening() {
    let community = Scratch::new().load(&format!(
        "{TARIFF}price = [
            {{ days = ['fri'], from = '18:00', to = '06:00', value = 1 }},
            {{ days = ['sat', 'sun'], months = [5, 6], value = 2 }},
            {{ months = [5], from = '18:00', to = '12:00', value = 4 }}]"
    ));
    // The first of June is a Monday.
    assert_eq!(prices(&community, 1), [4.0, 4.0, 0.0, 0.0]);
    assert_eq!(prices(&community, 5), [0.0, 0.0, 0.0, 1.0]);
    assert_eq!(prices(&community, 6), [3.0, 2.0, 2.0, 2.0]);
}

#[test]
fn a_holiday_is_a_sunday_unless_a_window_of_its_month_names_holidays() {
    let week =
        "{ days = ['mon', 'tue', 'wed', 'thu', 'fri'], value = 3 }, { days = ['sun'], value = 1 }";
    for (more, holiday) in [
        ("", 1.0),
        ("{ days = ['holiday'], value = 2 }", 2.0),
        ("{ days = ['holiday'], months = [12], value = 2 }", 1.0),
    ] {
        let community = Scratch::new().load(&format!(
            "holidays = [2026-06-02, '06-03', '2025-06-04', '02-29']\n{TARIFF}price = [{week}, {more}]"
        ));
        let noons = [1, 2, 3, 4].map(|day| prices(&community, day)[2]);
        assert_eq!(noons, [3.0, holiday, holiday, 3.0], "{more}");
    }
    let text = format!("{TARIFF}price = [{{ days = ['holiday'], value = 2 }}]");
    let refusal = Scratch::new().load(&text).terms(DATE).unwrap_err();
    assert!(refusal.to_string().contains("the file lists none"));
}

#[test]
fn windows_wrap_add_up_and_are_zero_outside() {
    let community = Scratch::new().load(&format!(
        "{TARIFF}price = [{{ from = '18:00', to = '06:01', value = 1 }}, {{ from = 06:00:00, to = 12:00, value = 2 }}]"
    ));
    assert_eq!(prices(&community, 1), [1.0, 3.0, 0.0, 1.0]);
}

#[test]
fn the_last_series_file_that_covers_a_day_gives_it() {
    let file = |days: &[u8], price: u8| {
        let stamps = days.iter().flat_map(|day| {
            (0..24).map(move |hour| format!("2026-06-{day:02}T{hour:02}:00:00Z,{price}\n"))
        });
        format!("timestamp,price_per_kwh\n{}", stamps.collect::<String>())
    };
    let folder = Scratch::new()
        .file("prices/1.csv", file(&[1, 2, 3], 1))
        .file("prices/2.csv", file(&[2], 2))
        .file("prices/~$2.csv", "an editor's lock");
    for named in ["'prices'", "['prices/1.csv', { file = 'prices/2.csv' }]"] {
        let community = folder.load(&format!("{TARIFF}price = {named}"));
        assert_eq!(
            [1, 2, 3].map(|day| prices(&community, day)[1]),
            [1.0, 2.0, 1.0]
        );
    }
}

#[test]
fn later_meter_files_win_slot_by_slot() {
    let folder = Scratch::new()
        .file("in/1.csv", rows(&[(1, "a", [1.0; 4]), (2, "a", [2.0; 4])]))
        .file(
            "in/2.csv",
            rows(&[(1, "a", [f64::NAN, 5.0, 6.0, f64::NAN])]),
        )
        .file("in/3.csv", rows(&[(3, "a", [3.0; 4])]));
    let community = folder.load("loads = 'in'");
    assert_eq!(base(&community, "a", 1), [1.0, 5.0, 6.0, 1.0]);
    assert_eq!(base(&community, "a", 2), [2.0; 4]);
    assert_eq!(base(&community, "a", 3), [3.0; 4]);
}

#[test]
fn reading_options_reach_the_file() {
    let export = "when,note,used\n2026-06-01 06:00,x,100\n2026-06-01 12:00,x,200\n2026-06-01 18:00,x,300\n2026-06-02 00:00,x,400\n";
    let folder = Scratch::new().file("export.csv", export);
    let community = folder.load(
        "loads = { file = 'export.csv', time_column = 'when', value_column = 3, unit = 'Wh', stamps = 'end', interval_minutes = 360, meter_id = 17 }",
    );
    assert_eq!(base(&community, "17", 1), [0.1, 0.2, 0.3, 0.4]);
}

#[test]
fn members_come_from_rows_and_tables() {
    let meters = [("c", 1.0), ("m1", 2.0), ("m2", 4.0), ("d", 8.0)];
    let days = meters.map(|(meter, kwh)| [(1, meter, [kwh; 4]), (2, meter, [kwh; 4])]);
    let folder = Scratch::new()
        .file("loads.csv", rows(days.as_flattened()))
        .file(
            "pv.csv",
            rows(&[(1, "roof", [0.5; 4]), (2, "roof", [0.5; 4])]),
        );
    let community = folder.load(
        "loads = 'loads.csv'\ngeneration = 'pv.csv'\nhousehold = [
            { id = 'b', meters = ['m1', 'm2', 'roof'] },
            { id = 'a', joins = '2026-06-02' },
            { id = 'd', meters = ['serial-9'], leaves = 2026-06-01 },
        ]",
    );
    let member = |name, meters: &[&str], joins, leaves| ListedMember {
        id: id(name),
        meters: meters.iter().map(|meter| meter.to_string()).collect(),
        joins,
        leaves,
    };
    let members = [
        member("a", &["a"], Some(june(2)), None),
        member("b", &["m1", "m2", "roof"], None, None),
        member("c", &["c"], None, None),
        member("d", &["serial-9"], None, Some(june(1))),
    ];
    assert_eq!(community.members().unwrap(), members);
    let homes = |day| {
        let homes = community.homes(june(day)).unwrap().into_iter();
        Vec::from_iter(homes.map(|home| format!("{} {}", home.id, home.base[0])))
    };
    assert_eq!(homes(1), ["b 5.500", "c 1.000", "d 8.000"]);
    assert_eq!(homes(2), ["a 0.000", "b 5.500", "c 1.000"]);
    assert_eq!(kwh(&community.forecast(&id("b"), DATE).unwrap()), [5.5; 4]);
    assert!(community.home(&id("m1"), DATE).is_err());
}

#[test]
fn a_pv_device_takes_generation_out_of_the_base() {
    let each = |values| rows(&["a", "b", "c"].map(|home| (1, home, values)));
    let folder = Scratch::new()
        .file("loads.csv", each([1.0; 4]))
        .file("pv.csv", each([-0.01, 2.0, 3.0, 0.0]));
    let community = folder.load(
        "loads = 'loads.csv'\ngeneration = 'pv.csv'\nhousehold = [
            { id = 'b', device = [{ kind = 'pv', curtailable = true }] },
            { id = 'c', device = [{ kind = 'pv', generation_kw = 0.5 }] },
        ]",
    );
    let net = [1.01, -1.0, -2.0, 1.0];
    let panels = |home| match &community.home(&id(home), DATE).unwrap().devices[..] {
        [Device::Pv(pv)] => (kwh(&pv.generation), pv.curtailable),
        other => panic!("{other:?}"),
    };
    assert_eq!(base(&community, "a", 1), net);
    assert_eq!(base(&community, "b", 1), [1.01, 1.0, 1.0, 1.0]);
    assert_eq!(panels("b"), (vec![0.0, 2.0, 3.0, 0.0], true));
    assert_eq!(base(&community, "c", 1), net);
    assert_eq!(panels("c"), (vec![3.0; 4], false));
    assert_eq!(kwh(&community.forecast(&id("b"), DATE).unwrap()), net);
}

#[test]
fn a_lie_changes_only_what_is_declared() {
    let folder = Scratch::new().file("l.csv", rows(&[(1, "a", [2.0; 4]), (1, "b", [2.0; 4])]));
    let community = folder.load(
        "loads = 'l.csv'\nhousehold = [
            { id = 'a', lie = { factor = 1.5, from = '18:00', to = '06:00' } },
            { id = 'b', lie = { factor = 0.25 } },
        ]",
    );
    let declared = community.homes(DATE).unwrap();
    assert_eq!(kwh(&declared[0].base), [3.0, 2.0, 2.0, 3.0]);
    assert_eq!(kwh(&declared[1].base), [0.5; 4]);
    assert_eq!(community.home(&id("a"), DATE).unwrap(), declared[0]);
    for home in community.honest_homes(DATE).unwrap() {
        assert_eq!(kwh(&home.base), [2.0; 4]);
    }
}

#[test]
fn a_short_history_gives_the_mean_of_its_days_with_readings() {
    let mut days = [1, 2, 5, 9, 10, 11, 20].map(|day| (day, "a", [f64::from(day); 4]));
    days[5].2[3] = f64::NAN;
    let newcomer = [(20, "new", [1.0; 4])];
    let folder = Scratch::new().file("past.csv", rows(&[&days[..], &newcomer].concat()));
    let community =
        folder.load("history = 'past.csv'\nhousehold = [{ id = 'new', joins = 2026-06-20 }]");
    // (1 + 2 + 5 + 9 + 10 + 11) / 6, and 27 / 5 where the 11th has no reading.
    assert_eq!(base(&community, "a", 20), [6.333, 6.333, 6.333, 5.4]);
    assert_eq!(base(&community, "a", 3), [1.5; 4]);
    assert_eq!(base(&community, "new", 20), [0.0; 4]);
    assert_eq!(base(&community, "new", 21), [1.0; 4]);
}

#[test]
fn days_on_which_the_clocks_change_keep_local_time() {
    for (change, slots, night_slots) in [(date(2026, 3, 29), 92, 8), (date(2025, 10, 26), 100, 12)]
    {
        let before = Day::new(change.yesterday().unwrap(), "Europe/Vienna", 15).unwrap();
        let day = before.next().unwrap();
        let days = [before, day.clone(), day.next().unwrap()];
        let folder = Scratch::new().file("a.csv", rows_by_clock(&days));
        for key in ["loads", "history"] {
            let text = format!(
                "name = 'Test'\ntime_zone = 'Europe/Vienna'\ncurrency = 'EUR'\n{key} = 'a.csv'\n\
                 {TARIFF}price = [{{ from = '00:00', to = '02:30', value = 1 }}]"
            );
            let community = folder.try_load(text).unwrap();
            let price = community.terms(change).unwrap().tariff.price;
            assert_eq!(price.len(), slots);
            assert_eq!(price.iter().filter(|it| it.0 > 0).count(), night_slots);
            for day in &days[1..] {
                let by_clock = (0..day.slots()).map(|slot| Wh(day.clock(slot).minutes().into()));
                let home = community.home(&id("a"), day.date()).unwrap();
                assert_eq!(home.base, Vec::from_iter(by_clock), "{key} {}", day.date());
            }
        }
    }
}

#[test]
fn each_service_needs_only_its_own_files() {
    let loads = rows(&[(1, "a", [1.0; 4]), (2, "b", [1.0; 4])]);
    let folder = Scratch::new().file("loads.csv", loads);
    let operator = folder.load(&format!(
        "loads = 'loads.csv'\nhouseholds = 'private.toml'\noutdoor_c = 'absent.csv'\n{TARIFF}price = 1"
    ));
    assert_eq!(prices(&operator, 1), [1.0; 4]);
    assert_eq!(operator.forecast(&id("a"), DATE), Some(vec![Wh(1_000); 4]));
    assert_eq!(operator.forecast(&id("b"), DATE), None);
    assert_eq!(operator.forecast(&id("z"), DATE), None);

    let own = "name = 'Test'\ntime_zone = 'utc'\nloads = 'loads.csv'";
    let agent = folder.try_load(own).unwrap();
    assert_eq!(agent.members().unwrap().len(), 2);
    let home = agent.home(&id("a"), DATE).unwrap();
    assert_eq!(home.base.len(), 96);
    assert_eq!(agent.day(DATE).unwrap(), Day::new(DATE, "UTC", 15).unwrap());
}

#[test]
fn the_first_date_is_the_first_that_every_home_has() {
    let days = [(1, "a"), (2, "a"), (2, "b")].map(|(day, home)| (day, home, [1.0; 4]));
    let folder = Scratch::new().file("m.csv", rows(&days));
    for (key, expected) in [
        ("loads = 'm.csv'", Some(june(2))),
        ("history = 'm.csv'", Some(june(3))),
        ("household = [{ id = 'a' }]", None),
    ] {
        let community = folder.load(&format!("{key}\n{TARIFF}price = 1"));
        assert_eq!(community.first_date().unwrap(), expected, "{key}");
    }
}

#[test]
fn files_are_read_once_and_threads_may_share_them() {
    let folder = Scratch::new().file("loads.csv", rows(&[(1, "a", [1.0; 4])]));
    let community = folder.load("loads = 'loads.csv'");
    let homes = community.homes(DATE).unwrap();
    fs::remove_file(folder.0.path().join("loads.csv")).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| assert_eq!(community.homes(DATE).unwrap(), homes));
    });
}

#[test]
fn the_encoding_and_line_ends_make_no_difference() {
    let text = format!("{HEAD}[[household]]\nid = \"Müller\"\n");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let saved: [Vec<u8>; 6] = [
        marked.clone().into(),
        text.replace('\n', "\r").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&text, u16::to_le_bytes),
        utf16(&text, u16::to_be_bytes),
    ];
    for bytes in saved {
        let members = Scratch::new().try_load(bytes).unwrap().members().unwrap();
        assert_eq!(members[0].id, id("Müller"));
    }
}

#[test]
fn a_formula_adds_its_parts_and_then_multiplies() {
    let spot = "timestamp,eur_per_mwh\n2026-06-01T00:00:00Z,100\n2026-06-01T06:00:00Z,-50\n\
                2026-06-01T12:00:00Z,0\n2026-06-01T18:00:00Z,200\n";
    let scratch = Scratch::new().file("spot.csv", spot);
    let community = scratch.load(&format!(
        r#"{TARIFF}price = {{ times = 1.2, sum = [
            "spot.csv", 0.15, {{ sum = [[{{ from = "18:00", to = "24:00", value = 0.1 }}]], times = 0.5 }},
        ] }}"#
    ));
    assert_eq!(prices(&community, 1), [0.3, 0.12, 0.18, 0.48]);
    for (formula, problem) in [
        ("{ times = 1.2 }", "`sum` is missing"),
        ("{ sum = [] }", "a list of 1 to 32 series"),
        ("{ sum = [1], plus = 2 }", "plus"),
    ] {
        let loaded = Scratch::new().try_load(format!("{HEAD}{TARIFF}price = {formula}"));
        let message = loaded.unwrap_err().to_string();
        assert!(message.contains(problem), "{message}");
    }
}
