//! Each kind of bad input names its place and its fix.

use std::fmt::Write as _;

use wattcommons_model::limits;

use crate::scratch::{DATE, Scratch, id, rows};

const SOUND: &str = r#"name = "Test"
time_zone = "UTC"
currency = "EUR"
slot_minutes = 360
loads = "loads.csv"
outdoor_c = 30
[tariff]
kind = "quadratic"
price = 0.1
slope = 0.01
[market]
billing = "pts"
[settlement]
penalty = { rule = "quadratic", rate = 1 }
[[household]]
id = "a"
[[household.device]]
kind = "ev"
power_kw = 7
energy_kwh = 10
from = "18:00"
to = "07:00"
[[household.device]]
kind = "thermal"
mode = "cool"
power_kw = 2
cop = 3
resistance_c_per_kw = 6
capacity_kwh_per_c = 30
initial_c = 22
comfort = [{ from = "00:00", to = "24:00", min_c = 20, max_c = 24 }]
[[household]]
id = "b"
"#;

/// What to replace in [`SOUND`], with what, and how the message starts after the file's name.
#[rustfmt::skip]
const CASES: &[(&str, &str, &str)] = &[
    // The file as a whole
    ("price = 0.1", "price = 0,1", ", line 9: `price = 0,1` is not valid TOML"),
    ("slope = 0.01", "price = 2", ", line 10: `price = 2` is not valid TOML: duplicate key"),
    ("price = 0.1", "price =\u{a0}0.1", ", line 9: `price =\u{a0}0.1` is not valid TOML: it holds a no-break space"),
    ("\"EUR\"", "“EUR”", ", line 3: `currency = “EUR”` is not valid TOML: it holds curly quotes"),
    ("time_zone", "timezone", ", line 2: `timezone` is not a key here: did you mean `time_zone`?"),
    ("outdoor_c", "xyz", ", line 6: `xyz` is not a key here: remove it, or use one of `name`, `time_zone`"),
    ("[tariff]", "[tarif]", ", line 7: `tarif` is not a key here: did you mean `tariff`?"),
    ("name = \"Test\"", "", ": `name` is missing: add it, as in `name = "),
    ("\"Test\"", "\"\"", ", line 1: `name` is \"\", but must be 1 to 64 printable"),
    ("\"UTC\"", "\"Mars/Olympus\"", ", line 2: `time_zone` is \"Mars/Olympus\", which is unknown: use"),
    ("currency = \"EUR\"", "", ": `currency` is missing: add it"),
    ("\"EUR\"", "\"\"", ", line 3: `currency` must be a short code"),
    ("= 360", "= 7", ", line 4: `slot_minutes` is 7, but must be at least 5 and divide a day"),
    ("= 360", "= 7.5", ", line 4: `slot_minutes` is 7.5, but must be a whole number"),
    ("= 360", "= '360'", ", line 4: `slot_minutes` is \"360\", but must be a whole number with no quotes"),
    // Terms
    ("0.1\n", "nan\n", ", line 9: [tariff]: `price` is nan, but must be a finite number"),
    ("0.1\n", "\"0,1\"\n", ", line 9: [tariff]: `price` is \"0,1\", but must be a number with no quotes"),
    ("0.1\n", "[1, 2]\n", ", line 9: [tariff]: `price` is a list, but must be a number, a list of"),
    ("0.1\n", "1e7\n", ", line 9: [tariff]: `price` is 10000000 at 2026-06-01T00:00:00+00:00, but must be from"),
    ("0.1\n", "{ from = \"00:00\", to = \"06:00\", value = 1 }\n", ", line 9: [tariff]: `price` is a single window: put [ and ]"),
    ("0.1\n", "[\n{ from = \"00:00\", to = \"06:00\" }]\n", ", line 10: [tariff]: `value` is missing"),
    ("0.1\n", "\"absent.csv\"\n", ", line 9: [tariff]: `price` names absent.csv, which does not exist: check the path"),
    ("0.1\n", "\"july.csv\"\n", ", line 9: [tariff]: `price` does not cover 2026-06-01: july.csv"),
    ("0.1\n", "\"dollars.csv\"\n", ", line 9: [tariff]: `price` names dollars.csv, which is in USD, but `currency` is \"EUR\": convert"),
    ("0.01\n", "-1\n", ", line 10: [tariff]: `slope` must be zero or more"),
    ("slope = 0.01", "", ", line 7: [tariff]: `slope` is missing"),
    ("kind = \"quadratic\"", "kind = \"peak\"", ", line 10: [tariff]: `slope` has no meaning in a peak tariff: remove it"),
    ("slope", "peak_per_kw", ", line 10: [tariff]: `peak_per_kw` has no meaning in a quadratic tariff"),
    ("\"quadratic\"\nprice = 0.1\nslope", "\"peak\"\nprice = 0.1\npeak_per_kw", ", line 12: [market]: `billing` is \"pts\", which needs a quadratic tariff: with a peak tariff use"),
    ("\"quadratic\"\nprice = 0.1\nslope = 0.01\n[market]\nbilling = \"pts\"", "\"peak\"\nprice = 0.1\npeak_per_kw = 1", ": [market] leaves `billing` at its default, so it is \"pts\", which needs"),
    ("[tariff]\nkind = \"quadratic\"\nprice = 0.1\nslope = 0.01", "", ": [tariff] is missing: add it"),
    ("\"pts\"", "\"ptc_fixed\"", ", line 12: [market]: `billing` is \"ptc_fixed\", but must be one of \"pts\", \"ptc\", \"ptc-fixed\", \"sharing\": did you mean \"ptc-fixed\"?"),
    ("billing = \"pts\"", "epsilon = 0", ", line 12: [market]: `epsilon` must be at least 0.000001"),
    ("billing = \"pts\"", "wave = 0", ", line 12: [market]: `wave` must be at least 1"),
    ("billing = \"pts\"", "max_rounds = 1001", ", line 12: [market]: `max_rounds` must be from 1 to 1000"),
    ("billing = \"pts\"", "max_probes = 201", ", line 12: [market]: `max_probes` must be at most 200"),
    ("billing = \"pts\"", "warm_up = \"yes\"", ", line 12: [market]: `warm_up` is \"yes\", but must be true or false"),
    (", rate = 1", "", ", line 14: [settlement]: `rate` is missing"),
    ("rate = 1", "rate = -1", ", line 14: [settlement]: `rate` is -1, but must be from 0 to"),
    ("rule = \"quadratic\"", "rule = \"none\"", ", line 14: [settlement]: `rate` has no meaning with `rule = \"none\"`"),
    ("rule = \"quadratic\"", "rule = \"C2\"", ", line 14: [settlement]: `rule` names a rule that invites lying: under it a home pays least by declaring as much as it can"),
    ("rule = \"quadratic\"", "rule = \"c3\"", ", line 14: [settlement]: `rule` names a rule that invites lying: under it a home pays least by declaring nothing"),
    ("rule = \"quadratic\"", "rule = \"C4\"", ", line 14: [settlement]: `rule` names a rule that invites lying: under it a home pays least by declaring less"),
    ("id = \"b\"", "id = \"b\"\nuncertainty = 0.5", ", line 34: household \"b\": `uncertainty` is 0.5, but must be a table such as"),
    ("id = \"b\"", "id = \"b\"\nuncertainty.spread = 50", ", line 34: household \"b\": `spread` must be from 0 to 3"),
    ("id = \"b\"", "id = \"b\"\nuncertainty.scenarios = 0", ", line 34: household \"b\": `scenarios` must be from 1 to 1000"),
    // Meter files
    ("loads.csv", "absent.csv", ", line 5: `loads` names absent.csv, which does not exist"),
    ("loads.csv", "clutter", ", line 5: `loads` names clutter, which holds no files"),
    ("loads.csv", "nan.csv", ", line 5: `loads` "),
    ("loads.csv", "gap.csv", ", line 5: `loads` for household \"a\" has no value for the slot at 2026-06-01T12:00:00+00:00: add its row"),
    ("loads.csv", "later.csv", ", line 5: `loads` for household \"a\" has no values on 2026-06-01, only from 2026-06-02 to 2026-06-03: choose"),
    ("loads.csv", "huge.csv", ", line 5: `loads` for household \"a\" is 200000 kWh at 2026-06-01T06:00:00+00:00, but must be at most 100000"),
    ("\"loads.csv\"", "{ file = \"loads.csv\", units = \"Wh\" }", ", line 5: `units` is not a key here: did you mean `unit`?"),
    ("\"loads.csv\"", "{ file = \"loads.csv\", stamps = \"middle\" }", ", line 5: `stamps` cannot be used: unknown variant `middle`, expected `start` or `end`"),
    ("\"loads.csv\"", "[]", ", line 5: `loads` is an empty list, but must be a path"),
    ("loads = ", "history = ", ", line 5: `history` for household \"a\" has no readings before 2026-06-01: add"),
    ("outdoor_c = 30", "history = \"loads.csv\"", ", line 5: `loads` cannot stand beside `history`"),
    ("outdoor_c", "generation = \"stranger.csv\"\noutdoor_c", ", line 6: `generation` names \"z\", which is no household: list it"),
    ("outdoor_c", "generation = \"export.csv\"\noutdoor_c", ", line 6: `generation` for household \"a\" is negative over 2026-06-01: give"),
    // Households
    ("outdoor_c", "households = \"absent.toml\"\noutdoor_c", ", line 6: `households` names absent.toml, which does not exist"),
    ("id = \"b\"", "id = \"a\"", ", line 33: household \"a\": `id` is already used at c.toml, line 15: give"),
    ("id = \"b\"", "id = \" b\"", ", line 33: household \" b\": `id` must be 1 to 64 printable"),
    ("id = \"b\"", "", ", line 32: household: `id` is missing"),
    ("\"b\"", "\"b\"\nmeters = [\"a\"]", ", line 34: household \"b\": `meters` names \"a\", which belongs to household \"a\" at c.toml, line 15"),
    ("\"b\"", "\"b\"\nmeters = [7, \"7\"]", ", line 34: household \"b\": `meters` names \"7\" twice"),
    ("\"b\"", "\"b\"\nmeters = [\"m\"]", ", line 5: `loads` for household \"b\" has rows under both its id and its `meters`"),
    ("\"b\"", "\"b\"\njoins = 2026-06-02\nleaves = 2026-06-01", ", line 35: household \"b\": `leaves` is 2026-06-01, but must not be before `joins`"),
    ("\"b\"", "\"b\"\njoins = \"01-06-26\"", ", line 34: household \"b\": `joins` is \"01-06-26\", but must be a date such as"),
    ("\"b\"", "\"b\"\nconnection_kw = 0", ", line 34: household \"b\": `connection_kw` must be above zero"),
    ("\"b\"", "\"b\"\nlie = { factor = -1 }", ", line 34: household \"b\": `factor` is -1, but must be from 0 to 100"),
    ("\"b\"", "\"b\"\nlie = { factor = 2, from = \"18:00\" }", ", line 34: household \"b\": `to` is missing"),
    // Devices
    ("\"b\"", "\"b\"\n[household.device]", ", line 34: household \"b\": `device` is a table, but must be a list of tables, each headed [[household.device]]"),
    ("\"ev\"", "\"EV\"", ", line 18: household \"a\", device 1: `kind` is \"EV\", but must be one of"),
    ("power_kw = 7", "power_kw = -7", ", line 19: household \"a\", device 1 (ev): `power_kw` is -7, but must be from"),
    ("power_kw = 7", "power_kw = inf", ", line 19: household \"a\", device 1 (ev): `power_kw` is inf, but must be a finite number"),
    ("power_kw = 7", "power = 7", ", line 19: household \"a\", device 1 (ev): `power` is not a key here: did you mean `power_kw`?"),
    ("energy_kwh = 10", "", ", line 17: household \"a\", device 1 (ev): `energy_kwh` is missing"),
    ("\"18:00\"", "\"6pm\"", ", line 21: household \"a\", device 1 (ev): `from` is \"6pm\", but must be a time of day"),
    ("outdoor_c = 30", "", ", line 23: household \"a\", device 2 (thermal): `ambient_c` is missing, and the community file has no `outdoor_c`"),
    ("outdoor_c = 30", "outdoor_c = -300", ", line 6: `outdoor_c` is -300, but must be from"),
    ("per_c = 30", "per_c = 1", ", line 29: household \"a\", device 2 (thermal): `capacity_kwh_per_c` is too small for the slot"),
    ("max_c = 24", "max_c = 19", ", line 31: household \"a\", device 2 (thermal): `max_c` is 19, but must be at least `min_c`"),
    ("cop = 3", "cop = 3\nsetpoint_c = 22", ", line 23: household \"a\", device 2 (thermal): `discomfort_per_c2_hour` is missing"),
    ("\"b\"", "\"b\"\ndevice = [{ kind = \"pv\" }]", ", line 34: household \"b\", device 1 (pv): `generation_kw` is missing, and the home has no rows"),
    ("\"b\"", "\"b\"\ndevice = [{ kind = \"pv\", generation_kw = -1 }]", ", line 34: household \"b\", device 1 (pv): `generation_kw` is -1 at"),
    ("\"b\"", "\"b\"\ndevice = [{ kind = \"choice\", options_kwh = [[1, 2]] }]", ", line 34: household \"b\", device 1 (choice): `options_kwh` has 2 values, but 2026-06-01 has 4 slots"),
];

fn folder() -> Scratch {
    let ones = [1.0; 4];
    let prices = |heading, month| {
        let stamps = (0..24).map(|hour| format!("2026-{month}-01T{hour:02}:00:00Z,0.1\n"));
        format!("timestamp,{heading}\n{}", stamps.collect::<String>())
    };
    let loads = rows(&[(1, "a", ones), (1, "b", ones), (1, "m", ones)]);
    Scratch::new()
        .file("nan.csv", loads.replacen(",a,1", ",a,NaN", 1))
        .file("loads.csv", loads)
        .file("gap.csv", rows(&[(1, "a", [1.0, 1.0, f64::NAN, 1.0])]))
        .file("later.csv", rows(&[(2, "a", ones), (3, "a", ones)]))
        .file("huge.csv", rows(&[(1, "a", [1.0, 2e5, 1.0, 1.0])]))
        .file("stranger.csv", rows(&[(1, "z", ones)]))
        .file("export.csv", rows(&[(1, "a", [-1.0; 4])]))
        .file("july.csv", prices("price_per_kwh", "07"))
        .file("dollars.csv", prices("price (USD/kWh)", "06"))
        .file("clutter/.DS_Store", "")
}

fn fault(folder: &Scratch, content: impl AsRef<[u8]>) -> String {
    let read = folder.try_load(content).and_then(|community| {
        community.terms(DATE)?;
        community.homes(DATE)
    });
    read.map_or_else(|error| folder.message(error), |_| "no fault".into())
}

#[test]
fn each_fault_names_its_place_and_fix() {
    let folder = folder();
    assert_eq!(fault(&folder, SOUND), "no fault");
    let mut wrong = String::new();
    for (sound, bad, expected) in CASES {
        assert!(SOUND.contains(sound), "{sound}");
        let message = fault(&folder, SOUND.replacen(sound, bad, 1));
        if !message.starts_with(&format!("c.toml{expected}")) {
            writeln!(wrong, "{bad}\n  gave {message}\n  not  c.toml{expected}").unwrap();
        }
    }
    assert!(wrong.is_empty(), "{wrong}");
}

#[test]
fn a_fault_in_the_households_file_names_that_file() {
    let folder = folder().file("h.toml", "# Homes\r\n\r\n[[household]]\r\nid = \"b\"\r\n");
    let message = fault(&folder, format!("households = \"h.toml\"\n{SOUND}"));
    let expected = "h.toml, line 4: household \"b\": `id` is already used at c.toml, line 33";
    assert!(message.starts_with(expected), "{message}");
}

#[test]
fn an_empty_households_file_is_not_taken_for_homes_without_devices() {
    let folder = folder().file("h.toml", "\n");
    let message = fault(&folder, format!("households = \"h.toml\"\n{SOUND}"));
    assert_eq!(message, "h.toml: is empty: save or copy it again");
}

#[test]
fn a_legacy_code_page_is_not_guessed() {
    let message = fault(&folder(), b"time_zone = \"UTC\"\nname = \"M\xfcller\"\n");
    assert_eq!(
        message,
        "c.toml, line 2: the text is not UTF-8: save the file as UTF-8"
    );
}

#[test]
fn a_community_needs_members() {
    let folder = Scratch::new();
    let empty = folder.load("").homes(DATE).unwrap_err();
    assert!(folder.message(empty).contains("has no households: name a"));

    let community = folder.load("[[household]]\nid = \"a\"\njoins = 2026-06-02");
    for (error, expected) in [
        (
            community.homes(DATE).unwrap_err(),
            "no household is a member on 2026-06-01",
        ),
        (
            community.home(&id("a"), DATE).unwrap_err(),
            "it is not a member on 2026-06-01",
        ),
        (
            community.home(&id("b"), DATE).unwrap_err(),
            "there is no household \"b\"",
        ),
    ] {
        assert!(error.to_string().contains(expected), "{error}");
    }
}

#[test]
fn what_is_past_the_limits_is_refused() {
    let folder = folder();
    let device = "[[household.device]]\nkind = \"pv\"\ngeneration_kw = 1\n";
    let crowded = |devices| fault(&folder, SOUND.to_owned() + &device.repeat(devices));
    assert_eq!(crowded(limits::DEVICES_PER_HOME), "no fault");
    let message = crowded(limits::DEVICES_PER_HOME + 1);
    assert!(message.contains("\"b\": `device` appears 17"), "{message}");

    // The meter file adds three members.
    let large = |tables: usize| {
        let tables = (0..tables).map(|n| format!("[[household]]\nid = {n}\n"));
        fault(&folder, SOUND.to_owned() + &tables.collect::<String>())
    };
    assert_eq!(large(limits::HOUSEHOLDS - 3), "no fault");
    for tables in [limits::HOUSEHOLDS - 2, limits::HOUSEHOLDS] {
        assert!(large(tables).contains("more than 20000 households: split"));
    }
}
